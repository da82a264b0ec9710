"""The methods of `Model` that describe its dynamics: responses, characteristics, modes and links.

Each checks its arguments and calls the function in `stablefit.analysis` that does the work. Values
come from the model's own systems, and intervals from its posterior draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stablefit._checks import fraction
from stablefit._threads import one_thread
from stablefit._typing import Complex
from stablefit.analysis import datasets, spreads
from stablefit.analysis.characteristics import Characteristics, characterise
from stablefit.analysis.conformity import confined
from stablefit.analysis.curves import curves_dataset
from stablefit.analysis.modes import Mode, find_modes, modes_in_band
from stablefit.analysis.networks import connectivity
from stablefit.errors import StablefitError
from stablefit.models.continuous.from_steps import fit_step_responses
from stablefit.models.continuous.transfer_function import ContinuousModel
from stablefit.models.facts import ModelFacts
from stablefit.models.signals import read_frequencies

if TYPE_CHECKING:
    import xarray as xr

#: The characteristics at this level are computed once, since several methods build on them.
_DEFAULT_LEVEL = 0.9


class ResponseMethods(ModelFacts):
    """The part of `Model` that describes the dynamics, with credible intervals."""

    def poles(self) -> Complex:
        """Compute the poles in z of each member of the model.

        Returns
        -------
        (members, poles) complex array
            The row of a member with fewer poles is filled up with zeros.
        """
        return self.ensemble.poles()

    def impulse_response(self, n: int, level: float | None = None) -> xr.Dataset:
        """Compute the impulse responses P and H of the model y = P u + H e.

        Parameters
        ----------
        n : int
            The number of lags. They run from 0 to n − 1.
        level : float, optional
            The probability of a pointwise credible band, such as 0.9. By default there is none.

        Returns
        -------
        xarray.Dataset
            ``plant(lag, output, input)`` and ``noise(lag, output, innovation)``. With a `level`,
            each has a band in ``<name>_lower`` and ``<name>_upper``.
        """
        lags = self._checked_length("n", n)
        return datasets.impulse_dataset(self.ensemble, self.summary, lags, self._bands(level))

    def step_response(self, n: int, level: float | None = None) -> xr.Dataset:
        """Compute the change in each output after a unit step in each input.

        Parameters
        ----------
        n : int
            The number of lags. They run from 0, the sample of the step, to n − 1.
        level : float, optional
            The probability of a pointwise credible band, such as 0.9. By default there is none.

        Returns
        -------
        xarray.Dataset
            ``step(lag, output, input)``, and with a `level` ``step_lower`` and ``step_upper``.
            Where the plant was found to be nonlinear, the band covers its range of gains.
        """
        lags = self._checked_length("n", n)
        steps = datasets.step_dataset(self.ensemble, self.summary, lags, self._bands(level))
        if level is not None and self.summary.spreads:
            characteristics = self._characteristics(_DEFAULT_LEVEL)
            spreads.widen_step_bands(steps, characteristics, self.summary.spreads)
        return steps

    def frequency_response(self, frequencies: Any = None, level: float | None = None) -> xr.Dataset:
        """Compute the plant's frequency response and the disturbance's spectrum.

        Parameters
        ----------
        frequencies : 1-D array, optional
            In cycles per unit of `dt`, or per sample without one. By default there are 500, spaced
            logarithmically over the three decades below the Nyquist frequency.
        level : float, optional
            The probability of a pointwise credible band, such as 0.9. By default there is none.

        Returns
        -------
        xarray.Dataset
            ``magnitude`` and ``phase`` in degrees over (frequency, output, input), and
            ``spectrum(frequency, output)``, the posterior mean of the one-sided power spectral
            density. With a `level`, each has a band in ``<name>_lower`` and ``<name>_upper``.
        """
        if frequencies is None:
            frequencies = np.geomspace(5e-4, 0.5, 500) / (self.dt or 1.0)
        grid = read_frequencies(frequencies)
        self._checked_length("The number of frequencies", len(grid))
        return datasets.frequency_dataset(self.ensemble, self.summary, grid, self._bands(level))

    def characteristics(self, level: float = 0.9) -> xr.Dataset:
        """Measure the gain, dead time, time constant and more of each pair's step response.

        Parameters
        ----------
        level : float
            The probability of each credible interval.

        Returns
        -------
        xarray.Dataset
            Over (output, input), with times in the unit of `dt`. Each number has an interval in
            ``<name>_lower`` and ``<name>_upper``.

            - ``gain``: the lasting change of the output for one unit of the input.
            - ``dead_time``: the time before the output begins to move.
            - ``time_constant``: from the end of the dead time to 63% of the gain, or of the way to
              it from a jump.
            - ``settling_time``: from the step until the output stays within 2% of the gain.
            - ``overshoot``: beyond the gain, in percent.
            - ``direct_term``: the jump in the very sample of the step.
            - ``slope``: the lasting rate of change where ``integrates`` is true. Such a pair has
              NaN for the gain, and for all that is measured against it.

        Raises
        ------
        StablefitError
            If the model has no input, or is unstable.
        """
        level = fraction("level", level)
        return datasets.characteristics_dataset(self._characteristics(level), self.summary, level)

    def modes(self, level: float = 0.9, *, band: tuple[float, float] | None = None) -> xr.Dataset:
        """List the plant's modes on which the posterior agrees; with no input, the signals' own.

        Parameters
        ----------
        level : float
            The probability of each credible interval.
        band : (low, high), optional
            Keeps the modes between these frequencies, in cycles per unit of `dt`.

        Returns
        -------
        xarray.Dataset
            Over ``mode``: the natural ``frequency``, the ``damping`` ratio and the
            ``time_constant`` of the decay, each with ``<name>_lower`` and ``<name>_upper``; the
            ``share`` of the outputs' variance; and the complex ``shape(mode, output)``. A mode that
            does not oscillate has frequency 0 and damping 1.

        Raises
        ------
        StablefitError
            If the model is unstable.
        """
        level = fraction("level", level)
        return datasets.modes_dataset(self._modes(band), self.output_names, self.dt, level)

    def continuous(self, poles: int | None = None, zeros: int | None = None) -> ContinuousModel:
        """Fit a transfer function in s, with a dead time, to each pair's step response.

        Parameters
        ----------
        poles, zeros : int, optional
            Up to 8, where an integrator counts as a pole. By default each pair gets the fewest that
            the posterior supports. With a given number of poles, the dead time grows to stand for
            any that are missing.

        Returns
        -------
        ContinuousModel
            It prints as a formula, and exports to python-control and SciPy.

        Raises
        ------
        StablefitError
            If the model has no input, or is unstable.
        """
        characteristics = self._default_characteristics
        functions = fit_step_responses(
            self.ensemble,
            self.uncertainty.draws,
            characteristics,
            self.rows_used,
            self.dt or 1.0,
            poles,
            zeros,
            self.summary.limits,
        )
        return ContinuousModel(self.output_names, self.input_names, functions)

    def curves(self, level: float = 0.9) -> xr.Dataset:
        """Evaluate each static curve over the range that it was fitted on.

        Parameters
        ----------
        level : float
            The probability of each credible band and interval.

        Returns
        -------
        xarray.Dataset
            Over ``curve``, which is empty for a linear model: its ``kind`` and ``place``,
            ``value(curve, point)`` at ``argument``, and numbers such as ``friction``, which are NaN
            where they do not apply. ``gain(level, output, input)`` is taken at a low, a middle and
            a high ``input_level``.
        """
        level = fraction("level", level)
        return curves_dataset(self.ensemble, self.uncertainty.draws, self.summary, level)

    def connectivity(
        self,
        level: float = 0.9,
        *,
        frequencies: Any = None,
        bands: Mapping[str, tuple[float, float]] | None = None,
    ) -> xr.Dataset:
        """Measure which output drives which.

        Parameters
        ----------
        level : float
            The probability of each credible interval.
        frequencies : 1-D array, optional
            Where the spectral measures are evaluated, in cycles per unit of `dt`.
        bands : mapping, optional
            Named ranges of frequency, such as ``{"alpha": (8, 13)}``. The spectral measures are
            then means over each.

        Returns
        -------
        xarray.Dataset
            Over (target, source): the ``probability`` of a link, and its ``granger`` causality.
            Over (frequency, target, source): the partial directed coherence ``pdc``, the directed
            transfer function ``dtf``, and the ``coherence``.

        Raises
        ------
        StablefitError
            If the model is of a kind in which the outputs do not drive one another.
        """
        network = self.network_source() if self.network_source else self
        predictors = network.ensemble.autoregression
        draws = network.uncertainty.draws.autoregression
        if predictors is None or draws is None:
            raise StablefitError(
                f"A {self.method} model has no links between outputs. Fit at least two outputs "
                "with method='direct'."
            )
        summary = replace(network.summary, time_unit=self.summary.time_unit)
        link_probability = network.link_source()
        return connectivity(predictors, draws, summary, link_probability, level, frequencies, bands)

    def _characteristics(self, level: float) -> Characteristics:
        """Measure the step responses in samples, with intervals that cover any nonlinearity."""
        if level == _DEFAULT_LEVEL:
            linear = self._default_characteristics
        else:
            linear = self._linear_characteristics(level)
        return self._confined(spreads.widen_characteristics(linear, self.summary.spreads))

    @cached_property
    def _default_characteristics(self) -> Characteristics:
        return self._linear_characteristics(_DEFAULT_LEVEL)

    def _linear_characteristics(self, level: float) -> Characteristics:
        if not self.input_names:
            raise StablefitError("A model with no input has no step response. Use modes() instead.")
        self._require_stable()
        with one_thread():
            measured = characterise(self.ensemble, self.uncertainty.draws, self.rows_used, level)
        return self._confined(measured)

    def _confined(self, characteristics: Characteristics) -> Characteristics:
        """Cut the intervals back to what is known, where they were widened beyond the draws."""
        limits = self.summary.limits
        return confined(characteristics, limits) if self.summary.known else characteristics

    def _modes(self, band: tuple[float, float] | None) -> list[Mode]:
        self._require_stable()
        with one_thread():
            modes = find_modes(self.ensemble, self.uncertainty.draws, self.summary)
        return modes_in_band(modes, band, self.dt)

    def _require_stable(self) -> None:
        if self.spectral_radius >= 1:
            raise StablefitError(
                f"An unstable model (spectral radius {self.spectral_radius:.6f}) never settles, "
                "and so has no such numbers. Fit with any method but 'eb'."
            )

    def _bands(self, level: float | None) -> datasets.Bands:
        """Pair the draws with a checked `level`. With no level, the draws are never made."""
        return None if level is None else (self.uncertainty.draws, fraction("level", level))
