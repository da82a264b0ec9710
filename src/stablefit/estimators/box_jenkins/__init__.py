"""Box-Jenkins models with dead times, fitted to one output at a time by prediction error.

    y = Σ over the inputs  z^−delay · B(z) / A(z) · u  +  level (+ ramp)  +  C(z) / D(z) · e

In the order in which they run:

- `problems` standardises the record, and `structure` defines the data and the model's shape.
- `regressors` and `projection` compute one structure's likelihood and its derivatives.
- `search` steps from `first_guesses` through `moves`, for as long as the `criterion` falls.
- `output_fit` runs that search for one output, and `draws` samples the posterior.
- `known_paths`, `bounded`, `bounded_search` and `bounded_draws` do the same within known bounds.
- `assembly` turns the draws into transfer functions, which `candidate` offers to the library.
"""
