"""Checked data in memory, and their damage."""
