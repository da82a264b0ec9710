"""Plants: accuracy against the floor, the numbers that engineers read off, and the warnings."""

from collections.abc import Collection

import numpy as np

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table, aim

_NONE = "The study has no such scenario."
_OVER_THE_FLOOR, _COVERAGE = 2.0, (0.85, 0.97)


def parts_with(results: Results, score: str, method: str = "auto") -> dict[str, Results]:
    """The runs of each kind of this suite in which a method has a score."""
    return {
        spec["suite"]["kind"]: part
        for _, spec, part in results.scenarios("suite")
        if spec["suite"]["name"] == "plants" and not np.isnan(part.median(score, method))
    }


def _values(parts: Collection[Results], score: str, method: str = "auto") -> np.ndarray:
    return np.concatenate([[], *(part.scores(score)[method].to_numpy() for part in parts)])


def _mean(values: np.ndarray) -> float:
    """A run that failed has no score, and is left out."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def kinds(results: Results) -> Table:
    rows: list[Row] = []
    for kind, part in parts_with(results, "error", "floor").items():
        error, floor = part.median("error", "auto"), part.median("error", "floor")
        rows.append(
            {
                "kind": kind,
                "runs": len(part),
                "defaults": error,
                "floor": floor,
                "over the floor": error / floor,
                "target": "met" if error <= _OVER_THE_FLOOR * floor else "missed",
                "worst run": float(_values([part], "error").max()),
                "direct": part.median("error", "direct"),
                "gain covered": _mean(_values([part], "covered")),
                "structured": _mean(_values([part], "structured")),
                "unstable or failed": part.unstable_models("auto") + part.count("auto"),
            }
        )
    caption = (
        "The median relative error of the step response. The floor is least squares that starts at "
        "the truth and knows the structure, the dead times, the noise and the damage; the target "
        "is twice its error. Then the shares of runs whose 90% interval holds the true gain, and "
        "in which the defaults took the structured model alone."
    )
    return Table(caption, rows, _NONE)


def numbers(results: Results) -> Table:
    rows = []
    if sound := parts_with(results, "error", "floor").values():
        covered = _mean(_values(sound, "covered"))
        text = "share of true gains in their 90% interval, over all runs with a floor"
        rows += [aim(text, covered, at_least=_COVERAGE[0]), aim(text, covered, _COVERAGE[1])]
    for kind, part in parts_with(results, "dead_time").items():
        worst = np.max([_values([part], s) for s in ("gain", "time_constant", "dead_time")], axis=0)
        if kind == "lag_with_delay":
            text = f"{kind}: share of runs with gain, time constant and dead time all within 5%"
            rows.append(aim(text, float(np.mean(worst <= 0.05)), at_least=0.9))
    for kind, part in parts_with(results, "damping").items():
        for score, limit in (("frequency", 0.01), ("damping", 0.2)):
            text = f"{kind}: median relative error of the {score}, in the worse of two modes"
            rows.append(aim(text, part.median(score, "auto"), limit))
        text = f"{kind}: share of runs with no spurious mode"
        rows.append(aim(text, float(np.mean(_values([part], "spurious") == 0)), at_least=0.9))
    return Table("The aims for intervals, characteristics and modes.", rows, _NONE)


def warnings(results: Results) -> Table:
    from stablefit_study.suites.plants.imperfect import IMPERFECT
    from stablefit_study.suites.plants.kinds import DAMAGED, MISLEADING
    from stablefit_study.suites.plants.loops import LOOPS, MISLEADING_LOOPS

    parts = parts_with(results, "warned")
    unsound = MISLEADING | DAMAGED | IMPERFECT | MISLEADING_LOOPS
    loops = {kind: [part] for kind, part in parts.items() if kind in LOOPS | MISLEADING_LOOPS}
    misleading = {kind: [part] for kind, part in parts.items() if kind in MISLEADING}
    groups = {
        **misleading,
        "all misleading kinds": [part for (part,) in misleading.values()],
        **loops,
        "all running loops": [part for (part,) in loops.values()],
        "all damaged kinds": [part for kind, part in parts.items() if kind in DAMAGED],
        "all sound kinds": [p for kind, p in parts.items() if kind not in unsound],
    }
    limited = {"all misleading kinds": "silently wrong", "all sound kinds": "warned"}
    limited["all running loops"] = "silently wrong"
    rows = []
    for name, group in groups.items():
        if not group:
            continue
        shares = {"warned": _mean(_values(group, "warned"))}
        if "silently_wrong" in results.data:
            shares["silently wrong"] = _mean(_values(group, "silently_wrong"))
        row: dict[str, object] = {"kind": name, "runs": sum(map(len, group)), **shares}
        if name in limited:
            row["target"] = "met" if shares[limited[name]] <= 0.05 else "missed"
        rows.append(row)
    caption = (
        "Shares of runs. One is silently wrong if a true gain is outside its interval and more "
        "than 5% away, with no warning. At most 5% of the misleading runs and of the loops may be, "
        "and at most 5% of the sound ones may get a warning."
    )
    return Table(caption, rows, _NONE)


def imperfect(results: Results) -> Table:
    from stablefit_study.suites.plants.imperfect import IMPERFECT

    rows = [
        {
            "kind": kind,
            "runs": len(part),
            "gain covered": _mean(_values([part], "covered")),
            "error of the gain": part.median("gain", "auto"),
            "error of the step response": part.median("error", "auto"),
            "warned": _mean(_values([part], "warned")),
            "silently wrong": _mean(_values([part], "silently_wrong")),
        }
        for kind, part in parts_with(results, "covered").items()
        if kind in IMPERFECT
    ]
    caption = (
        "Kinds that break an assumption a little: the share of runs whose 90% interval holds the "
        "true gain, median relative errors, and the shares warned and silently wrong."
    )
    return Table(caption, rows, _NONE)


def curves(results: Results) -> Table:
    rows: list[Row] = []
    for kind, part in parts_with(results, "run_error", "curves").items():
        ours, floor, linear = (part.median("run_error", m) for m in ("curves", "floor", "auto"))
        text = f"{kind}: median error of a run ({ours:.2%}, linear {linear:.1%}) over the floor's"
        rows.append(aim(text, ours / floor, _OVER_THE_FLOOR))
        text = f"{kind}: share of runs in which the default names the right curve"
        rows.append(aim(text, _mean(_values([part], "named")), at_least=0.8))
    linear_kinds = parts_with(results, "error", "floor").values()
    if linear_kinds and "called_nonlinear" in results.data:  # earlier releases had no such score
        called = _mean(_values(linear_kinds, "called_nonlinear"))
        rows.append(aim("linear kinds: share of runs that are called nonlinear", called, 0.05))
    for kind, part in parts_with(results, "error", "curves").items():
        ours, linear = (_mean(_values([part], "error", m)) for m in ("curves", "auto"))
        text = f'{kind}: mean error with nonlinear="auto" over the default\'s'
        rows.append(aim(text, ours / linear, 1.1))
    return Table("The aims for static curves. The floor knows the curve's form.", rows, _NONE)
