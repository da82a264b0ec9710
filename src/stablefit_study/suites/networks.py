"""Networks: how well the responses and the links are found, and whether a record's halves agree.

`direct` has one scale for all the other channels. `var` is least squares with its order by BIC, and
`least_squares` has the order given: for a simulated network, the true one.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import stablefit
from stablefit._typing import Array, Mask
from stablefit.dynamics.systems import Past, Systems
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.numerics.roots import largest_radius
from stablefit_study.peers.granger_tests import tested_var
from stablefit_study.suites import Outcome, Score
from stablefit_study.systems import networks

KINDS = {
    "sparse": networks.sparse,
    "dense": networks.dense,
    "independent": networks.independent,
    "halves": None,
}
_COUNT = (0.02, 2.0)
SCORES = {
    "error": "relative error of the impulse responses to all innovations",
    "spectral_radius": "largest pole modulus",
    "sparse": "1 if the sparse prior was taken",
    "ranking": Score("area under the ROC curve for the links", worst=0.0),
    "pairs": "directed pairs of channels",
    "links": "pairs that are truly linked",
    "claimed": Score(
        "pairs above probability 0.9, or at a false discovery rate of 10%", tolerance=_COUNT
    ),
    "false_claims": Score("claimed pairs with no link", tolerance=_COUNT),
    "denied": Score("pairs below probability 0.1", tolerance=_COUNT),
    "false_denials": Score("denied pairs with a link", tolerance=_COUNT),
    "strength_agreement": Score("rank correlation of the halves' Granger strengths", worst=-1.0),
    "claim_agreement": Score("Cohen's kappa of the halves' claims", -1.0, (0.02, 0.02)),
    "claimed_share": "share of the pairs that a half claims",
    "prediction_fit": "one-step fit on the other half, in percent",
}
_LAGS = 100
_LIKELY, _UNLIKELY = 0.9, 0.1


@dataclass(frozen=True, eq=False)
class _Found:
    """One method's fit. The arrays hold the directed pairs, row by row."""

    ensemble: Systems
    scores: dict[str, float]
    evidence: Array
    strength: Array
    claimed: Mask
    denied: Mask | None = None


def run(
    kind: str,
    rng: np.random.Generator,
    *,
    channels: int,
    samples: int | None = None,
    record: Path | None = None,
    order: int | None = None,
) -> dict[str, Outcome]:
    """A simulated network of so many `samples`, or so many random `channels` of a `record`."""
    wiring = KINDS[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StablefitWarning)
        if wiring and samples:
            f = networks.network(wiring, rng, channels)
            return _against_truth(f, networks.simulate(f, rng, samples), order)
        if not wiring and record:
            y = stablefit.read(record).to_numpy(float)
            return _between_halves(y[:, np.sort(rng.permutation(y.shape[1])[:channels])], order)
    raise StablefitError(f"The kind {kind!r} needs {'samples' if wiring else 'a record'}.")


def _against_truth(f: Array, y: Array, order: int | None) -> dict[str, Outcome]:
    truth = networks.as_systems(f, np.zeros(f.shape[1])).mean_impulse(_LAGS)[1]
    linked = _pairs(np.abs(f).sum(0) > 0)

    def scored(ensemble: Systems) -> dict[str, float]:
        error = ensemble.mean_impulse(_LAGS)[1] - truth
        return {"error": float(np.linalg.norm(error) / np.linalg.norm(truth))}

    shared = stablefit.fit(y, method="direct", order=order)
    outcomes: dict[str, Outcome] = {
        "direct": scored(shared.ensemble) | {"spectral_radius": shared.spectral_radius}
    }
    for method, outcome in _fits(y, order, networks.ORDER).items():
        scores = outcome.scores | scored(outcome.ensemble)
        scores |= {"pairs": len(linked), "links": linked.sum(), "claimed": outcome.claimed.sum()}
        scores["false_claims"] = (outcome.claimed & ~linked).sum()
        if outcome.denied is not None:
            scores |= {
                "denied": outcome.denied.sum(),
                "false_denials": (outcome.denied & linked).sum(),
            }
        if linked.any() and not linked.all():
            wins = stats.mannwhitneyu(outcome.evidence[linked], outcome.evidence[~linked]).statistic
            scores["ranking"] = wins / (linked.sum() * (~linked).sum())
        outcomes[method] = {name: float(value) for name, value in scores.items()}
    return outcomes


def _between_halves(y: Array, order: int | None) -> dict[str, Outcome]:
    halves = np.array_split(y, 2)
    fits = [_fits(half, order, order) for half in halves]
    outcomes: dict[str, Outcome] = {}
    for method, first in fits[0].items():
        second = fits[1][method]
        shares = first.claimed.mean(), second.claimed.mean()
        by_chance = shares[0] * (1 - shares[1]) + shares[1] * (1 - shares[0])
        differing = (first.claimed != second.claimed).mean()
        held_out = (
            _one_step_fit(first.ensemble, halves[1]),
            _one_step_fit(second.ensemble, halves[0]),
        )
        outcomes[method] = {
            "spectral_radius": max(fit.scores["spectral_radius"] for fit in (first, second)),
            "strength_agreement": float(stats.spearmanr(first.strength, second.strength).statistic),
            "claim_agreement": float(1 - differing / by_chance) if by_chance else np.nan,
            "claimed_share": float(np.mean(shares)),
            "prediction_fit": float(np.mean(held_out)),
        }
    return outcomes


def _fits(y: Array, order: int | None, least_squares_order: int | None) -> dict[str, _Found]:
    model = stablefit.fit(y, order=order)
    links = model.connectivity(frequencies=[0])
    probability, strength = _pairs(links["probability"].values), _pairs(links["granger"].values)
    scores = {"spectral_radius": model.spectral_radius, "sparse": float(model.summary.sparse)}
    verdicts = probability > _LIKELY, probability < _UNLIKELY
    fits = {"auto": _Found(model.ensemble, scores, probability, strength, *verdicts)}
    for method, lags in (("var", None), ("least_squares", least_squares_order)):
        ensemble, statistic, p_value = tested_var(y, lags)
        claimed = stats.false_discovery_control(_pairs(p_value)) < 1 - _LIKELY
        scores = {"spectral_radius": largest_radius(ensemble.f)}
        fits[method] = _Found(ensemble, scores, _pairs(statistic), _pairs(statistic), claimed)
    return fits


def _pairs(matrix: Array) -> Array:
    return matrix[~np.eye(len(matrix), dtype=bool)]


def _one_step_fit(ensemble: Systems, y: Array) -> float:
    """The mean over the channels, past the rows whose history any method would lack."""
    none = np.zeros(0)
    past = Past(y, y[:, :0], y.mean(0), none, y.std(0), none, np.cov(y.T))
    predicted = ensemble.predict(past, 1)
    errors, y = (predicted - y)[_LAGS:], y[_LAGS:]
    return float(100 * (1 - np.sqrt((errors**2).mean(0)) / y.std(0)).mean())
