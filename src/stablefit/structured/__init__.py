"""Low-order plants with dead times and a noise model of their own, and their posterior."""
