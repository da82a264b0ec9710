"""What two runs of a study must have in common where a method searches.

Where two candidates nearly tie, the last bit of a sum decides between them, and the search ends at
another model that is as good. No tolerance on single values can allow that and still mean anything.
So such a run may stray, and the strays are judged together.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import binom

from stablefit_study.peers import PEERS
from stablefit_study.runs.outcomes import Status
from stablefit_study.summaries.statistics import sign_test

#: The share of runs in which a search may stray. Other libraries' searches stop after a count of
#: steps, converged or not.
_STRAY_RATE, _FOREIGN_STRAY_RATE = 1 / 20, 1 / 4
_FOREIGN = ("sippy", "jax_sysid")
#: The chance of failing a sound method, by the count of its strays or by their direction.
_SIGNIFICANCE = 1e-4
#: Points by which a held-out fit of ours may move, even in a stray.
_MOST_POINTS = 10
_OURS = ("auto", "direct")


def searching(data: xr.Dataset, scenarios: Mapping[str, Any]) -> xr.DataArray:
    """Over (seed, method): peers, a suite's methods, and any method that is given no order."""
    by_scenario = [
        [
            "suite" in spec or method in spec["peers"] or not spec["estimator"]["order"]
            for method in data.method.values
        ]
        for spec in scenarios.values()
    ]
    return data.status.copy(data=np.array(by_scenario)[data.scenario.values])


def judged(
    fresh: xr.Dataset,
    published: xr.Dataset,
    searches: xr.DataArray,
    outside: Mapping[str, xr.DataArray],
) -> Iterator[str]:
    """What is wrong with the searches. `outside` marks each score's values out of tolerance."""
    ran = searches & (published.status != Status.NOT_RUN)
    for column in np.flatnonzero(ran.any("seed")):
        method, rows = str(fresh.method.values[column]), ran.values[:, column]
        ours, theirs = (data.isel(seed=rows, method=column) for data in (fresh, published))
        apart = {name: wrong.values[rows, column] for name, wrong in outside.items()}
        yield from _too_many(method, ours, np.any([*apart.values()], axis=0))
        for name, strays in apart.items():
            a, b = ours[name].values[strays], theirs[name].values[strays]
            if min(sign_test(a, b)[1], sign_test(b, a)[1]) < _SIGNIFICANCE:
                yield f"{name} of {method} has shifted over the {len(a)} runs in which it strays"
        if method.startswith(_OURS):
            yield from _beyond_a_tie(method, ours, theirs)


def _too_many(method: str, runs: xr.Dataset, strays: np.ndarray) -> Iterator[str]:
    """In the whole study, or in one scenario, which the others would hide."""
    rate = _FOREIGN_STRAY_RATE if PEERS.get(method) in _FOREIGN else _STRAY_RATE
    groups = [("", np.ones(len(strays), bool), rate)]
    for place in np.unique(runs.scenario):
        # Ties gather in the hard scenarios, so each may have several times the rate.
        where = f" in {runs.scenario_name.values[place]}"
        groups.append((where, runs.scenario.values == place, min(4 * rate, 0.5)))
    for where, group, usual in groups:
        most = int(binom.isf(_SIGNIFICANCE, group.sum(), usual))
        most = most if where else min(most, len(strays) - 1)  # or a small study could not fail
        if len(seeds := runs.seed.values[strays & group]) > most:
            yield (
                f"{method} strays in {len(seeds)} of {group.sum()} runs{where}, and may in {most}: "
                f"seeds {', '.join(map(str, seeds[:8]))}"
            )


def _beyond_a_tie(method: str, ours: xr.Dataset, theirs: xr.Dataset) -> Iterator[str]:
    unstable = (ours.spectral_radius >= 1) != (theirs.spectral_radius >= 1)
    for seed in ours.seed.values[unstable.values]:
        yield f"{method} at seed {seed} is unstable in only one of the two"
    for name in (name for name in map(str, theirs) if name.endswith("_fit")):
        # Below 0 a model is no better than the mean, whatever its figure.
        far = abs(ours[name].clip(0) - theirs[name].clip(0)) > _MOST_POINTS
        for seed in ours.seed.values[far.values]:
            now, then = (data[name].sel(seed=seed).item() for data in (ours, theirs))
            yield f"{name} at seed {seed}, method {method}: {now} now, {then} published"
