"""What the engineer knows of a plant before the fit: the argument `known`, checked.

A *fact* confines one characteristic of one *pair*, an input with an output, to a range. The
characteristics are those of `characteristics`, in the record's units. `Limits` gathers a pair's
facts, with times in samples, which is the form in which the estimators take them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from stablefit._checks import choice, whole_number
from stablefit.analysis.findings import channel_label
from stablefit.errors import StablefitError
from stablefit.records.checks import seconds_of

RANGES = ("gain", "dead_time", "time_constant", "overshoot", "direct_term")
SWITCHES = ("integrates", "connected")
TIMES = ("dead_time", "time_constant")
_NEVER_NEGATIVE = (*TIMES, "overshoot")
_EXAMPLE = "{'gain': (None, 0)} or {('head', 'pump'): {'dead_time': (2, 10)}}"


class Range(NamedTuple):
    """The closed interval from `lower` to `upper`, either of which may be infinite."""

    lower: float = -math.inf
    upper: float = math.inf

    @property
    def is_open(self) -> bool:
        """Whether it excludes nothing."""
        return self.lower == -math.inf and self.upper == math.inf

    def holds(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def clip(self, value: float) -> float:
        return min(max(value, self.lower), self.upper)

    def scaled(self, factor: float) -> "Range":
        """The range in another unit, by a positive `factor`."""
        return Range(self.lower * factor, self.upper * factor)


OPEN = Range()


@dataclass(frozen=True)
class Fact:
    """One statement about one pair. Its field names are stored in model files.

    `lower` and `upper` are in the record's units, and None is no bound. For "integrates" and
    "connected", both are True or both are False.
    """

    output: str
    input: str
    name: str
    lower: float | None
    upper: float | None

    @property
    def range(self) -> Range:
        lower = -math.inf if self.lower is None else self.lower
        return Range(lower, math.inf if self.upper is None else self.upper)

    @property
    def value(self) -> Any:
        """As `known` takes it: True or False, a number, or a pair of bounds."""
        return self.lower if self.lower == self.upper else (self.lower, self.upper)

    @property
    def pair_label(self) -> str:
        return f"from {channel_label(self.input)} to {channel_label(self.output)}"

    def describe(self, unit: str = "") -> str:
        """A phrase such as "gain at most 0 m/%", or "no effect"."""
        if self.name == "connected":
            return "some effect" if self.lower else "no effect"
        if self.name == "integrates":
            return "it integrates" if self.lower else "it does not integrate"
        if self.lower == self.upper:
            bounds = f"{self.lower:g}"
        elif self.lower is None:
            bounds = f"at most {self.upper:g}"
        elif self.upper is None:
            bounds = f"at least {self.lower:g}"
        else:
            bounds = f"{self.lower:g} to {self.upper:g}"
        return f"{self.name.replace('_', ' ')} {bounds} {unit}".strip()


@dataclass(frozen=True)
class Limits:
    """All that is known of one pair, with times in samples. None leaves a switch open."""

    gain: Range = OPEN
    dead_time: Range = OPEN
    time_constant: Range = OPEN
    overshoot: Range = OPEN
    direct_term: Range = OPEN
    integrates: bool | None = None
    connected: bool | None = None

    def __bool__(self) -> bool:
        return self != Limits()

    @property
    def bounds_shape(self) -> bool:
        """Whether they bound something that is read off the whole step response."""
        return not (self.time_constant.is_open and self.overshoot.is_open)

    def allows_integrator(self, slope: float) -> bool:
        """Whether the response may go on rising, or falling, with a `slope` of this sign.

        Its gain and its time constant are then infinite, and it never overshoots.
        """
        if self.integrates is False or self.connected is False:
            return False
        if self.time_constant.upper < math.inf or self.overshoot.lower > 0:
            return False
        return self.gain.holds(math.copysign(math.inf, slope))

    @property
    def may_integrate(self) -> bool:
        return self.allows_integrator(1) or self.allows_integrator(-1)


def limits_of(
    facts: Sequence[Fact], outputs: Sequence[str], inputs: Sequence[str], dt: float | None
) -> list[list[Limits]]:
    """The `facts` by output and then by input, for channels in this order."""
    table = [[Limits() for _ in inputs] for _ in outputs]
    for fact in facts:
        value: Any = bool(fact.lower) if fact.name in SWITCHES else fact.range
        if fact.name in TIMES:
            # Rounded, so that 0.3 s at 0.1 s is 3 samples, and not just under.
            value = Range(*(round(time / (dt or 1), 9) for time in fact.range))
        row, column = table[outputs.index(fact.output)], inputs.index(fact.input)
        row[column] = replace(row[column], **{fact.name: value})
    return table


def as_argument(facts: Sequence[Fact]) -> dict[tuple[str, str], dict[str, Any]]:
    """The `facts` in the form of the argument `known`."""
    known: dict[tuple[str, str], dict[str, Any]] = {}
    for fact in facts:
        known.setdefault((fact.output, fact.input), {})[fact.name] = fact.value
    return known


def parse_known(
    known: Any, outputs: Sequence[str], inputs: Sequence[str], time_unit: str | None = None
) -> tuple[Fact, ...]:
    """Check the argument `known`, and list its facts pair by pair.

    A characteristic's name as a key speaks of every pair. A key (output, input), of names or of
    positions from 0, has a mapping for that pair, which takes precedence. A time may be a duration
    if the record's `time_unit` is "s".
    """
    if known is None:
        return ()
    if not isinstance(known, Mapping):
        raise StablefitError(f"known must be a mapping such as {_EXAMPLE}, not {known!r}.")
    if known and not inputs:
        raise StablefitError("known describes the effect of an input, and there is none. Give u.")
    common = _statements(
        {key: known[key] for key in known if not isinstance(key, tuple)}, time_unit
    )
    by_pair: dict[tuple[str, str], dict[str, tuple[Any, Any]]] = {}
    for key in known:
        if not isinstance(key, tuple):
            continue
        if len(key) != 2 or not isinstance(known[key], Mapping):
            raise StablefitError(
                f"known has {key!r}: {known[key]!r}, but a pair is written (output, input), and "
                "takes a mapping such as {'gain': (None, 0)}."
            )
        pair = _pair(key, outputs, inputs)
        if pair in by_pair:
            raise StablefitError(f"known names the pair {pair!r} twice. Give it one mapping.")
        by_pair[pair] = _statements(known[key], time_unit)

    facts: list[Fact] = []
    for output in outputs:
        for source in inputs:
            statements = by_pair.get((output, source), {})
            if statements.get("connected") != (False, False):
                statements = common | statements
            of_pair = [
                Fact(output, source, name, *bounds)
                for name, bounds in statements.items()
                if bounds != (None, None)
            ]
            _check_consistent(of_pair)
            facts += of_pair
    return tuple(facts)


def _pair(key: tuple[Any, ...], outputs: Sequence[str], inputs: Sequence[str]) -> tuple[str, str]:
    def name(role: str, given: Any, names: Sequence[str]) -> str:
        if isinstance(given, str):
            return choice(f"{role} in known", given, names)
        return names[whole_number(f"The position of an {role} in known", given, 0, len(names) - 1)]

    if key[0] in inputs and key[1] in outputs and key[0] not in outputs:
        raise StablefitError(f"A pair in known is (output, input): write {key[::-1]!r}.")
    return name("output", key[0], outputs), name("input", key[1], inputs)


def _statements(given: Mapping[Any, Any], time_unit: str | None) -> dict[str, tuple[Any, Any]]:
    """Each characteristic's lower and upper bound."""
    statements: dict[str, tuple[Any, Any]] = {}
    for key, value in given.items():
        if isinstance(value, Mapping) and key not in (*RANGES, *SWITCHES):
            raise StablefitError(
                f"known has a mapping under {key!r}. Name both channels, as (output, input)."
            )
        name = choice("key in known", key, (*RANGES, *SWITCHES))
        if value is None:
            statements[name] = None, None
        elif name in RANGES:
            statements[name] = _bounds(name, value, time_unit)
        elif isinstance(value, bool | np.bool_):
            statements[name] = bool(value), bool(value)
        else:
            raise StablefitError(f"{name} in known must be True or False, not {value!r}.")
    return statements


def _bounds(name: str, value: Any, time_unit: str | None) -> tuple[float | None, float | None]:
    is_pair = isinstance(value, tuple | list) or np.ndim(value) == 1
    ends = [_as_number(name, end, time_unit) for end in (value if is_pair else [value, value])]
    are_numbers = all(
        end is None or (isinstance(end, Real) and not isinstance(end, bool) and end == end)
        for end in ends
    )
    if len(ends) != 2 or not are_numbers:
        raise StablefitError(
            f"{name} in known must be a number, or a pair (lowest, highest) with None for no "
            f"bound, not {value!r}."
        )
    lower = -math.inf if ends[0] is None else float(ends[0])
    upper = math.inf if ends[1] is None else float(ends[1])
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise StablefitError(
            f"The range of {name} in known is empty: no number lies from {lower:g} up to "
            f"{upper:g}. Give the lowest value first."
        )
    if name in _NEVER_NEGATIVE and (upper < 0 or -math.inf < lower < 0):
        raise StablefitError(f"{name} is never negative, but known has {value!r}.")
    return None if math.isinf(lower) else lower, None if math.isinf(upper) else upper


def _as_number(name: str, end: Any, time_unit: str | None) -> Any:
    """A duration in seconds. Any other `end` of a range is returned as it is."""
    seconds = seconds_of(end)
    if seconds is None:
        return end
    if name not in TIMES:
        raise StablefitError(f"{name} in known is no time. Give a plain number.")
    if time_unit != "s":
        raise StablefitError(
            f"{name} in known has a unit of time, but the unit of the record's time is unknown. "
            "Give a plain number, in the unit of the sample time."
        )
    return seconds


def _check_consistent(facts: Sequence[Fact]) -> None:
    """Refuse two facts about one pair that no plant could satisfy together."""
    by_name = {fact.name: fact for fact in facts}
    for first, second in _conflicts(by_name):
        raise StablefitError(
            f"known contradicts itself {first.pair_label}: no plant has both "
            f"'{first.describe()}' and '{second.describe()}'. Leave one out."
        )


def _conflicts(facts: Mapping[str, Fact]) -> Iterator[tuple[Fact, Fact]]:
    shapes = [facts[name] for name in ("time_constant", "overshoot") if name in facts]
    if (connected := facts.get("connected")) and not connected.lower:
        others = (fact for fact in facts.values() if fact is not connected)
        yield from ((connected, fact) for fact in others if not fact.range.holds(0))
    if (integrates := facts.get("integrates")) and integrates.lower:
        if (gain := facts.get("gain")) and None not in (gain.lower, gain.upper):
            yield integrates, gain
        yield from ((integrates, fact) for fact in shapes)
    if (gain := facts.get("gain")) and gain.value == 0:
        yield from ((gain, fact) for fact in shapes)  # Both are measured against the gain.
    direct_term, dead_time = facts.get("direct_term"), facts.get("dead_time")
    if direct_term and dead_time and not direct_term.range.holds(0) and dead_time.range.lower > 0:
        yield direct_term, dead_time
