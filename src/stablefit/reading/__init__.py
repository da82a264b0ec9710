"""Files and the caller's objects in, checked channels on an even grid out."""
