"""Times in the unit that suits their size."""

import math
from dataclasses import dataclass

#: Each unit, its seconds, and the shortest time that is written in it.
_UNITS = (
    ("days", 86400.0, 2 * 86400),
    ("h", 3600.0, 2 * 3600),
    ("min", 60.0, 600),
    ("s", 1.0, 1e-2),
    ("ms", 1e-3, 1e-4),
    ("µs", 1e-6, 0),
)


@dataclass(frozen=True)
class TimeUnit:
    """A unit's `name`, which is empty if it is unknown, and its `size` in the units of `dt`."""

    name: str
    size: float = 1.0

    @classmethod
    def suiting(cls, time: float, dt: float | None, unit: str | None) -> "TimeUnit":
        """The unit for a `time` in the `unit` of `dt`. Only seconds are converted."""
        if dt is None:
            return cls("samples")
        if unit != "s":
            return cls(unit or "")
        # A step of a day makes no time shorter than that worth telling in hours.
        time = max(abs(time), 2 * dt) if math.isfinite(time) else 2 * dt
        return next(cls(name, size) for name, size, shortest in _UNITS if time >= shortest)

    @property
    def singular(self) -> str:
        return {"days": "day", "samples": "sample", "": "unit of time"}.get(self.name, self.name)


def sample_time(dt: float, unit: str | None) -> str:
    """Such as "15 min" or "1 day"."""
    suited = TimeUnit.suiting(dt, dt, unit)
    count = f"{dt / suited.size:.6g}"
    return f"{count} {suited.singular if count == '1' and unit else suited.name}".strip()
