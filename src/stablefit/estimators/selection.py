"""Step 3 of a fit: give each candidate model its share of each output.

A fit first estimates several *candidates*: a Box-Jenkins model, a regularised ARX model (the kernel
*predictor*), and output-error models in state space. A *rival* is a candidate that can be compared
with others. The model is their weighted average, and the weights, (candidates, ny), are the
*shares*. For each output they sum to 1.

The method is tempered Bayesian model averaging, and `weighing` has its formula. A share grows with
the rival's evidence (its marginal likelihood), and with the accuracy of its *free runs*, which are
simulations of held-out rows from the inputs alone. It shrinks if the rival has an implausibly large
gain, diverges past the record's end, or is biased by feedback. This module gathers those
ingredients from the rivals, and says in words what was chosen.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stablefit._progress import activity
from stablefit._typing import Array
from stablefit.analysis.findings import Finding
from stablefit.analysis.resonances import Resonance
from stablefit.estimators import constants, weighing
from stablefit.estimators.box_jenkins.output_fit import OutputFit
from stablefit.estimators.candidate import Candidate, Rival
from stablefit.estimators.linear_fits import LinearFits
from stablefit.estimators.ordering import ChannelOrder
from stablefit.estimators.posterior import Posterior
from stablefit.estimators.predictor.posteriors import ERROR_GROWTH
from stablefit.records.damage import Damage
from stablefit.records.record import Record

#: However small its share, a candidate is represented by this many pairs of draws.
_MIN_DRAW_PAIRS = 16


@dataclass(frozen=True, eq=False)
class Candidates:
    """What step 2 found: the candidates, and what was learnt about the record on the way.

    Attributes
    ----------
    record : Record
        As the `members` were fitted to it.
    draws : int
        How many draws the model is to have. It is 0 where a member has settled that itself.
    fits : LinearFits, optional
        What several members were made from, and are compared on.
    automatic : bool
        Whether they come from "auto", which averages. A named method keeps a single member.
    voters : tuple of Rival
        The members that have a say in the probability of stability, if they earn a share.
    witness : Rival, optional
        The predictor, which has a say whatever its share, since it alone can be unstable.
    channel_order : ChannelOrder, optional
        The order in which `record` has the caller's channels, if that is another.
    box_jenkins_fits : sequence of OutputFit
        For the test of linearity: one for each of the caller's outputs, or none.
    restored_damage : sequence of Damage
        Samples that `prepare` left out, but that an estimator could use after all.
    is_modal : bool
        Whether a modal model stands in for all other candidates.
    findings, resonances, network
        As in `Posterior`. They hold whichever members are kept.
    """

    members: tuple[Candidate, ...]
    record: Record
    draws: int = 0
    fits: LinearFits | None = None
    automatic: bool = False
    voters: tuple[Rival, ...] = ()
    witness: Rival | None = None
    channel_order: ChannelOrder | None = None
    box_jenkins_fits: Sequence[OutputFit] = ()
    restored_damage: Sequence[Damage] = ()
    is_modal: bool = False
    findings: tuple[Finding, ...] = ()
    resonances: tuple[Resonance, ...] = ()
    network: Callable[[], Posterior] | None = None


@dataclass(frozen=True, eq=False)
class Selection:
    """The `kept` candidates, with `shares` (kept, ny) that sum to 1 for each output."""

    candidates: Candidates
    kept: tuple[Candidate, ...]
    shares: Array
    #: Under "auto", the note on what was chosen and why.
    findings: tuple[Finding, ...] = ()


@activity("Weighing the candidates")
def weigh(candidates: Candidates) -> Selection:
    """Weigh the candidates by evidence and cross-validation, and keep those with a share."""
    members, fits = candidates.members, candidates.fits
    shares = np.ones((1, len(candidates.record.output_names)))
    if fits is None:
        return Selection(candidates, members, shares)

    rivals = [member for member in members if isinstance(member, Rival)]
    if len(rivals) > 1 and candidates.automatic:
        shares = _averaging_shares(fits, rivals, candidates.draws)
    elif len(rivals) > 1:
        shares = _shares_of_the_best(fits, rivals)
    kept = tuple(rival for rival, row in zip(rivals, shares, strict=True) if row.any())
    shares = shares[shares.any(1)]
    findings = (_describe_choice(fits, kept, shares),) if candidates.automatic else ()
    return Selection(candidates, kept, shares, findings)


def draws_for_share(shares: Array, draws: int) -> int:
    """How many of the model's `draws` a candidate with these `shares` (ny,) has to supply."""
    pairs = max(int(shares.max() * draws / 2) + 1, _MIN_DRAW_PAIRS)
    return min(draws, 2 * pairs)


def _averaging_shares(fits: LinearFits, rivals: Sequence[Rival], draws: int) -> Array:
    """The shares under "auto", (rivals, ny).

    The predictor's evidence is that of its unconstrained fit. If making it stable then ruins that
    fit, the evidence is corrected, and all are weighed again.
    """
    shares, predictor = _shares_unless_explained(fits, rivals), fits.predictor
    if predictor is None or not (row := shares[rivals.index(predictor)]).any():
        return shares
    stabilised = predictor.restrict(draws_for_share(row, draws))
    if ERROR_GROWTH not in stabilised.diagnostics:
        return shares
    corrected = replace(predictor, error_growth=stabilised.diagnostics[ERROR_GROWTH])
    rivals = [corrected if rival is predictor else rival for rival in rivals]
    return _shares_unless_explained(fits, rivals)


def _shares_unless_explained(fits: LinearFits, rivals: Sequence[Rival]) -> Array:
    """The Box-Jenkins model, which is the first rival, has the outputs that it explains."""
    if fits.is_explained:
        return _all_to(0, rivals, fits.record)
    return _shares(fits, rivals, fits.adequacy)


def _shares_of_the_best(fits: LinearFits, rivals: Sequence[Rival]) -> Array:
    """For a named method: all goes to the first rival that weighs over half as much as any."""
    weights = _shares(fits, rivals).sum(1)
    return _all_to(int(np.argmax(weights > weights.max() / 2)), rivals, fits.record)


def _all_to(winner: int, rivals: Sequence[Rival], record: Record) -> Array:
    shares = np.zeros((len(rivals), len(record.output_names)))
    shares[winner] = 1
    return shares


def _shares(fits: LinearFits, rivals: Sequence[Rival], adequacy: Array | float = 0.0) -> Array:
    """Apply `weighing.shares`. With no input there are no free runs, and the evidence decides.

    `errors` (rivals, rows, ny) are those of the held-out runs, `gains` (rivals, ny, nu) the step
    responses at the record's length, and `penalty` (rivals, ny) the log odds against diverging
    runs. All are in units of the channels' spreads.
    """
    record = fits.compared_record
    inputs, outputs = len(record.input_names), len(record.output_names)
    errors, penalty, gains = None, np.zeros(1), np.zeros((len(rivals), outputs, 0))
    if inputs:
        folds = fits.folds
        errors = np.array([folds.errors(rival) for rival in rivals])
        extrapolations = folds.extrapolations(rivals)
        penalty = weighing.extrapolation_penalty(errors, extrapolations, folds.output_range)
        lags = max(len(part.y) for part in record.segments)
        gains = np.array([rival.likeliest.plant_impulses(lags)[0].sum(0) for rival in rivals])
        gains *= folds.scaling.spread[:inputs] / folds.output_spread[:, None]

    has_noise_model = np.array([rival.has_noise_model for rival in rivals])
    log_prior = weighing.log_prior([rival.method for rival in rivals], gains, has_noise_model)
    for row, rival in zip(log_prior, rivals, strict=True):
        row -= constants.FEEDBACK_BIAS_COST * rival.feedback_bias**2
        row -= constants.RESTING_INTEGRATOR_COST * fits.integrates_at_rest(rival)
    # Each rival gives its evidence per row, since they do not all use the same rows.
    log_evidence = np.array([rival.log_evidence for rival in rivals]) * fits.compared_samples
    return weighing.shares(log_evidence, errors, log_prior - penalty, has_noise_model, adequacy)


def _describe_choice(fits: LinearFits, kept: Sequence[Rival], shares: Array) -> Finding:
    output = 0 if len(fits.record.output_names) == 1 else None
    if len(kept) == 1:
        headline = f"auto chose {kept[0].describe(output)}."
        return Finding("choice", "note", headline, _reason_for_one_model(fits))
    ranked = sorted(zip(shares.mean(1), kept, strict=True), key=lambda pair: -pair[0])
    parts = "; ".join(f"{share:.0%} {rival.describe(output)}" for share, rival in ranked)
    headline = f"auto chose an average of {len(kept)} models, since none alone explains the record."
    return Finding("choice", "note", headline, f"By evidence and held-out runs: {parts}.")


def _reason_for_one_model(fits: LinearFits) -> str:
    if fits.request.needs_predictor:
        return "An order, a kernel or a sparse prior was asked for, and those belong to it."
    if fits.box_jenkins and fits.is_explained:
        return "It explains the record, and no richer model has more evidence."
    if fits.box_jenkins and fits.request.known:
        return "It leads among the models that can be held to what is known."
    if fits.box_jenkins:
        return "It leads in evidence and held-out runs."
    if not fits.record.input_names and len(fits.record.output_names) > 1:
        return "It alone describes how outputs drive one another."
    return (
        "The record is too short or has too many channels for the structured search, so no "
        "long dead time was looked for. Give one as delay."
    )
