"""Stable continuous-time models with shared poles, from a table of a frequency response."""
