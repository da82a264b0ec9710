"""The static curves. A stored model refers to one by its place in `CURVES`, so add at the end."""

from stablefit.nonlinear.curves.base import Curve
from stablefit.nonlinear.curves.dead_band import DeadBand
from stablefit.nonlinear.curves.friction import Friction
from stablefit.nonlinear.curves.limit import Limit
from stablefit.nonlinear.curves.magnitude import Magnitude
from stablefit.nonlinear.curves.spline import Spline, Spring

CURVES: tuple[type[Curve], ...] = (Spline, DeadBand, Limit, Magnitude, Spring, Friction)
