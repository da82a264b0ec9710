"""Stage 4 for the baselines and peers."""

from collections.abc import Iterable, Mapping
from functools import partial
from importlib import import_module

import xarray as xr

from stablefit_study.peers import PEERS
from stablefit_study.runs.method_results import Fit, attempt, pack_fits
from stablefit_study.runs.selection import Case


def fit_peers(cases: Mapping[int, Case], names: Iterable[str]) -> dict[str, xr.Dataset]:
    """Each peer's fits, by its name. All take a run in turn, so that they can share a model."""
    peers = {n: getattr(import_module(f"stablefit_study.peers.{PEERS[n]}"), n) for n in names}
    fits: dict[str, dict[int, Fit]] = {name: {} for name in peers}
    for run, case in cases.items():
        for name, peer in peers.items():
            fits[name][run] = attempt(partial(peer, case), run)
    return {name: pack_fits(by_run) for name, by_run in fits.items()}
