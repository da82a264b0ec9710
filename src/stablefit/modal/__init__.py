"""Modal analysis of resonant records: many lightly damped modes, at any rate of sampling."""
