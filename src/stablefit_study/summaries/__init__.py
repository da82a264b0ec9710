"""A whole study's metrics, and what follows from them."""
