"""Figures of a model and of its validation, and the HTML report that gathers them.

Each figure is returned as a `matplotlib.figure.Figure` that pyplot does not know of. To see one
in a window, pass ``figure=plt.figure()``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stablefit.plots.checks import residuals, validation
    from stablefit.plots.model import frequency, impulse, poles, step
    from stablefit.plots.page import report

__all__ = ["frequency", "impulse", "poles", "report", "residuals", "step", "validation"]

_HOMES = {"report": "page", "residuals": "checks", "validation": "checks"}


def __getattr__(name: str) -> Any:
    # Resolved on first use, because the study's figures share this package and need none of it.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'model')}"), name)


def __dir__() -> list[str]:
    return __all__
