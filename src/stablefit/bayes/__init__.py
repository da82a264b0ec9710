"""Kernels, regression, marginal likelihood and the Gaussian posterior."""
