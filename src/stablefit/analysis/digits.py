"""Numbers with no more digits than their uncertainty supports."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

_MOST_DIGITS = 5


def rounded(value: float, reach: float) -> str:
    """`value` down to the first digit of `reach`, or to its second if the first is 1.

    It keeps one digit, however far the reach.
    """
    return _written(value, _place(reach, value), keeps_a_digit=True)


def rounded_together(value: float, lower: float, upper: float) -> tuple[str, str, str]:
    """All three to the digit that the interval supports. The limits are rounded outward."""
    sides = [side for side in (value - lower, upper - value) if math.isfinite(side)]
    place = _place(sum(sides) / len(sides) if sides else math.inf, value, lower, upper)
    # An interval that excludes zero must still do so in print.
    keeps_a_digit = not (lower <= 0 <= upper and math.isfinite(upper - lower))
    return (
        _written(value, place, keeps_a_digit),
        _written(lower, place, keeps_a_digit, ROUND_FLOOR),
        _written(upper, place, keeps_a_digit, ROUND_CEILING),
    )


def with_interval(value: float, lower: float, upper: float, unit: str = "") -> str:
    """Such as "2.00 K/W (1.98 to 2.02)"."""
    own, low, high = rounded_together(value, lower, upper)
    return f"{own} {unit}".strip() + (f" ({low} to {high})" if lower < upper else "")


def _exact(value: float) -> Decimal:
    """Without the dust of binary arithmetic, which would be rounded outward too."""
    return Decimal(f"{value:.12g}")


def _place(reach: float, value: float, *limits: float) -> int:
    """The power of ten of the last digit to print."""
    finite = [_exact(each) for each in (value, *limits) if math.isfinite(each)]
    size = finite[0].adjusted() if finite else 0
    if not reach < math.inf:
        return size
    places = [size + 1 - _MOST_DIGITS] if value or reach <= 0 else []
    if reach > 0:
        places.append(_exact(reach / 2).adjusted())
    if limits or not reach:  # counts of samples get no decimals that none of them has
        places.append(min([0, *(int(each.as_tuple().exponent) for each in finite)]))
    return max(places)


def _written(value: float, place: int, keeps_a_digit: bool, way: str = ROUND_HALF_EVEN) -> str:
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value:g}"
    number = _exact(value)
    if keeps_a_digit:
        place = min(place, number.adjusted())
    place = max(place, number.adjusted() - 11)
    number = number.quantize(Decimal(1).scaleb(place), way)
    if not number:
        return "0"
    if -4 <= number.adjusted() < 6:
        return f"{number:f}"
    return f"{float(number):.{number.adjusted() - place}e}"
