"""Stage 6: every block of every scenario in one dataset."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from stablefit_study.runs.method_results import Status
from stablefit_study.runs.netcdf import described
from stablefit_study.runs.selection import is_unselected


def aggregate(blocks: Iterable[tuple[str, xr.Dataset]], scenarios: Mapping[str, Any]) -> xr.Dataset:
    """Join (scenario, block) pairs along `seed`.

    `seed` counts on from one scenario to the next, and `run` starts anew in each.
    """
    tables, notes, examples, count = [], [], [], 0
    for scenario, block in blocks:
        runs = block.seed.values
        shift, count = count - runs[0], count + len(runs)
        notes.append(_part(block, "note_").assign(note_seed=block.note_seed + shift))
        if "example_seed" in block:
            example = _part(block, "example_").assign(example_seed=block.example_seed + shift)
            examples.append((not block.eb_unstable.any(), example))
        unselected = is_unselected(runs, scenarios[scenario]["unselected"])
        table = block[[name for name in block if "seed" in block[name].dims]].assign(
            run=described("seed", runs, "the run's number within its scenario"),
            scenario=described("seed", [list(scenarios).index(scenario)] * len(runs), "position"),
            unselected=described("seed", unselected, "whether all methods ran, stable or not"),
        )
        tables.append(table.assign_coords(seed=runs + shift))

    methods = list(dict.fromkeys(method for table in tables for method in table.method.values))
    fill = {"status": np.int8(Status.NOT_RUN)}
    whole = xr.concat(
        [table.reindex({"method": methods}, fill_value=fill) for table in tables], "seed"
    )
    whole = whole[sorted(map(str, whole))].assign(xr.concat(notes, "note"))
    if examples:
        whole = whole.assign(
            min(examples, key=lambda pair: pair[0])[1].reindex({"method": methods})
        )
    whole["scenario"].attrs["description"] = "the run's scenario, as a position in scenario_name"
    return whole.assign_coords(scenario_name=list(scenarios), method=np.array(methods, str))


def _part(block: xr.Dataset, prefix: str) -> xr.Dataset:
    return block[[name for name in block if str(name).startswith(prefix)]]
