"""The main results of a fit, worked out once for the terminal, the JSON and the report.

For most plants they are each pair's formula, gain, dead time and time constant. For a plant that
resonates, and for signals with no input, they are the modes. A model with static curves is
described at its usual operating point, and its curves are added. `Answer` decides which of these
apply, and words them with units and intervals.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from stablefit._durations import TimeUnit
from stablefit._text import unit_ratio
from stablefit._typing import Array
from stablefit.analysis import datasets
from stablefit.analysis.findings import channel_label
from stablefit.analysis.modes import Mode
from stablefit.analysis.step_fit import StepFit
from stablefit.dynamics.cascades.systems import has_stable_steady_state
from stablefit.models.continuous.from_steps import StepFunctions
from stablefit.models.continuous.transfer_function import ContinuousModel
from stablefit.models.model import Model
from stablefit.models.nonlinear_model import NonlinearModel
from stablefit.models.text import constants, curve_answer
from stablefit.models.text.mode_table import mode_table
from stablefit.models.text.quantities import quantity_text

if TYPE_CHECKING:
    import xarray as xr

#: The probability of every interval that is shown.
LEVEL = 0.9
#: For a wider model, each of these would take many times as long as the fit. It is then left for
#: the user to ask for in Python.
_MAX_PAIRS_FOR_FORMULAS = 24
_MAX_OUTPUTS_FOR_CHARACTERISTICS = 16
_MAX_OUTPUTS_FOR_MODES = 8
_SECONDS_PER_HOUR = 3600
_UNIT_WORDS = {"s": "seconds", "h": "hours"}


@dataclass(frozen=True)
class TextBlock:
    """A block of text about one input's effect on one output, or about one static curve.

    Attributes
    ----------
    name : str
        The heading, such as "temperature / heater".
    formula : str
        The transfer function. It may be empty.
    numbers : dict
        The text of each quantity, by its label.
    remark : str
        Sentences that qualify the numbers. It may be empty.
    """

    name: str
    formula: str
    numbers: dict[str, str]
    remark: str


@dataclass(frozen=True, eq=False)
class Answer:
    """A model's main results. Each is computed on first use, and is None where it does not apply.

    The text for a plant that does not resonate is made from plain arrays, since importing xarray
    would add a tenth to the time of a short command.
    """

    model: Model
    #: The frequencies between which modes are listed.
    band: tuple[float, float] | None = None

    @property
    def pair_count(self) -> int:
        return len(self.model.output_names) * len(self.model.input_names)

    @cached_property
    def has_linear_model(self) -> bool:
        """False for a model with curves that is unstable at its operating point."""
        return bool(has_stable_steady_state(self.model.ensemble).all())

    @cached_property
    def characteristics(self) -> xr.Dataset | None:
        """The dataset of `Model.characteristics`."""
        return self.model.at().characteristics(LEVEL) if self._step_quantities else None

    @cached_property
    def continuous(self) -> ContinuousModel | None:
        """The transfer functions of `Model.continuous`."""
        if not self._step_quantities or self.pair_count > _MAX_PAIRS_FOR_FORMULAS:
            return None
        if self.resonance_count > constants.MAX_RESONANCES_FOR_FORMULA:
            return None
        return self.model.at().continuous()

    @cached_property
    def modes(self) -> xr.Dataset | None:
        """The dataset of `Model.modes`."""
        if self._modes is None:
            return None
        return datasets.modes_dataset(self._modes, self.model.output_names, self.model.dt, LEVEL)

    @cached_property
    def curves(self) -> xr.Dataset | None:
        """The dataset of `Model.curves`."""
        return self.model.curves(LEVEL) if isinstance(self.model, NonlinearModel) else None

    @cached_property
    def resonance_count(self) -> int:
        """The number of lightly damped modes if they dominate a linear model, and otherwise 0."""
        shares = [
            mode.share
            for mode in self._modes or ()
            if -mode.pole.real < constants.LIGHT_DAMPING * abs(mode.pole)
        ]
        dominate = sum(shares) > constants.DOMINANT_SHARE or self.model.summary.is_resonant
        return len(shares) if dominate and not isinstance(self.model, NonlinearModel) else 0

    def pairs(self, most: int | None = None, formulas: bool = True) -> list[TextBlock]:
        """Describe the step responses of the first `most` pairs, or of all.

        The list is empty for a plant that its modes describe better: one with several dominant
        resonances, or with one and no gain whose sign is known.
        """
        if self.resonance_count > constants.MAX_RESONANCES_FOR_STEP or not self._step_quantities:
            return []
        lower, upper = self._step_quantities["gain_lower"], self._step_quantities["gain_upper"]
        if self.resonance_count and not (lower * upper > 0).any():
            return []
        function = self.continuous if formulas else None
        places = islice(np.ndindex(lower.shape), most)
        return [self._describe_pair(row, column, function) for row, column in places]

    def curve_blocks(self) -> list[TextBlock]:
        """Describe each static curve."""
        if not self.curves:
            return []
        descriptions = curve_answer.describe_curves(self.curves, self.model.summary.units)
        return [TextBlock(title, "", numbers, remark) for title, numbers, remark in descriptions]

    def gain_table(self) -> list[list[str]]:
        """Tabulate the gains over the inputs' range, if the model has static curves."""
        return curve_answer.gain_table(self.curves) if self.curves else []

    def mode_table(self) -> list[list[str]]:
        """Tabulate the modes, unless the model has an input and none of them resonates."""
        if not self._modes:
            return []
        least_damping = min(mode.measures(LEVEL)[1, 0] for mode in self._modes)
        if self.pair_count and least_damping >= constants.RESONANT_DAMPING:
            return []
        model, modes = self.model, self.modes
        assert modes is not None
        time_unit = "samples" if model.dt is None else model.summary.time_unit or ""
        peak_gains = None
        if self.resonance_count and self.pair_count == 1:
            peak_gains = model.frequency_response(modes["frequency"])["magnitude"].values.ravel()
        return mode_table(modes, time_unit, model.summary.output_scale, peak_gains)

    def remarks(self) -> list[str]:
        """Write the sentences that say how the numbers are to be read, or why there are none."""
        model = self.model
        if model.spectral_radius >= 1:
            return ["An unstable model never settles, so it has no gain, time constant or modes."]
        if not self.has_linear_model:
            return [
                f"Brackets hold {LEVEL:.0%} intervals.",
                "An unstable steady state has no gain, time constant or modes.",
            ]
        if self._modes is None and not self._step_quantities:
            method = "characteristics" if self.pair_count else "modes"
            return [
                f"The {method} of {len(model.output_names)} outputs take long to work out, and are "
                f"left to model.{method}() in Python.",
                "stablefit connectivity lists which output drives which.",
            ]
        table = self.mode_table()
        if not table and not self._step_quantities:
            return ["The record shows no mode on which the posterior agrees."]
        remarks = [f"Brackets hold {LEVEL:.0%} intervals."]
        if isinstance(model, NonlinearModel):
            point = model.format_inputs(model.operating_point)
            remarks.append(f"The linear numbers are those at {point}.")
        if model.dt and not model.summary.time_unit:
            remarks.append(
                "Times are in the unit of the time column, or of the dt that was given; one sample "
                f"takes {model.dt:.6g}."
            )
        if table and "frequency" in table[0] and model.summary.time_unit != "s":
            remarks.append(f"Frequencies are in cycles per {self._time_unit_for(0).singular}.")
        return remarks

    @cached_property
    def _step_quantities(self) -> dict[str, Array]:
        """The variables of `Model.characteristics` as (ny, nu) arrays, or none at all."""
        if not (self.pair_count and self._is_stable_and_within(_MAX_OUTPUTS_FOR_CHARACTERISTICS)):
            return {}
        linear = self.model.at()
        return datasets.characteristics_arrays(linear._characteristics(LEVEL), linear.dt)

    @cached_property
    def _modes(self) -> list[Mode] | None:
        if not self.has_linear_model:
            return None
        if self._is_stable_and_within(_MAX_OUTPUTS_FOR_MODES) or self.model.summary.is_resonant:
            return self.model.at()._modes(self.band)
        return None

    def _is_stable_and_within(self, max_outputs: int) -> bool:
        is_stable = self.model.spectral_radius < 1 and self.has_linear_model
        return is_stable and len(self.model.output_names) <= max_outputs

    def _time_unit_for(self, time: float) -> TimeUnit:
        return TimeUnit.for_duration(time, self.model.dt, self.model.summary.time_unit)

    def _describe_pair(self, row: int, column: int, function: ContinuousModel | None) -> TextBlock:
        """Word one pair's characteristics, and its formula if a `function` is given."""
        quantities = {name: table[row, column] for name, table in self._step_quantities.items()}
        output_name, input_name = self.model.output_names[row], self.model.input_names[column]
        name = f"{channel_label(output_name)} / {channel_label(input_name)}"

        # All of a pair's times share the unit that suits the longer of these two.
        times = np.array([quantities["dead_time"], quantities["time_constant"]])
        time_unit = self._time_unit_for(times[np.isfinite(times)].max(initial=0))
        # A formula and a slope stay in seconds, unless the times are in hours or days.
        keeps_unit = time_unit.size == 1 or time_unit.size >= _SECONDS_PER_HOUR
        formula_unit = time_unit if keeps_unit else TimeUnit("s")

        unit = gain_unit(self.model, output_name, input_name)
        numbers = _gain_texts(quantities, unit, formula_unit)
        if math.isinf(quantities["dead_time_upper"]):
            remark = "The step response is too uncertain for any times to be given."
            return TextBlock(name, "", numbers, remark)
        numbers["dead time"] = _time_text(quantities, "dead_time", time_unit)
        remarks = []
        if quantities["gain_lower"] < 0 < quantities["gain_upper"]:
            remarks.append("The gain may be zero, so no times are measured against it.")
        elif not quantities["integrates"]:
            numbers |= _transient_texts(quantities, time_unit)

        if function is None:
            return TextBlock(name, "", numbers, " ".join(remarks))
        assert isinstance(function._functions, StepFunctions)
        fit = function._functions.fits[row][column]
        missed = [label for key in fit.missed if (label := key.replace("_", " ")) in numbers]
        if set(missed) - {"settling time"}:
            remarks.append("No formula is given, since none of few poles has these numbers.")
            return TextBlock(name, "", numbers, " ".join(remarks))

        remarks += _formula_remarks(fit, numbers)
        if formula_unit != time_unit or formula_unit.size > 1:
            word = _UNIT_WORDS.get(formula_unit.name, formula_unit.name)
            remarks.append(f"The formula's time is in {word}.")
        formula = function.formula(row, column, unit=formula_unit.size)
        return TextBlock(name, formula, numbers, " ".join(remarks))


def _formula_remarks(fit: StepFit, numbers: dict[str, str]) -> Iterator[str]:
    """Say where a formula and the `numbers` under it could seem to disagree."""
    if fit.best.order > 1 and "time constant" in numbers:
        yield "The time constant is that of the whole response: its time to 63%."
    if "settling_time" in fit.missed and "settling time" in numbers:
        yield "The formula is too simple to have this settling time."
    if fit.error > constants.ROUGH_FORMULA_ERROR:
        yield f"The formula is rough: {fit.error:.0%} from the model's step response."


def gain_unit(model: Model, output: str, source: str) -> str:
    """Write the unit of the gain from the input `source` to `output`, such as "K/W", if known."""
    units = model.summary.units
    return unit_ratio(units.get(output, ""), units.get(source, ""))


def _gain_texts(quantities: dict[str, Array], unit: str, time_unit: TimeUnit) -> dict[str, str]:
    """Word a pair's gain or slope, and its direct term if the interval of that excludes 0."""
    if quantities["integrates"]:
        slope_unit = f"{unit} per {time_unit.singular}".strip()
        slope = quantity_text(quantities, "slope", slope_unit, 1 / time_unit.size)
        texts = {"gain": "none: it integrates", "slope": slope}
    else:
        texts = {"gain": quantity_text(quantities, "gain", unit)}
    if quantities["direct_term_lower"] * quantities["direct_term_upper"] > 0:
        texts["direct term"] = quantity_text(quantities, "direct_term", unit)
    return texts


def _transient_texts(quantities: dict[str, Array], time_unit: TimeUnit) -> dict[str, str]:
    """Word the quantities that are measured against a pair's gain."""
    overshoots = quantities["overshoot_upper"] >= constants.MIN_OVERSHOOT
    return {
        "time constant": _time_text(quantities, "time_constant", time_unit),
        "settling time": _time_text(quantities, "settling_time", time_unit),
        "overshoot": quantity_text(quantities, "overshoot", "%") if overshoots else "none",
    }


def _time_text(quantities: dict[str, Array], name: str, unit: TimeUnit) -> str:
    return quantity_text(quantities, name, unit.name, unit.size)
