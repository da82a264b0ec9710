"""The simulated systems whose truth is known."""
