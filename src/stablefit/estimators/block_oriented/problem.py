"""The estimation problem of one output's cascade: the data, and how the errors are weighted.

A *cascade* is a block-oriented (Hammerstein or Wiener) model, of linear filters and static curves.
ŷ is its simulated output, and the signals are standardised to a level of 0 and a spread of 1.

The simulation errors e = y − ŷ are passed through a prefilter A(z⁻¹), which is an autoregression
fitted to the errors themselves. Full whitening gives the prediction-error method, and none gives
the output-error method. Any correlation that remains lowers the effective number of rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array, Mask
from stablefit.estimators.block_oriented import constants
from stablefit.numerics.filtering import filtered

#: The least `Problem.variance_floor`, which keeps the likelihood of exact data finite.
ROUNDING_VARIANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive standardised samples with no input missing.

    The first sample stands for the steady state before the stretch.

    Attributes
    ----------
    u : (nu, samples) array
    is_scored : (samples,) mask
        The samples whose output was measured and enters the likelihood.
    y : (scored samples,) array
    begins_recording : bool
        False after a gap in the inputs or a cut, where a recording's known rest says nothing.
    """

    u: Array
    is_scored: Mask
    y: Array
    begins_recording: bool = True

    @property
    def samples(self) -> int:
        return len(self.is_scored)

    def on_all_samples(self, values: Array, fill: float) -> Array:
        """Spread values of the scored samples over all samples, with `fill` at the others."""
        spread = np.full(self.samples, fill)
        spread[self.is_scored] = values
        return spread


@dataclass(frozen=True, eq=False)
class Problem:
    """One output's data, what is known about its model, and the weighting of its errors.

    Attributes
    ----------
    first_row : int
        The sample at which the unknown initial state begins to act. The samples before it, which
        inputs from before the record still reach through a dead time, are not scored.
    delay_limits : (nu, 2) array
        The least and the greatest delay of each input, in samples.
    starts_at_rest : bool
        Whether the initial state is known to be the steady state.
    has_offset : bool
        Whether a constant level is estimated.
    white_noise : float
        The prefilter is fitted as if white noise with this share of the errors' variance were
        added. 0 gives the prediction-error method, and a large share the output-error method.
    prefilter : tuple of float
        The monic A, in rising powers of z⁻¹.
    variance_ratio : float
        The variance of the prefiltered errors over that of the errors.
    correlation_time : float
        How many prefiltered errors count as one independent observation.
    variance_floor : float
        Added to the errors' variance, so that a fit gains nothing from errors smaller than that.
    has_fixed_states : bool
        Whether the initial states and the level are held at their present values.
    """

    stretches: tuple[Stretch, ...]
    first_row: int
    delay_limits: Array
    starts_at_rest: bool
    has_offset: bool
    white_noise: float
    prefilter: tuple[float, ...] = (1.0,)
    variance_ratio: float = 1.0
    correlation_time: float = 1.0
    variance_floor: float = ROUNDING_VARIANCE
    has_fixed_states: bool = False

    @cached
    def y(self) -> Array:
        """The scored outputs of all stretches, (rows,)."""
        return np.concatenate([stretch.y for stretch in self.stretches])

    @property
    def longest_stretch(self) -> int:
        """Its number of samples."""
        return max(stretch.samples for stretch in self.stretches)

    @cached
    def repeats(self) -> bool:
        """Whether the output goes through one pattern again and again.

        A good simulation then proves little, even on held-out rows, since a model with enough poles
        can mimic any one pattern. The test is whether the autocorrelation returns to nearly 1
        after it has been negative.
        """
        y = self.y - self.y.mean()
        lags = np.arange(len(y) // 2)
        lagged_products = np.fft.irfft(np.abs(np.fft.rfft(y, 2 * len(y))) ** 2)[: len(lags)]
        # At each lag, the summed energy of the two parts of y that overlap.
        energy = np.cumsum(y**2)
        overlap_energy = energy[len(y) - 1 - lags] + energy[-1] - np.append(0, energy)[lags]
        correlation = 2 * lagged_products / (overlap_energy + 1e-300)
        has_been_negative = np.minimum.accumulate(correlation) < 0
        return bool((correlation[has_been_negative] > constants.REPEAT_CORRELATION).any())

    def prefiltered(self, signals: Array) -> Array:
        """Apply A along the last axis of one stretch's signals."""
        order = len(self.prefilter) - 1
        if not order:
            return signals
        result = filtered(list(self.prefilter), [1.0], signals)
        # The first samples have no past to be predicted from, so they are only scaled.
        result[..., :order] = math.sqrt(self.variance_ratio) * signals[..., :order]
        return result
