"""Arrays and files in, a checked record out."""
