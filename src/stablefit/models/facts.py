"""The fields of a fitted model, and the attributes that describe its fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from stablefit._typing import Array
from stablefit.analysis.information import GainInformation
from stablefit.analysis.summary import Precomputed, Summary, Uncertainty
from stablefit.dynamics.systems import Systems
from stablefit.models.signals import SignalModel

_NO_LINKS = Precomputed(None)


@dataclass(frozen=True, eq=False, repr=False)
class ModelFacts(SignalModel):
    """The data of a `Model`, which adds the methods.

    What is costly and not always needed is held as a function, and computed on first use.

    Attributes
    ----------
    ensemble : Systems
        One system, or a weighted set of them whose responses are averaged.
    summary : Summary
        The names, units and operating point, and how the fit went.
    uncertainty_source : callable
        Makes the posterior draws behind the intervals.
    link_source : callable
        Computes the probability that each output drives each other one, (ny, ny), or None.
    stable_share : float or None
        The probability of stability, if the fit has computed it without making those draws.
    network_source : callable or None
        A modal model has no links between its outputs. This fits a predictor that has, for
        `connectivity`. It is not stored.
    information : GainInformation or None
        What the experiment could tell of the gains. It serves the findings, and is not stored.
    """

    ensemble: Systems
    summary: Summary
    uncertainty_source: Callable[[], Uncertainty]
    link_source: Callable[[], Array | None] = _NO_LINKS
    stable_share: float | None = None
    network_source: "Callable[[], ModelFacts] | None" = None
    information: GainInformation | None = None

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The posterior draws behind the intervals. They are made on first use."""
        return self.uncertainty_source()

    @property
    def method(self) -> str:
        """The method that made the model. Under "auto" it is the one that was chosen."""
        return self.summary.method

    @property
    def kernel(self) -> str:
        """The name of the prior on a predictor's coefficients."""
        return self.summary.kernel

    @property
    def order(self) -> int:
        """A predictor's length, or the greatest number of poles between an input and an output."""
        return self.ensemble.order

    @property
    def delays(self) -> tuple[int, ...]:
        """For each input, the earliest sample at which it may act, as given or as found."""
        return self.summary.delays or self.ensemble.delays

    @property
    def delay(self) -> int:
        """The least of `delays`."""
        if self.delays:
            return min(self.delays)
        predictors = self.ensemble.autoregression
        return predictors.delay if predictors else 1

    @property
    def stability_probability(self) -> float:
        """The posterior probability that the system is stable, had stability not been imposed."""
        if self.stable_share is not None:
            return self.stable_share
        return self.uncertainty.stability_probability

    @property
    def rows_used(self) -> int:
        """The number of rows that were fitted."""
        return self.summary.rows_used

    @property
    def rows_dropped(self) -> int:
        """The number of rows that were lost to a missing or damaged sample."""
        return self.summary.rows_dropped

    @property
    def fallbacks(self) -> tuple[str, ...]:
        """A sentence for each point at which the method left its usual course."""
        return self.summary.fallbacks

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each caution among the `findings`."""
        return self.summary.warnings

    @property
    def diagnostics(self) -> Mapping[str, float]:
        """The method's own figures, such as a Markov chain's effective sample size."""
        return self.summary.diagnostics

    @property
    def is_mixture(self) -> bool:
        """Whether the model is anything but a single predictor, and so has no `f` and `g`."""
        return len(self.ensemble) > 1 or self.ensemble.autoregression is not self.ensemble

    @property
    def f(self) -> Array:
        """A single predictor's coefficients of past outputs, (order, ny, ny).

        The predictor is y(t) = Σ f[k] y(t−1−k) + Σ g[k] u(t−delay−k) + offset + e(t).
        """
        return self._predictor_array("f")

    @property
    def g(self) -> Array:
        """A single predictor's coefficients of past inputs, (order, ny, nu). See `f`."""
        return self._predictor_array("g")

    @property
    def offset(self) -> Array:
        """A single predictor's constant term, (ny,). See `f`."""
        return self._predictor_array("offset")

    def _predictor_array(self, name: str) -> Array:
        if self.is_mixture:
            raise AttributeError(
                f"This {self.method!r} model is no single predictor, and has no single {name}. Use "
                "coefficients() or reduce() for one small model."
            )
        return getattr(self.ensemble, name)[0].copy()
