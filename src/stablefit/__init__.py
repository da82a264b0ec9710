"""Kernel-based system identification that returns a stable model, with its uncertainty."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stablefit._version import __version__ as __version__
from stablefit.errors import DataError, StabilityWarning, StablefitError, StablefitWarning

if TYPE_CHECKING:
    from stablefit.fitting import fit
    from stablefit.frequency_fitting import fit_frequency_response
    from stablefit.models.loading import load
    from stablefit.models.model import Model
    from stablefit.reading.frames import read

# Resolved on first use, so that importing the package or asking for --help costs nothing.
_HOMES = {
    "fit": "fitting",
    "fit_frequency_response": "frequency_fitting",
    "load": "models.loading",
    "Model": "models.model",
    "read": "reading.frames",
}
__all__ = ["DataError", "StabilityWarning", "StablefitError", "StablefitWarning"]
__all__ += ["Model", "fit", "fit_frequency_response", "load", "read"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stablefit' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"stablefit.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
