"""Findings about the fit of a frequency table H by a model Ĥ.

They say whether the table contradicts stability, how large the errors are and whether they are
systematic, which rows were left out or merged, and where the model claims more than the table
shows: outside its frequencies, or between two of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.findings import AGAINST_STABILITY, Finding
from stablefit.analysis.table_modes import candidate_modes
from stablefit.diagnostics import constants
from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.estimators.frequency.objective import RationalFit
from stablefit.estimators.frequency.problem import Problem
from stablefit.estimators.frequency.search import serial_correlation
from stablefit.records.frequency_table import FrequencyTable

_GRADES_BY_URGENCY = ("caution", "note", "good")
_MAX_ROWS_NAMED = 5


def relative_errors(table: FrequencyTable, rationals: ContinuousTransfers) -> tuple[float, Array]:
    """Compute ‖H − Ĥ‖ / ‖H‖ for the best of the `rationals`, with no weights and no rejected point.

    Returns the error of the whole table, and that of each pair as an (ny, nu) array.
    """
    measured = table.accepted
    errors = measured - rationals[:1].response(table.frequency)[0]
    scale = np.nanmax(np.abs(measured)) or 1.0  # keeps the squares within range
    error_squares = np.nansum(np.abs(errors / scale) ** 2, axis=0)
    table_squares = np.nansum(np.abs(measured / scale) ** 2, axis=0)
    overall = math.sqrt(error_squares.sum() / table_squares.sum())
    return overall, np.sqrt(error_squares / np.maximum(table_squares, 1e-300))


def format_percent(share: float) -> str:
    """Write a share as a percentage with two digits, and with no exponent if it is large."""
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def diagnose_table_fit(
    table: FrequencyTable,
    fit: RationalFit,
    rationals: ContinuousTransfers,
    stability_probability: float,
) -> tuple[Finding, ...]:
    """Run every check on the model of a table, and list the findings with the cautions first.

    Parameters
    ----------
    table : FrequencyTable
    fit : RationalFit
        The optimiser's result, with its weighted residuals.
    rationals : ContinuousTransfers
        The same model in the table's units, followed by draws from the posterior.
    stability_probability : float
        The posterior probability of stability, had it not been imposed.
    """
    findings = [
        *_check_stability(stability_probability),
        *_check_errors(table, fit, rationals),
        *_check_rejected(table, rationals),
        *_check_reduction(table, fit.problem),
        *_check_out_of_band(table, rationals),
        *_check_narrow_peaks(table, rationals),
    ]
    return tuple(sorted(findings, key=lambda finding: _GRADES_BY_URGENCY.index(finding.grade)))


def _check_stability(probability: float) -> Iterator[Finding]:
    if probability < constants.STABILITY_CONTRADICTED:
        yield Finding(
            AGAINST_STABILITY,
            "caution",
            "The table contradicts stability: a model with an unstable pole fits it far better.",
            "The model is stable as asked. Either the plant is not, or the table has the phase or "
            "the imaginary part with the opposite sign: a lag must be negative.",
        )
    elif probability < constants.STABILITY_SUPPORTED:
        yield Finding(
            "stability",
            "caution" if probability < constants.STABILITY_DOUBTED else "note",
            f"The model is stable, but the table makes stability only {probability:.0%} likely.",
            "The plant may integrate, or have an undamped or unstable pole. Lower frequencies, or "
            "a finer sweep about each peak, would tell more.",
        )


def _check_errors(
    table: FrequencyTable, fit: RationalFit, rationals: ContinuousTransfers
) -> Iterator[Finding]:
    """Grade the fit by the size of its errors, and by their correlation along frequency."""
    error, pair_errors = relative_errors(table, rationals)
    by_chance = constants.SERIAL_CORRELATION_DEVIATIONS / math.sqrt(fit.problem.count)
    is_systematic = serial_correlation(fit) > max(constants.MIN_SERIAL_CORRELATION, by_chance)
    distance = f"The model is {format_percent(error)} from the table"

    limit = constants.POOR_SYSTEMATIC_ERROR if is_systematic else constants.POOR_TABLE_ERROR
    if error > limit:
        nature = "and not at random" if is_systematic else "which is mostly noise"
        yield Finding(
            "poor_fit",
            "caution",
            f"{distance}, {nature}.",
            "Check the units and the sign of the phase, and leave out frequencies that were not "
            "excited. If the order or the dead time was given, let the fit choose it.",
        )
        return

    resonant_share = sum(mode.share for mode in candidate_modes(table, rationals) if mode.pole.imag)
    if rationals.order > constants.MANY_POLES and resonant_share > constants.CANCELLING_SHARE:
        yield Finding(
            "poor_fit",
            "caution",
            f"{distance}, but only through many large resonances that cancel.",
            "The magnitude and the phase do not belong to one stable, causal system. Check their "
            "units and the sign of the phase, and whether a delay was taken out of it.",
        )
    elif is_systematic:
        yield Finding(
            "systematic_error",
            "note",
            f"{distance}, with errors that neighbouring frequencies share.",
            "The intervals were widened for that.",
        )
    else:
        yield Finding("fit", "good", f"{distance}, and the rest looks like noise.")

    weak_pairs = [
        f"{table.output_names[row]} / {table.input_names[column]}"
        for row, column in np.argwhere(pair_errors > constants.POOR_TABLE_ERROR)
    ]
    if weak_pairs:
        yield Finding("weak_pair", "note", f"The model explains little of {', '.join(weak_pairs)}.")


def _check_rejected(table: FrequencyTable, rationals: ContinuousTransfers) -> Iterator[Finding]:
    """Name the rows that were left out, first those that rise farthest above the model."""
    if table.rejected is None:
        return
    points = np.flatnonzero(table.rejected.any((1, 2)))
    modelled = np.abs(rationals[:1].response(table.frequency[points])[0])
    measured = np.where(table.rejected[points], np.abs(table.response[points]), 0)
    heights = (measured / (modelled + 1e-300)).max((1, 2))
    unit = " Hz" if table.time_unit else ""
    places = []
    for point in np.sort(points[np.argsort(-heights)[:_MAX_ROWS_NAMED]]):
        row = point + 1 if table.rows is None else table.rows[point]
        places.append(f"{row} (at {table.frequency[point]:.6g}{unit})")
    if len(points) > len(places):
        places.append(f"and {len(points) - len(places)} more")
    is_one = len(points) == 1
    headline = (
        f"{'Row' if is_one else 'Rows'} {', '.join(places)} of the table "
        f"{'was' if is_one else 'were'} left out, as far from what the other rows show."
    )
    is_peak = heights.max() > constants.REJECTED_PEAK
    advice = (
        "An overload, a dropout or hum does that, but so does a resonance or a corner that falls "
        "on one row only. To rule that out, measure there in finer steps."
    )
    if is_peak:
        advice = f"The magnitude is up to {heights.max():.3g} times the model's. {advice}"
    yield Finding("bad_row", "caution" if is_peak else "note", headline, advice)


def _check_reduction(table: FrequencyTable, problem: Problem) -> Iterator[Finding]:
    if len(problem.s) == len(table.frequency):
        return
    headline = f"The table's {len(table.frequency):,} rows were merged into {len(problem.s):,}."
    if problem.has_lost_detail:
        advice = (
            "It has more fine detail than so many points can hold, and the weakest was smoothed "
            "over. To see that, fit a narrower band."
        )
    else:
        advice = "Rows were merged only where the response is smooth, which keeps the intervals."
    yield Finding("merged_rows", "note", headline, advice)


def _check_out_of_band(table: FrequencyTable, rationals: ContinuousTransfers) -> Iterator[Finding]:
    """Look for a large gain outside the table: at 0, far above it, and at each pole's frequency."""
    lowest, highest = _band(table)
    probes = np.append(np.abs(rationals.poles()[0]) / (2 * np.pi), [0, 1e3 * highest])
    probes = probes[(probes < lowest) | (probes > highest)]
    gains = np.abs(rationals[:1].response(probes)).max((0, 2, 3))
    ratio = gains.max() / np.nanmax(np.abs(table.accepted))
    if ratio > constants.OUT_OF_BAND_GAIN:
        side = "below" if probes[gains.argmax()] < lowest else "above"
        yield Finding(
            "out_of_band",
            "note",
            f"The model holds only from {lowest:.4g} to {highest:.4g}, the table's frequencies.",
            f"Its gain {side} them reaches {ratio:.2g} times the largest that was measured.",
        )


def _check_narrow_peaks(table: FrequencyTable, rationals: ContinuousTransfers) -> Iterator[Finding]:
    """Look for a resonance whose half-power bandwidth is under half the table's step there."""
    lowest, highest = _band(table)
    poles = rationals.poles()[0]
    poles = poles[(poles.imag > 2 * np.pi * lowest) & (poles.imag < 2 * np.pi * highest)]
    peak_frequencies = poles.imag / (2 * np.pi)
    bandwidths = -poles.real / np.pi
    above = np.searchsorted(table.frequency, peak_frequencies)
    steps = table.frequency[above] - table.frequency[above - 1]
    narrow_peaks = np.sort(peak_frequencies[bandwidths < steps / 2])
    if len(narrow_peaks):
        places = ", ".join(f"{frequency:.4g}" for frequency in narrow_peaks)
        yield Finding(
            "narrow_peak",
            "note",
            f"The resonance at {places} is narrower than the table's step in frequency.",
            "It rests on very few points, and may be one bad one, such as hum. Sweep more finely.",
        )


def _band(table: FrequencyTable) -> tuple[float, float]:
    """Pick the table's lowest frequency above 0, and its highest."""
    return table.frequency[table.frequency > 0][0], table.frequency[-1]
