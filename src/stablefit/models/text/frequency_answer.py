"""What the terminal and the report say about the model of a frequency table."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from stablefit._typing import Array
from stablefit.analysis.findings import channel_label
from stablefit.diagnostics.frequency import format_percent, relative_errors
from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.models.frequency_model import FrequencyModel
from stablefit.models.text import constants
from stablefit.models.text.answer import LEVEL, TextBlock
from stablefit.models.text.corners import corner_texts, frequency_text
from stablefit.models.text.mode_table import mode_table
from stablefit.models.text.quantities import quantity_text


@dataclass(frozen=True, eq=False)
class FrequencyAnswer:
    """The formulas, numbers and modes of a `FrequencyModel` as text."""

    model: FrequencyModel
    #: The frequencies between which modes are listed.
    band: tuple[float, float] | None = None

    def pairs(self) -> list[TextBlock]:
        """Describe each pair by its formula and corners, its gain, its dead time and its error.

        If the model has too many poles for a formula, the formula and the corners are those of its
        small model, and a remark says what that leaves out.
        """
        model, table, small = self.model, self.model.table, self.model.small_rationals
        function = model.small_model() or model.continuous()
        is_summary = small is not None and small is not model.rationals
        characteristics = model.characteristics(LEVEL)
        best_fit = model.rationals[:1].without_dead_time()
        at_lowest_frequency = best_fit.response(table.frequency[:1])[0, 0]
        remarks = self._omissions(small) if small is not None and is_summary else {}
        pairs = []
        for (row, column), error in np.ndenumerate(np.atleast_2d(function.error)):
            quantities = characteristics.isel(output=row, input=column)
            numbers = {}
            gain = quantities["gain"].item()
            extrapolation = abs(at_lowest_frequency[row, column] - gain)
            if extrapolation < constants.MAX_GAIN_EXTRAPOLATION * abs(gain):
                label = "gain of the full model" if is_summary else "gain"
                numbers[label] = quantity_text(quantities, "gain")
            if quantities["dead_time"]:
                numbers["dead time"] = quantity_text(quantities, "dead_time", table.time_unit or "")
            if small is not None:
                numbers |= corner_texts(table, small, row, column)
            numbers["error"] = format_percent(error)
            output, source = model.output_names[row], model.input_names[column]
            name = f"{channel_label(output)} / {channel_label(source)}"
            remark = remarks.get((row, column), "")
            pairs.append(TextBlock(name, function.formula(row, column), numbers, remark))
        return pairs

    def _omissions(self, small: ContinuousTransfers) -> dict[tuple[int, ...], str]:
        """Say for each pair where the `small` model departs from the full one, and by how much."""
        model, table = self.model, self.model.table
        _, full_errors = relative_errors(table, model.rationals)
        full = model.rationals[:1].response(table.frequency)[0]
        gaps = np.abs(small[:1].response(table.frequency)[0] - full) / (np.abs(full) + 1e-300)
        gaps[np.isnan(table.accepted)] = 0
        remarks = {}
        for pair, full_error in np.ndenumerate(full_errors):
            places = [
                f"{format_percent(gap)} at {frequency_text(frequency, table.time_unit)}"
                for frequency, gap in _largest_gaps(table.frequency, gaps[:, *pair])
            ]
            remarks[pair] = (
                f"This is a small model of {small.order} pole(s). The full one has {model.order}, "
                f"and an error of {format_percent(full_error)}. What the small one leaves out is "
                f"largest here: {', '.join(places)}."
            )
        return remarks

    def mode_table(self) -> list[list[str]]:
        """Tabulate the modes, unless none resonates and a formula shows their time constants."""
        model = self.model
        modes = model.modes(LEVEL, band=self.band)
        has_formula = bool(model.continuous().formula(0, 0))
        resonates = (modes["damping"] < constants.RESONANT_DAMPING).any()
        if not modes.sizes["mode"] or (has_formula and not resonates):
            return []
        output_scales = np.nanmax(np.abs(model.table.accepted), axis=(0, 2)) + 1e-300
        return mode_table(modes, model.table.time_unit or "", output_scales)

    def remarks(self) -> list[str]:
        """Write the sentences that say how the numbers are to be read."""
        table, rationals = self.model.table, self.model.rationals
        span = f"{table.frequency[0]:.4g} to {table.frequency[-1]:.4g}"
        if table.time_unit:
            span += " Hz"
        small = self.model.small_rationals
        is_summary = small is not None and small is not rationals
        subject = "The modes and findings are of the full model: " if is_summary else ""
        return [
            f"Brackets hold {LEVEL:.0%} intervals.",
            f"{subject}{rationals.order} pole(s) and {rationals.zeros} zero(s), fitted on "
            f"{len(table.frequency)} frequencies from {span}.",
        ]


def _largest_gaps(frequency: Array, gaps: Array) -> list[tuple[float, float]]:
    """The highest few peaks of the `gaps` (points,), well apart, each after its frequency."""
    width = len(gaps) // (2 * constants.MAX_OMISSIONS) + 1
    peaks = np.flatnonzero(gaps == maximum_filter1d(gaps, width))
    highest = peaks[np.argsort(-gaps[peaks])[: constants.MAX_OMISSIONS]]
    return [(frequency[point], gaps[point]) for point in highest]
