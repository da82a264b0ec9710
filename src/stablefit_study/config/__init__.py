"""What a study consists of: its checked config, and its reports."""
