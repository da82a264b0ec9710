"""Empirical Bayes from end to end: a record in, an estimate with its posterior out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stablefit._progress import track
from stablefit._typing import Array
from stablefit.bayes.drift import final_drift
from stablefit.bayes.kernels import KERNELS, Rate
from stablefit.bayes.likelihood import Equation, Likelihood
from stablefit.bayes.order import LONGEST, choose_order
from stablefit.bayes.posterior import Gaussian
from stablefit.bayes.regression import Offset, Regression, Scaling, regress
from stablefit.bayes.search import search
from stablefit.records.record import Record

#: The cautious prior, in logits: a memory e times as long, and a correlation of at most 0.88.
_SLOWER_DECAY, _MOST_CORRELATION = 1.0, 2.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """The empirical-Bayes predictor, which may be unstable.

    Attributes
    ----------
    hyperparameters : (ny, h) array
        For each standardised output: η, then the log of the noise variance.
    mean : (ny, regressors) array
        The posterior mean of θ, standardised.
    drift : (ny,) array
        What is added to each offset, in the record's units, to bring it to the record's end.
    log_likelihood : float
        Of the standardised outputs.
    """

    regression: Regression
    kernel: str
    hyperparameters: Array
    mean: Array
    drift: Array
    log_likelihood: float
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    dt: float | None
    flat_output: bool

    @property
    def order(self) -> int:
        return self.regression.order

    def predictor(self, theta: Array) -> tuple[Array, Array, Array]:
        """f, g and the offset in the record's units, from θ (..., ny, regressors)."""
        f, g, offset = self.regression.predictor(theta)
        return f, g, offset + self.drift

    @property
    def f(self) -> Array:
        return self.predictor(self.mean)[0]

    @property
    def g(self) -> Array:
        return self.predictor(self.mean)[1]

    @property
    def offset(self) -> Array:
        return self.predictor(self.mean)[2]

    @property
    def noise_variance(self) -> Array:
        """Of each output, in the record's units."""
        spread = self.regression.scaling.spread[self.regression.inputs :]
        return np.exp(self.hyperparameters[:, -1]) * spread**2

    @cached_property
    def noise_correlation(self) -> Array:
        """Of the residuals, nudged to full rank for channels that sum to zero."""
        identity = np.eye(self.regression.outputs)
        residuals = self.regression.triangle @ np.vstack([self.mean.T, -identity])
        residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-100)
        return np.where(identity == 1, 1.0, (1 - 1e-8) * (residuals.T @ residuals))

    def likelihood(self, output: int) -> Likelihood:
        """One output's likelihood at its maximum. Rebuilt, since 64 of them fill a gigabyte."""
        return _likelihood(self.regression, self.kernel, output, self.hyperparameters[output])

    def cautious(self) -> "Estimate":
        """The estimate under a prior that decays more slowly and is less sure of smoothness.

        The best prior for the mean shrinks what the data hardly see, and is then too sure of it.
        Bands from this one cover the truth far more often on weak records, and as often on others.
        """
        values, shapes = self.hyperparameters.copy(), KERNELS[self.kernel].shapes
        decay = values.shape[1] - 1 - len(shapes)
        values[:, decay] = np.minimum(values[:, decay] + _SLOWER_DECAY, Rate.box[1])
        for column, shape in enumerate(shapes[1:], decay + 1):
            if isinstance(shape, Rate):
                values[:, column] = np.minimum(values[:, column], _MOST_CORRELATION)
        changed = replace(self, hyperparameters=values)
        means = [changed.likelihood(output).mean for output in range(len(values))]
        return replace(changed, mean=np.array(means))

    def posterior(self) -> Gaussian:
        """Of the standardised θ, with no regard to stability."""
        root = np.empty((*self.mean.shape, self.regression.regressors))
        for output in range(len(root)):
            root[output] = self.likelihood(output).root()
        return Gaussian(self.mean, root, np.linalg.cholesky(self.noise_correlation))


def estimate(
    record: Record,
    *,
    order: int | None,
    kernel: str,
    delay: int = 1,
    offset: Offset = True,
    hyperparameters: Array | None = None,
    longest: int = LONGEST,
) -> Estimate:
    """Fit a predictor. An earlier estimate's `hyperparameters` rebuild it without a search.

    An order that is chosen from the record is at most `longest`.
    """
    scaling = Scaling.of(record, bool(offset))
    if order is None:
        order = min(choose_order(record, scaling, delay, offset), max(longest, 1))
    regression = regress(record, scaling, order, delay, offset)
    found, means, log_likelihood = [], [], 0.0
    for output in track(range(regression.outputs), "Fitting the outputs"):
        if hyperparameters is None:
            best = search(Equation.of(regression, KERNELS[kernel], output))
            found.append(np.append(best.at, np.log(best.equation.noise_variance)))
        else:
            best = _likelihood(regression, kernel, output, hyperparameters[output])
            found.append(hyperparameters[output])
        means.append(best.mean)
        log_likelihood -= best.value
    mean, drift = np.array(means), np.zeros(regression.outputs)
    if offset is True:
        drift = final_drift(regression, mean) * scaling.spread[regression.inputs :]
    return Estimate(
        regression,
        kernel,
        np.array(found),
        mean,
        drift,
        log_likelihood,
        record.output_names,
        record.input_names,
        record.dt,
        record.flat_output,
    )


def _likelihood(regression: Regression, kernel: str, output: int, values: Array) -> Likelihood:
    equation = Equation.of(regression, KERNELS[kernel], output)
    return equation.with_noise(float(np.exp(values[-1])))(values[:-1])
