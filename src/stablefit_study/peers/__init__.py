"""Baselines and peers, each a function from a case to a fit."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

    from stablefit_study.runs.method_results import Fit
    from stablefit_study.runs.selection import Case

#: The module that holds the function of each name. Only those in use are imported.
PEERS = {
    "auto": "ours",
    "auto_reduced": "ours",
    "reweighted": "ours",
    "least_squares": "classic",
    "arx": "classic",
    "reflection": "classic",
    "var": "classic",
    "armax": "sippy",
    "armax_bic": "sippy",
    "n4sid": "sippy",
    "n4sid_bic": "sippy",
    "floor": "floor",
}


def fit_peers(cases: Mapping[int, "Case"], names: Iterable[str]) -> dict[str, "xr.Dataset"]:
    """Stage 4 for the peers: each one's fits, by its name."""
    from stablefit_study.runs.method_results import attempt, pack_fits

    def fit_all(peer: Callable[["Case"], "Fit"]) -> "xr.Dataset":
        return pack_fits({run: attempt(partial(peer, case), run) for run, case in cases.items()})

    return {
        name: fit_all(getattr(import_module(f"{__name__}.{PEERS[name]}"), name)) for name in names
    }
