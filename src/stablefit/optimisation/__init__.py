"""One optimiser and one Gaussian posterior, for any model that is fitted by least squares."""
