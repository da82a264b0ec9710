"""The caution that the data contradict what the caller knows. The model obeys all the same.

A fact is contradicted if the fit on the data alone puts the characteristic clearly outside its
range. A dead time or a time constant depends on the model's order, and so does a gain that the
record is too short to show. So for anything but a gain that was measured, the knowledge must also
cost the fit evidence.
"""

import math
from collections.abc import Iterator

from stablefit._text import unit_ratio
from stablefit.analysis.digits import format_interval
from stablefit.analysis.findings import AGAINST_KNOWLEDGE, Finding
from stablefit.analysis.knowledge import TIMES, Fact, Limits, Range, limits_of
from stablefit.analysis.summary import Summary
from stablefit.diagnostics import constants
from stablefit.diagnostics.case import Case

_ADVICE = (
    "The model obeys what is known, and so fits the record less well. Check that knowledge and its "
    "units. If it is right, something that was not logged may move with the input."
)


def check_knowledge(case: Case) -> Iterator[Finding]:
    """Caution about each fact that the data clearly contradict, with what they alone gave."""
    summary, data_alone = case.summary, case.data_alone
    if data_alone is None:
        return
    for fact in summary.known:
        row, column = summary.output_names.index(fact.output), summary.input_names.index(fact.input)
        cost = data_alone.costs[row] if data_alone.costs else math.inf
        values = {
            name: tuple(table[:, row, column].tolist())
            for name, table in data_alone.characteristics.values.items()
        }
        integrates = bool(data_alone.characteristics.integrates[row, column])
        needs_cost = fact.name != "gain" or integrates or data_alone.is_extrapolated[column]
        if needs_cost and cost < constants.CONTRADICTING_COST:
            continue
        responds = bool(data_alone.responds[row, column])
        if name := _contradicting(fact, values, integrates, responds, summary.dt):
            yield Finding(
                AGAINST_KNOWLEDGE,
                "caution",
                f"The data contradict what is known {fact.pair_label} "
                f"({fact.describe(unit_of(fact.name, fact, summary))}): alone, they give "
                f"{_quoted(name, values[name], fact, summary)}.",
                _ADVICE,
                (fact.output, fact.input),
            )


def unit_of(name: str, fact: Fact, summary: Summary) -> str:
    """The unit of the characteristic `name` for the pair of a `fact`, or "" if it is not known."""
    if name in TIMES:
        return "samples" if summary.dt is None else summary.time_unit or ""
    if name == "overshoot":
        return "%"
    return unit_ratio(summary.units.get(fact.output, ""), summary.units.get(fact.input, ""))


def _contradicting(
    fact: Fact,
    values: dict[str, tuple[float, ...]],
    integrates: bool,
    responds: bool,
    dt: float | None,
) -> str | None:
    """The characteristic of the fit on the data alone that rules the fact out, if one does."""
    limits: Limits = limits_of([fact], [fact.output], [fact.input], dt)[0][0]
    if integrates and not limits.allows_integrator(values["slope"][0]):
        return "slope"
    if fact.name == "integrates":
        return "gain" if fact.lower and not integrates else None
    if fact.name == "connected":
        if fact.lower:
            return None
        return (
            "gain"
            if _is_outside(values["gain"], Range(0, 0))
            else "dead_time"
            if responds
            else None
        )
    return fact.name if _is_outside(values[fact.name], getattr(limits, fact.name)) else None


def _is_outside(estimate: tuple[float, ...], bounds: Range) -> bool:
    """Whether an estimate (value, lower, upper) is far outside the `bounds`, for its interval."""
    value, lower, upper = estimate
    if math.isinf(value):
        return lower > bounds.upper
    nearest = bounds.clip(value)
    reach = value - lower if nearest < value else upper - value
    margin = max(
        constants.CONTRADICTING_REACHES * reach, constants.CONTRADICTING_SHARE * abs(value)
    )
    return abs(nearest - value) > margin


def _quoted(name: str, estimate: tuple[float, ...], fact: Fact, summary: Summary) -> str:
    """A characteristic in the record's units, such as "a gain of 0.32 m/% (0.23 to 0.39)"."""
    dt, unit = summary.dt or 1.0, unit_of(name, fact, summary)
    size = dt if name in TIMES else 1 / dt if name == "slope" else 1.0
    if name == "slope":
        unit = (
            f"{unit} per {'sample' if summary.dt is None else summary.time_unit or 'unit of time'}"
        )
    value, lower, upper = (size * number for number in estimate)
    text = format_interval(value, lower, upper, unit.strip())
    if name == "slope":
        return f"a response that integrates, with a slope of {text}"
    if name == "dead_time" and fact.name == "connected":
        return f"a response, after a dead time of {text}"
    return f"{'an' if name == 'overshoot' else 'a'} {name.replace('_', ' ')} of {text}"
