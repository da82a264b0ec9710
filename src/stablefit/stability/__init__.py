"""Root tests and the stabilisers."""
