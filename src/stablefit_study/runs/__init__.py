"""What passes between the stages: each run's data, random streams and results."""
