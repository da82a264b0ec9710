"""Damaged samples in words."""

import numpy as np

from stablefit.analysis.findings import Finding, name_some, spoken
from stablefit.records.damage import Damage

#: By kind: what was seen, and what to do about it.
_WORDS = {
    "spike": ("has spikes", "Check the sensor and its wiring."),
    "sentinel": ("holds {value:g}, which looks like a code for no value,", "Replace it by NaN."),
    "frozen": ("is frozen at one value", "Check the sensor and the logger."),
    "repeated": ("only repeats its last reading", "Log it empty between its readings."),
    "clipped": (
        "is clipped at {value:g}",
        "The model is that of the range in between. Repeat the experiment with smaller moves, or "
        "with a sensor of wider range.",
    ),
}
DAMAGE_CODES = tuple(_WORDS)


def describe(damage: Damage, recordings: int) -> Finding:
    rows = damage.rows
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    spans = tuple(
        zip(rows[starts].tolist(), np.roll(rows[starts - 1] + 1, -1).tolist(), strict=True)
    )
    listed = name_some(
        (f"{first + 1}" + f"-{stop}" * (stop > first + 1) for first, stop in spans), 12
    )
    where = f"row{'s' * (len(rows) > 1)} {listed}" + f" of recording {damage.recording + 1}" * (
        recordings > 1
    )
    seen, advice = _WORDS[damage.kind]
    return Finding(
        damage.kind,
        "caution",
        f"{spoken(damage.channel)} {seen.format(value=damage.value)} in {where}.",
        f"Those {len(rows)} sample(s) were left out of the fit. {advice} If they are real, pass "
        "outliers='keep' (--outliers keep).",
        (damage.channel,),
        spans,
        damage.recording,
    )
