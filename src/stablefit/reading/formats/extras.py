"""Import the optional libraries that only some file formats need."""

from importlib import import_module
from typing import Any

from stablefit.errors import DataError

#: The names under which pip knows a module, where they differ.
_PACKAGES = {
    "matio": "mat-io",
    "nptdms": "npTDMS",
    "python_calamine": "python-calamine",
}


def installing(module: str) -> str:
    """The command that installs a module, however stablefit itself was installed."""
    top = module.partition(".")[0]
    return f"python -m pip install {_PACKAGES.get(top, top)}"


def require(module: str, purpose: str) -> Any:
    """Import a module of the `formats` extra, or raise a `DataError` that says how to install it.

    `purpose` is the subject of that message, such as "a TDMS file".
    """
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise DataError(
            f"{purpose} needs the package {error.name or module}. Run: {installing(module)}"
        ) from None
