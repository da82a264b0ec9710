"""Numerical building blocks, which know nothing of records or models.

- Optimisation: `newton`, `marquardt`, `least_squares`, `variable_projection` and `semidefinite`.
- Posteriors: `sampler`, `laplace`, `margins`, `chains` and `samples`.
- Linear systems: `realisation`, `sections`, `roots`, `recursion`, `filtering`, `section_bank` and
  `feedback_loop`.
- Noise and missing samples: `autoregression`, `kalman`, `square_root_filter`, `whitening`,
  `interpolation` and `correlation`.
- Linear algebra: `triangles`, `householder`, `ridge` and `toeplitz_prior`.
- The loops in C, each beside the module of its name: `compiled` calls them, `compiler` builds them.

The statistical constants are in `constants`. In every module a prime is a transpose, and ny and nu
are the numbers of outputs and inputs.
"""
