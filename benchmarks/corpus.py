"""The corpus of the study `measured`, and the defaults' CPU time on it."""

import os
import pickle
import subprocess
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import click

from benchmarks.releases import RELEASE, ROOT, checked_out
from benchmarks.rows import Row
from stablefit._typing import Array
from stablefit_study.config.resolution import load_yaml, merged, resolve
from stablefit_study.peers import interpreter, jax_sysid
from stablefit_study.runs.run_data import Trial, mean_fit, unpack_trials
from stablefit_study.stages.windows import cut_windows

_CONFIG = merged(*(load_yaml(ROOT / f"config/{name}.yaml") for name in ("config", "measured")))
_STUDY = resolve(_CONFIG, load_yaml(ROOT / "workflow/schemas/config.schema.yaml"))
_RECORDS = {
    name: spec["record"] for name, spec in _STUDY.scenarios.items() if spec["record"].get("corpus")
}
record_option = click.option(
    "--record",
    "records",
    multiple=True,
    type=click.Choice(list(_RECORDS)),
    help="Take only this record of the corpus; may be repeated.",
)


def trials(names: Collection[str] = ()) -> dict[str, Trial]:
    """The named records, or all, from the folder that STABLEFIT_DATA names."""
    folder, found = Path(os.getenv("STABLEFIT_DATA", ".")), {}
    for name in names or _RECORDS:
        record = _RECORDS[name]
        paths = [folder / record[key] for key in ("path", "inputs_path") if key in record]
        if absent := [path.name for path in paths if not path.exists()]:
            raise click.ClickException(f"{absent[0]} is not in the folder STABLEFIT_DATA names.")
        (found[name],) = unpack_trials(cut_windows(paths[0], [0], record, *paths[1:]))
    return found


def fit_apart(
    records: Sequence[tuple[Array, Array]], root: Path = ROOT, **environment: str
) -> list[dict[str, Any]]:
    """What `free_run.py` makes of each (y, u), in one new process with the source under `root`."""
    answer = subprocess.check_output(
        [sys.executable, "-P", Path(__file__).with_name("free_run.py")],
        input=pickle.dumps(records),
        env=os.environ | environment | {"PYTHONPATH": str(root / "src")},
    )
    return pickle.loads(answer)


def cpu_time(names: Collection[str] = ()) -> Iterator[Row]:
    """The three take turns on each record, so that a drift of the machine hits all alike."""
    if not (has_peer := bool(interpreter("jax_sysid"))):
        print(jax_sysid.ABSENT, file=sys.stderr)
    ours, release, error_ratios, over_peer = {}, {}, [], []
    with checked_out(RELEASE) as root:
        for name, trial in trials(names).items():
            errors = []
            for seconds, source in ((ours, ROOT), (release, root)):
                (result,) = fit_apart([(trial.y, trial.u_test)], source)
                seconds[name] = result["seconds"]
                errors.append(100 - mean_fit(trial.y_test[trial.test_start :], result["free_run"]))
            error_ratios.append(errors[0] / errors[1])
            print(f"{name}: {ours[name]:.3g} s; {RELEASE}: {release[name]:.3g} s", file=sys.stderr)
            if has_peer:
                over_peer.append((name, ours[name], _search_seconds(trial)))
    work = f"all {len(ours)} measured records, against {RELEASE}"
    yield Row(work, sum(ours.values()), sum(release.values()), "s", 1 / 3)
    median = sorted(ours, key=lambda name: ours[name] / release[name])[len(ours) // 2]
    yield Row("the record with the median ratio", ours[median], release[median], "s", 1 / 2)
    yield Row("their free-run errors, in the geometric mean", geometric_mean(error_ratios), 1, "")
    if over_peer:
        name, *seconds = max(over_peer, key=lambda row: row[1] / row[2])
        yield Row(
            f"the worst against jax-sysid's four sizes, {name.replace('_', ' ')}", *seconds, "s"
        )


def _search_seconds(trial: Trial) -> float:
    """With the compiling that each of its fits does, but not the start of JAX.

    The first fit in a process pays for that start. It has a size of its own, so that the others
    cannot reuse what it compiled.
    """
    _, *sizes = jax_sysid.identify(trial.without_gaps().y, trial.u, [3, *jax_sysid.STATES])
    return sum(each["seconds"] for each in sizes)
