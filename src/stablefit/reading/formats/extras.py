"""The libraries that only some formats need."""

from importlib import import_module
from typing import Any

from stablefit.errors import DataError

INSTALL = 'run pip install ".[formats]" in the folder into which stablefit was cloned'


def require(module: str, purpose: str) -> Any:
    """Import a library of the `formats` extra, or say how to get it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise DataError(
            f"{purpose} needs the package {error.name or module}. To install it, {INSTALL}."
        ) from None
