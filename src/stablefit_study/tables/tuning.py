"""Tuning: how often each design keeps its margin on the true plant, and at what cost in speed."""

from itertools import product

import numpy as np
import pandas as pd

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table, aim

_NONE = "The study has no such scenario."
#: A peak this far above the limit still counts as keeping it.
SLACK = 1.05
LABELS = {"posterior": "posterior", "mean_model": "mean model", "simc": "SIMC"}
_LEAST_SPEED = {"3%": 0.9, "15%": 0.75}
_SCORES = ("peak", "speed", "warned", "refused", "covered", "disagreement")


def loops(results: Results, stated: bool = False) -> pd.DataFrame:
    """A row for each PI controller, or for each `stated` PID.

    A run that failed counts as unstable, with no warning.
    """
    from stablefit_study.suites.tuning import DESIGNS, MS, STATED, method_name
    from stablefit_study.suites.tuning.kinds import EXPERIMENTS, NOISES

    frames = []
    for _, spec, part in results.scenarios("suite"):
        if spec["suite"]["name"] != "tuning" or not len(part):
            continue
        scores = {name: part.scores(name) for name in _SCORES if name in part.data}
        for design, experiment, noise in product(
            [STATED] if stated else DESIGNS, EXPERIMENTS, NOISES
        ):
            method = method_name(design, experiment, noise)
            frame = pd.DataFrame(
                {name: table.get(method) for name, table in scores.items()}, part.data.seed.values
            )
            labels = {"design": design, "experiment": experiment, "noise": f"{noise:.0%}"}
            frames.append(frame.assign(kind=spec["suite"]["kind"], **labels))
    columns = [*_SCORES, "kind", "design", "experiment", "noise"]
    found = (pd.concat(frames) if frames else pd.DataFrame()).reindex(columns=columns)
    found = found.astype(dict.fromkeys(_SCORES, float))
    found.loc[found["refused" if stated else "speed"].isna(), ["peak", "speed"]] = np.inf, 0.0
    return found.assign(kept=found.peak <= SLACK * MS, unstable=np.isinf(found.peak))


def designs(results: Results) -> Table:
    rows: list[Row] = [
        {
            "noise": noise,
            "design": LABELS[str(design)],
            "runs": len(part),
            "kept": float(part.kept.mean()),
            "speed": float(part.speed.median()),
            "worst stable peak": float(part.peak[~part.unstable].max()),
            "unstable": int(part.unstable.sum()),
            "refused": int(part.refused.sum()),
        }
        for noise, level in loops(results).groupby("noise", sort=False)
        for design, part in level.groupby("design", sort=False)
    ]
    caption = (
        "PI gains for a peak sensitivity of 1.6. Kept is the share of runs in which the true "
        "plant's peak is at most 1.68; a refusal does not count as kept. Speed is the median "
        "integral gain over the best for the true plant."
    )
    return Table(caption, rows, _NONE)


def cases(results: Results) -> Table:
    own, rows = loops(results).query("design == 'posterior'"), []
    for column in ("experiment", "kind"):
        for name, group in own.groupby(column, sort=False):
            row: dict[str, object] = {"case": name}
            for noise, part in group.groupby("noise", sort=False):
                row[f"kept at {noise}"] = float(part.kept.mean())
                row[f"speed at {noise}"] = float(part.speed.median())
            rows.append(row | {"warned": float(group.warned.mean())})
    return Table("The design over the posterior, by experiment and by kind of plant.", rows, _NONE)


def forms(results: Results) -> Table:
    from stablefit_study.suites.tuning import BUILDS

    rows: list[Row] = []
    for experiment, group in loops(results, stated=True).groupby("experiment", sort=False):
        form, period, filter_time = BUILDS[str(experiment)]
        row: dict[str, object] = {"form": form, "period": period, "experiment": experiment}
        row["filter"] = "td / 10" if filter_time is None else f"{filter_time:g}"
        for noise, part in group.groupby("noise", sort=False):
            row[f"kept at {noise}"] = float(part.kept.mean())
        row["median peak"] = float(group.peak.median())
        rows.append(
            row | {"unstable": int(group.unstable.sum()), "refused": int(group.refused.sum())}
        )
    caption = "PID gains within a stated form, period and filter. Times are in samples of the log."
    return Table(caption, rows, _NONE)


def margins(results: Results) -> Table:
    own, rows = loops(results).query("design == 'posterior'"), []
    for noise, part in own.groupby("noise", sort=False):
        text = f"{noise} noise: share of runs with the peak within 5% of the limit"
        rows.append(aim(text, part.kept.mean(), at_least=0.9))
        text = f"{noise} noise: median integral gain over the best"
        rows.append(aim(text, part.speed.median(), at_least=_LEAST_SPEED[str(noise)]))
    for noise, part in loops(results, stated=True).groupby("noise", sort=False):
        text = f"{noise} noise: share kept, for PID within a stated form, period and filter"
        rows.append(aim(text, part.kept.mean(), at_least=0.9))
    if len(own):
        silent = (own.unstable & (own.warned != 1)).sum()
        rows.append(aim("loops that are unstable without a warning", silent, at_most=0))
        text = "largest relative difference from python-control's margins, on the true loops"
        rows.append(aim(text, own.disagreement.max(), at_most=0.02))
        text = "share of the true gain and phase margins in their 90% intervals"
        rows.append(aim(text, own.covered.mean(), at_least=0.8))
    return Table("The aims for the design over the posterior.", rows, _NONE)
