"""Kernel-based system identification that returns a stable model, with its uncertainty."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stablefit.errors import DataError, StabilityWarning, StablefitError, StablefitWarning

if TYPE_CHECKING:
    from stablefit.fitting import fit
    from stablefit.models.model import Model
    from stablefit.models.storage import load
    from stablefit.records.files import read

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "Model",
    "StabilityWarning",
    "StablefitError",
    "StablefitWarning",
    "fit",
    "load",
    "read",
]

# Resolved on first use, so that importing the package or asking for --help costs nothing.
_HOMES = {
    "fit": "fitting",
    "load": "models.storage",
    "Model": "models.model",
    "read": "records.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stablefit' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"stablefit.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
