"""The public model classes, their export and their storage."""
