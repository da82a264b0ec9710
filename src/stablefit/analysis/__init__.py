"""What is read off a set of systems, or off its fit to a record."""
