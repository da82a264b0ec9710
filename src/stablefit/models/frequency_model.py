"""`FrequencyModel`: the continuous-time model of a measured frequency response.

    Ĥᵢⱼ(s) = Nᵢⱼ(s) e^(−τᵢⱼ s) / D(s)

All pairs of an output i and an input j share the stable denominator D. The model holds the best
fit and draws from the posterior: values come from the first, and intervals from the others.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stablefit._checks import fraction
from stablefit._threads import one_thread
from stablefit._typing import Complex
from stablefit.analysis import datasets
from stablefit.analysis.findings import Finding, name_channels
from stablefit.analysis.modes import modes_in_band
from stablefit.analysis.summary import pair_indices
from stablefit.analysis.table_modes import find_table_modes
from stablefit.diagnostics.frequency import relative_errors
from stablefit.diagnostics.warning import warn_of_cautions
from stablefit.dynamics.pid import checked_setting, parse_pid
from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.dynamics.sampled import SampledSystems
from stablefit.errors import StablefitError
from stablefit.estimators.frequency.constants import MAX_FORMULA_ORDER
from stablefit.estimators.frequency.small_model import fit_small_model
from stablefit.estimators.frequency.stability import stable_probability_of_model
from stablefit.models.continuous.from_table import TableFunctions
from stablefit.models.continuous.transfer_function import ContinuousModel
from stablefit.models.signals import Channel, read_frequencies
from stablefit.models.storage import frequency_format
from stablefit.models.storage.files import Location
from stablefit.numerics.samples import interval
from stablefit.records.frequency_table import FrequencyTable
from stablefit.tuning.context import Labels, Measurements
from stablefit.tuning.result import Tuning
from stablefit.tuning.tuner import Tuner

if TYPE_CHECKING:
    import xarray as xr

#: A band is computed for so many values of the response at a time, to bound the draws' memory.
_BAND_BLOCK_VALUES = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyModel:
    """A stable continuous-time model, from `stablefit.fit_frequency_response` or `stablefit.load`.

    Times are in the inverse of the frequency's unit: seconds, if that is Hz.

    Attributes
    ----------
    table : FrequencyTable
        The measurements that were fitted.
    rationals : ContinuousTransfers
        The best fit, followed by draws from the posterior.
    findings : tuple of Finding
        What the user should know about the fit.
    stable_share : float or None
        The probability of stability, unless the model comes from a file that does not hold it.
    """

    table: FrequencyTable
    rationals: ContinuousTransfers
    findings: tuple[Finding, ...]
    stable_share: float | None = None

    def __repr__(self) -> str:
        return (
            f"<FrequencyModel of {name_channels(self.output_names)} from "
            f"{name_channels(self.input_names)}: {self.order} poles, error {self.error:.2g}>"
        )

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.table.output_names

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.table.input_names

    @property
    def order(self) -> int:
        """The number of poles, which all pairs share."""
        return self.rationals.order

    @property
    def error(self) -> float:
        """The relative error ‖H − Ĥ‖ / ‖H‖ over the table H less its bad rows, with no weights."""
        overall, _ = relative_errors(self.table, self.rationals)
        return overall

    @cached_property
    def stability_probability(self) -> float:
        """The posterior probability that the plant is stable, had stability not been imposed."""
        if self.stable_share is not None:
            return self.stable_share
        with one_thread():
            return stable_probability_of_model(self.table, self.rationals)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each caution among the `findings`."""
        return tuple(finding.words for finding in self.findings if finding.grade == "caution")

    def poles(self) -> Complex:
        """Compute the poles in s.

        Returns
        -------
        (order,) complex array
            In radians per unit of time. Every real part is negative.
        """
        return self.rationals.poles()[0]

    def frequency_response(self, frequencies: Any = None, level: float | None = None) -> xr.Dataset:
        """Evaluate the model's frequency response.

        Parameters
        ----------
        frequencies : 1-D array, optional
            In cycles per unit of time. By default they are the table's.
        level : float, optional
            The probability of a pointwise credible band, such as 0.9. By default there is none.

        Returns
        -------
        xarray.Dataset
            ``magnitude``, ``phase`` in degrees and the complex ``response``, over (frequency,
            output, input). With a `level`, the first two have ``<name>_lower`` and
            ``<name>_upper``.
        """
        import xarray as xr

        grid = read_frequencies(self.table.frequency if frequencies is None else frequencies)
        best = self.rationals[:1]
        response = best.response(grid)[0]
        # A dead time turns the phase faster than unwrapping can follow, so it is added afterwards.
        phase = np.unwrap(np.angle(best.without_dead_time().response(grid)[0]), axis=0)
        phase -= 2 * np.pi * grid[:, None, None] * best.dead_time
        arrays = {"magnitude": np.abs(response), "phase": np.degrees(phase), "response": response}
        attributes = {}
        if level is not None:
            attributes["level"] = level = fraction("level", level)
            # The limits of the magnitude and of the phase, (2, 2, frequencies, ny, nu).
            limits = np.empty((2, 2, *response.shape))
            step = max(_BAND_BLOCK_VALUES // response[0].size, 1)
            for start in range(0, len(grid), step):
                block = slice(start, start + step)
                draws = self.rationals[1:].response(grid[block])
                # Each draw's phase is taken on the branch nearest to the best fit's.
                phases = np.degrees(phase[block] + np.angle(draws * response[block].conj()))
                limits[:, :, block] = interval(np.abs(draws), level), interval(phases, level)
            for name, (lower, upper) in zip(("magnitude", "phase"), limits, strict=True):
                arrays[f"{name}_lower"], arrays[f"{name}_upper"] = lower, upper
        dimensions = ("frequency", "output", "input")
        variables = {name: (dimensions, values) for name, values in arrays.items()}
        return xr.Dataset(variables, {"frequency": grid} | self._coordinates(), attributes)

    def modes(self, level: float = 0.9, *, band: tuple[float, float] | None = None) -> xr.Dataset:
        """List the modes whose poles lie within the table's frequencies.

        Parameters
        ----------
        level : float
            The probability of each credible interval.
        band : (low, high), optional
            Keeps the modes between these frequencies.

        Returns
        -------
        xarray.Dataset
            As from `Model.modes`: ``frequency``, ``damping`` and ``time_constant`` with intervals,
            ``share`` and ``shape``.
        """
        modes = modes_in_band(find_table_modes(self.table, self.rationals), band)
        return datasets.modes_dataset(modes, self.output_names, None, fraction("level", level))

    def characteristics(self, level: float = 0.9) -> xr.Dataset:
        """Compute each pair's static gain and dead time.

        The gain is an extrapolation to frequency 0, unless the table is flat at its lowest
        frequencies.

        Parameters
        ----------
        level : float
            The probability of each credible interval.

        Returns
        -------
        xarray.Dataset
            ``gain`` and ``dead_time`` over (output, input), each with ``<name>_lower`` and
            ``<name>_upper``.
        """
        import xarray as xr

        level = fraction("level", level)
        gains = self.rationals.response(np.zeros(1))[:, 0].real
        dimensions = ("output", "input")
        variables = {}
        for name, values in (("gain", gains), ("dead_time", self.rationals.dead_time)):
            best = values[0]
            lower, upper = interval(values[1:], level)
            variables[name] = (dimensions, best.copy())
            variables[f"{name}_lower"] = (dimensions, np.minimum(lower, best))
            variables[f"{name}_upper"] = (dimensions, np.maximum(upper, best))
        return xr.Dataset(variables, self._coordinates(), {"level": level})

    def continuous(self) -> ContinuousModel:
        """Give each pair's transfer function, with its dead time.

        Returns
        -------
        ContinuousModel
            It prints as a formula up to 6 poles, and exports to python-control and SciPy.
        """
        functions = TableFunctions(self.table, self.rationals)
        return ContinuousModel(self.output_names, self.input_names, functions)

    def small_model(self) -> ContinuousModel | None:
        """Give transfer functions with few enough poles, at most 6, to be printed as formulas.

        If this model has more, they are fitted anew: with the fewest poles that stay within 2% of
        it, or else with 6. Their `error` says how far they are from the table.

        Returns
        -------
        ContinuousModel or None
            None if 6 poles are over 10% off, as for a structure with many modes.
        """
        if self.small_rationals is None:
            return None
        functions = TableFunctions(self.table, self.small_rationals)
        return ContinuousModel(self.output_names, self.input_names, functions)

    @cached_property
    def small_rationals(self) -> ContinuousTransfers | None:
        """The best fit and the draws behind `small_model`."""
        if self.order <= MAX_FORMULA_ORDER:
            return self.rationals
        with one_thread():
            return fit_small_model(self.table, self.rationals)

    def tune(
        self,
        kind: str = "pi",
        ms: float = 1.6,
        probability: float = 0.9,
        *,
        form: str = "parallel",
        period: float | None = None,
        filter: float | None = None,
        b: float = 1.0,
        c: float = 1.0,
        output: Channel = None,
        input: Channel = None,
        dt: float | None = None,
    ) -> Tuning:
        """Find the PID gains that best reject a load, and keep their margin over the posterior.

        Parameters
        ----------
        kind : {"p", "pi", "pd", "pid"}
            The controller's terms.
        ms : float
            The limit on the peak sensitivity, max |1 / (1 + L)|. 1.2 is cautious, and 2 is bold.
        probability : float
            The share of the posterior's draws on which the limit must hold.
        form, period, filter, b, c : optional
            As in `Model.tune`. Here `period` is another name for `dt`.
        output, input : str or int, optional
            The loop, by name or by position from 0. The only output or input can be left out.
        dt : float, optional
            The controller's sample time. By default it is `controller_dt`.

        Returns
        -------
        Tuning
            The gains, with the loop's margins and responses.

        Raises
        ------
        StablefitError
            If the table contradicts stability, or if no useful gains meet the limit.

        Warns
        -----
        StablefitWarning
            For each caution about the model or the controller.
        """
        with one_thread():
            tuner = self._tuner(output, input, dt, period)
            tuning = tuner.tune(
                kind, ms, probability, form=form, period=None, filter=filter, b=b, c=c
            )
        warn_of_cautions(tuning.findings)
        return tuning

    def assess(
        self,
        kp: float,
        ki: float = 0.0,
        kd: float = 0.0,
        *,
        ti: float | None = None,
        td: float | None = None,
        form: str = "parallel",
        period: float | None = None,
        filter: float | None = None,
        b: float = 1.0,
        c: float = 1.0,
        ms: float = 1.6,
        output: Channel = None,
        input: Channel = None,
        dt: float | None = None,
    ) -> Tuning:
        """Compute the margins and responses of a loop with given PID gains, over the posterior.

        Parameters
        ----------
        kp, ki, kd : float
            The parallel form, u = (kp + ki / s + kd s / (filter s + 1)) (r − y).
        ti, td, form, period, filter, b, c : optional
            As in `Model.assess`. Here `period` is another name for `dt`.
        ms : float
            The limit that the peak sensitivity is compared with.
        output, input : str or int, optional
            The loop, by name or by position from 0. The only output or input can be left out.
        dt : float, optional
            The controller's sample time. By default it is `controller_dt`.

        Returns
        -------
        Tuning

        Warns
        -----
        StablefitWarning
            For each caution about the model or the controller.
        """
        tuner = self._tuner(output, input, dt, period)
        gains = {"kp": kp, "ki": ki or None, "kd": kd or None, "ti": ti, "td": td}
        settings = {"form": form, "filter": filter, "b": b, "c": c}
        with one_thread():
            tuning = tuner.assess(parse_pid({**gains, **settings}, tuner.labels.dt), ms, form)
        warn_of_cautions(tuning.findings)
        return tuning

    def controller_dt(self, output: Channel = None, input: Channel = None) -> float:
        """Suggest a sample time for the controller of one loop.

        It is a hundredth of the period at which the plant lags by 135°, so that the hold costs
        under 2° there. If the plant never lags so far, it is a quarter of the table's shortest
        period, which keeps the loop's bandwidth within what was measured.

        Parameters
        ----------
        output, input : str or int, optional
            The loop, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        float
            Rounded to one digit.
        """
        row, column = pair_indices(self.table, output, input)
        phase = self.frequency_response()["phase"].values[:, row, column]
        # The lag is counted from the multiple of 180° above the first phase, or at most 36° below
        # it. So the sign of the gain is no lag, while an integrator's 90° is.
        reference = 180 * math.ceil(phase[0] / 180 - 0.2)
        lagging = self.table.frequency[phase - reference < -135]
        dt = 0.01 / lagging[0] if len(lagging) else 0.25 / self.table.frequency[-1]
        return float(f"{dt:.1g}")

    def save(self, path: Location) -> None:
        """Write the model and its table to a netCDF file that `stablefit.load` reads.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        """
        frequency_format.save(
            path, self.table, self.rationals, self.findings, self.stability_probability
        )

    def _coordinates(self) -> dict[str, Any]:
        return {"output": list(self.output_names), "input": list(self.input_names)}

    def _tuner(
        self, output: Channel, input: Channel, dt: float | None, period: float | None
    ) -> Tuner:
        """Set up one loop, with the posterior's draws sampled behind a zero-order hold."""
        row, column = pair_indices(self.table, output, input)
        if period is not None:
            if dt not in (None, period):
                raise StablefitError(f"period ({period!r}) and dt ({dt!r}) are one time. Give one.")
            dt = checked_setting("period", period)
        if dt is None:
            dt = self.controller_dt(row, column)
        if not (isinstance(dt, int | float | np.number) and 0 < dt < math.inf):
            raise StablefitError(f"dt must be a positive, finite number, not {dt!r}.")
        labels = Labels(
            self.output_names,
            self.input_names,
            output_index=row,
            input_index=column,
            dt=float(dt),
            time_unit=self.table.time_unit,
            units={},
        )
        # The slowest behaviour that a table shows lasts one period of its lowest frequency.
        lowest_frequency = self.table.frequency[self.table.frequency > 0][0]
        samples = math.ceil(1 / (dt * lowest_frequency))
        measurements = Measurements(samples, self.findings, self.stability_probability)
        return Tuner([SampledSystems.of(self.rationals[1:], dt)], labels, measurements)
