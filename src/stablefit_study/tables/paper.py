"""The paper's study: its unstable runs under each method."""

import numpy as np

from stablefit_study.summaries.claims import CLAIMS, judge
from stablefit_study.summaries.comparisons import paired_rows, reference_name
from stablefit_study.summaries.results import Results
from stablefit_study.summaries.statistics import median_interval
from stablefit_study.tables.formats import Table

_DIAGNOSTICS = {
    "hyper_acceptance": "hyperparameter chain: acceptance rate",
    "hyper_ess": "hyperparameter chain: effective draws",
    "hyper_rhat": "hyperparameter chain: R-hat",
    "stable_share": "predictor chain: share of stable proposals",
    "acceptance": "predictor chain: acceptance rate",
    "ess": "predictor chain: effective draws",
    "rhat": "predictor chain: R-hat",
    "error_se": "Monte Carlo standard error of the error",
}


def medians(results: Results) -> Table:
    unstable, rows = results.scenario("main").unstable, []
    measures = [(f"error, {lags} lags", "error", lags) for lags in results.settings["horizons"]]
    for label, name, horizon in [*measures, ("prediction fit, %", "prediction_fit", None)]:
        scores = unstable.scores(name, horizon)
        for method in unstable.methods:
            interval = median_interval(scores[method])
            rows.append(
                {
                    "measure": label,
                    "method": method,
                    "runs": len(unstable),
                    "failures": unstable.count(method),
                    "median": interval.value,
                    "low": interval.low,
                    "high": interval.high,
                }
            )
    return Table("Medians over the unstable runs, with 95% bootstrap intervals.", rows)


def comparisons(results: Results) -> Table:
    name = reference_name(results)
    reference = f"the {name}" if name == "posterior mean" else name
    caption = (
        f"Each method's error over {reference}'s, run by run, with a 95% bootstrap interval "
        "and a one-sided sign test."
    )
    rows = paired_rows(results.scenario("main").unstable)
    return Table(caption, rows, f"No run was unstable, or no other method ran beside {reference}.")


def diagnostics(results: Results) -> Table:
    unstable, rows = results.scenario("main").unstable, []
    for name, label in _DIAGNOSTICS.items():
        if "mcmc_mean" in unstable.methods and name in unstable.data:
            values = unstable.scores(name)["mcmc_mean"]
            summary = {"least": values.min(), "median": values.median(), "most": values.max()}
            rows.append({"quantity": label, "runs": int(np.sum(values.notna())), **summary})
    caption = "The two Markov chains, over the unstable runs."
    return Table(caption, rows, "No chain ran: no run was unstable, or the sampler is off.")


def claims(results: Results) -> Table:
    verdicts = zip(CLAIMS.items(), judge(results.scenario("main")), strict=True)
    rows = [
        {
            "claim": claim,
            "verdict": judgement.verdict,
            "found": judgement.evidence,
            "criterion": criterion,
        }
        for (claim, criterion), judgement in verdicts
    ]
    return Table("The paper's claims against these results. Figures by method are medians.", rows)
