"""Records of a running loop: its controller, and what its set point shows of the plant."""
