"""The studies: benchmark systems, stages, metrics and tables. Internal to the workflow."""
