"""Figures of what the other packages computed."""
