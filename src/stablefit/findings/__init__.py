"""What a user should know about a fit: one function for each finding, in one table."""
