"""Numbers with no more digits than their uncertainty supports."""

import math

_MOST_DIGITS = 5


def rounded(value: float, reach: float) -> str:
    """`value` down to the first digit of `reach`, or to its second if the first is 1."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value:g}"
    size = math.floor(math.log10(abs(value))) if value else 0
    place = (
        math.floor(math.log10(reach / 2))
        if 0 < reach < math.inf
        else size - _MOST_DIGITS * (reach == 0)
    )
    place = min(max(place, size + 1 - _MOST_DIGITS), size if value else 0)
    value = round(value, -place) + 0.0
    if value and not -4 <= size < 6:
        return f"{value:.{max(size - place, 0)}e}"
    return f"{value:.{max(-place, 0) if value else 0}f}"


def with_interval(value: float, lower: float, upper: float, unit: str = "") -> str:
    """Such as "2.00 K/W (1.98 to 2.02)"."""
    reach = (upper - lower) / 2 if math.isfinite(upper - lower) else abs(value - lower)
    if upper == lower:
        return f"{value:.4g} {unit}".strip()
    own, low, high = (rounded(each, reach) for each in (value, lower, upper))
    return f"{own} {unit}".strip() + (f" ({low} to {high})" if low != high else "")
