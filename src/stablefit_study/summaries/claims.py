"""The paper's five claims, each with a criterion that decides it from the results."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stablefit_study.summaries.results import PAPER_METHODS, Results
from stablefit_study.summaries.statistics import share_interval, sign_test

HOLDS, PARTLY, FAILS, UNTESTED = "holds", "holds in part", "does not hold", "not tested"
#: Median radii closer than this are a tie: it is the LMI solver's accuracy.
_TIE = 1e-5
CLAIMS = {
    "About 3% of the estimates are unstable": "the 95% interval meets 2.5 to 3.5%",
    "All are stabilised": "every model of the four methods has all roots inside the circle",
    "ML+PF and the posterior mean have poles nearest the circle": (
        "their median radii exceed the other two's by 1e-5; in part if either is that near the top"
    ),
    "The posterior mean is significantly best": "sign tests against each, at 1% after Bonferroni",
    "Prediction is comparable": "the four median fits lie within 2 points",
}


@dataclass(frozen=True)
class Verdict:
    verdict: str
    evidence: str


def judge(
    results: Results, horizon: int | None = None, stand_ins: Mapping[str, str] | None = None
) -> list[Verdict]:
    """A verdict for each of `CLAIMS`. `stand_ins` replace some of the paper's methods."""
    unstable = results.unstable
    share = share_interval(len(unstable), len(results))
    first = Verdict(
        HOLDS if share.low <= 0.035 and share.high >= 0.025 else FAILS,
        f"{len(unstable)} of {len(results)}: {share.value:.1%} "
        f"({share.low:.1%} to {share.high:.1%})",
    )
    methods = [(stand_ins or {}).get(method, method) for method in PAPER_METHODS]
    if not set(methods) <= set(unstable.methods):
        reason = "not all four methods ran" if len(unstable) else "no run was unstable"
        return [first, *[Verdict(UNTESTED, reason)] * 4]

    def medians(name: str, form: str, lags: int | None = None) -> tuple[list[float], str]:
        values = [unstable.median(name, method, lags) for method in methods]
        return values, ", ".join(f"{m} {v:{form}}" for m, v in zip(methods, values, strict=True))

    stable = int((unstable.scores("spectral_radius")[methods] < 1).to_numpy().sum())
    (lmi, ml_pf, mode, mean), radii = medians("spectral_radius", ".7f")
    nearest = PARTLY if max(ml_pf, mean) >= max(lmi, mode) - _TIE else FAILS
    errors = unstable.scores("error", horizon)
    p_value = 3 * max(sign_test(errors[methods[-1]], errors[other])[1] for other in methods[:-1])
    fits, fit_text = medians("prediction_fit", ".1f")
    return [
        first,
        Verdict(
            HOLDS if stable == 4 * len(unstable) else FAILS, f"{stable} of {4 * len(unstable)}"
        ),
        Verdict(HOLDS if min(ml_pf, mean) > max(lmi, mode) + _TIE else nearest, radii),
        Verdict(
            HOLDS if p_value < 0.01 else FAILS,
            f"{medians('error', '.2f', horizon)[1]}; p = {min(p_value, 1):.1g}",
        ),
        Verdict(
            HOLDS if np.ptp(fits) <= 2 else FAILS,
            f"{fit_text}; true predictor {np.median(unstable.data.true_fit):.1f}",
        ),
    ]
