"""What the workflow needs around its jobs."""
