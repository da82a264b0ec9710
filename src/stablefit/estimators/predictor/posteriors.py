"""From an empirical-Bayes estimate, through a stabiliser, to a posterior with checked poles.

A stabiliser gives one predictor, or a sample of the stable posterior. The intervals always need a
sample. Unless the stabiliser is a Markov chain, that is drawn as in `direct`, and under a more
cautious prior, since empirical Bayes takes its hyperparameters to be known exactly.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from stablefit._threads import one_thread
from stablefit._typing import Array
from stablefit.analysis.findings import COLLAPSE, Finding, findings_from_texts, name_channels
from stablefit.analysis.summary import Precomputed, Uncertainty
from stablefit.dynamics.predictors import PredictorSystems
from stablefit.dynamics.systems import Systems
from stablefit.estimators.posterior import Deferred, Posterior, noise_free
from stablefit.kernel.constants import COLLAPSE_ERROR_GROWTH, DEFAULT_RADIUS, NOISE_FLOOR
from stablefit.kernel.estimate import Estimate
from stablefit.kernel.stabilisers import direct
from stablefit.kernel.stabilisers.base import Solution, Stabiliser
from stablefit.kernel.stabilisers.certify import certify
from stablefit.kernel.stabilisers.collapse import error_growth

#: The diagnostic of a predictor whose squared one-step errors grew manyfold as it was stabilised.
ERROR_GROWTH = "error_growth"
#: With more poles than this, a second sample under the cautious prior costs too much.
_MAX_CAUTIOUS_POLES = 200
Seed = int | np.random.SeedSequence
Draw = Callable[[Estimate, float, np.random.Generator, direct.DirectSettings], tuple[Solution]]


def stabilise(
    estimate: Estimate,
    stabiliser: Stabiliser,
    *,
    max_radius: float = DEFAULT_RADIUS,
    seed: Seed = 0,
    options: Mapping[str, Any] | None = None,
    shifts: tuple[int, ...] = (),
    draw: Draw = direct.stabilise,
) -> dict[str, Posterior]:
    """Run the stabiliser once, and return the posterior of each method that it serves.

    `draw` makes the sample behind the intervals, where the stabiliser's own does not serve.
    """
    regression = estimate.regression
    stabiliser.check_size(stabiliser.methods[0], estimate.order, regression.outputs)
    settings = stabiliser.configure(stabiliser.methods[0], options)
    solutions = stabiliser.run(estimate, max_radius, np.random.default_rng(seed), settings)

    # The bands have as many draws as were asked for, and never fewer than by default.
    band_draws = max(vars(settings).get("draws", 0), direct.DirectSettings.draws)
    sampler = _Sampler(estimate, shifts, max_radius, seed, band_draws, draw)
    sample: Callable[[], Uncertainty] = Deferred(sampler.plain)
    limit = max_radius if stabiliser.constrains else None
    deviation = np.sqrt(estimate.noise_variance)
    is_exact = estimate.hyperparameters[:, -1] < np.log(1.01 * NOISE_FLOOR)
    posteriors = {}
    for method, solution in zip(stabiliser.methods, solutions, strict=True):
        predictors, radius, notes = checked_predictors(estimate, solution, limit, shifts)
        if solution.weights is not None and solution.stability_probability is not None:
            sample = Precomputed(Uncertainty(predictors, solution.stability_probability))
        growth = error_growth(estimate, solution)
        diagnostics = {name: float(value) for name, value in solution.diagnostics.items()}
        if growth.max() > COLLAPSE_ERROR_GROWTH:
            diagnostics[ERROR_GROWTH] = float(growth.max())
        posteriors[method] = Posterior(
            method=method,
            systems=predictors,
            draws=partial(_draws if stabiliser.gives_bands else sampler.cautious, sample),
            scaling=regression.scaling,
            noise_covariance=estimate.noise_correlation * np.outer(deviation, deviation),
            spectral_radius=radius,
            max_radius=max_radius,
            rows_used=regression.rows,
            rows_dropped=regression.dropped_rows,
            findings=(
                *noise_free(estimate.output_names, is_exact),
                *_collapsed(estimate.output_names, growth),
                *findings_from_texts(
                    solution.warnings, estimate.fallbacks + solution.fallbacks + notes
                ),
            ),
            diagnostics=diagnostics,
            stable_share=partial(_stable_share, sample),
            imposes_stability=stabiliser.constrains,
            kernel=estimate.kernel,
            hyperparameters=estimate.hyperparameters,
            sparse=estimate.sparse,
            links=partial(_links, estimate),
        )
    return posteriors


def checked_predictors(
    estimate: Estimate, solution: Solution, max_radius: float | None, shifts: tuple[int, ...]
) -> tuple[PredictorSystems, float, tuple[str, ...]]:
    """The solution in the record's units, its spectral radius, and notes on any repair."""
    f, g, offset, weights, radius, notes = certify(estimate, solution, max_radius)
    return PredictorSystems(f, g, offset, weights, estimate.regression.delay, shifts), radius, notes


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Independent draws from the Gaussian posterior, of which the stable ones are kept."""

    estimate: Estimate
    shifts: tuple[int, ...]
    max_radius: float
    seed: Seed
    draws: int
    draw: Draw

    def plain(self) -> Uncertainty:
        """At the empirical-Bayes hyperparameters."""
        solution = self._sample(self.estimate)
        assert solution.stability_probability is not None
        return Uncertainty(self._systems(solution), solution.stability_probability)

    def cautious(self, plain: Callable[[], Uncertainty]) -> Systems:
        """Under the cautious prior, unless that is costly or hardly any of its draws is stable."""
        if self.estimate.order * self.estimate.regression.outputs > _MAX_CAUTIOUS_POLES:
            return plain().draws
        with one_thread():
            solution = self._sample(self.estimate.with_cautious_prior())
        return plain().draws if solution.fallbacks else self._systems(solution)

    def _sample(self, estimate: Estimate) -> Solution:
        with one_thread():
            rng = np.random.default_rng(self.seed)
            return self.draw(estimate, self.max_radius, rng, direct.DirectSettings(self.draws))[0]

    def _systems(self, solution: Solution) -> Systems:
        return checked_predictors(self.estimate, solution, self.max_radius, self.shifts)[0]


def _draws(sample: Callable[[], Uncertainty]) -> Systems:
    return sample().draws


def _stable_share(sample: Callable[[], Uncertainty]) -> float:
    return sample().stability_probability


def _links(estimate: Estimate) -> Array | None:
    with one_thread():
        return estimate.link_probability if estimate.regression.outputs > 1 else None


def _collapsed(output_names: tuple[str, ...], growth: Array) -> Iterator[Finding]:
    """`growth` (ny,) is the factor by which stabilising raised the squared one-step errors."""
    if ruined := tuple(compress(output_names, growth > COLLAPSE_ERROR_GROWTH)):
        yield Finding(
            COLLAPSE,
            "caution",
            f"Stabilising has ruined the fit of {name_channels(ruined)}: the one-step error is "
            f"{growth.max() ** 0.5:.2g} times that of the unconstrained estimate.",
            "Either the system is not stable, or the predictor is too long for this record. Try "
            "another method, a lower order, or a max_radius nearer to 1.",
            ruined,
        )
