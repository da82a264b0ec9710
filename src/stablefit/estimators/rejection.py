"""Restriction to what is known by rejection, which serves any estimator's posterior.

The draws that disagree are left out, and so are such members of the estimate. Where that would
leave too few, `shifting` may first condition them on the known gains. In an average of several
candidates, each one's share is multiplied by the part of its posterior that is kept, as Bayes's
rule has it. `limits[output][input]` holds what is known of each pair.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stablefit._typing import Mask
from stablefit.analysis.conformity import Conformity, Table, for_outputs
from stablefit.analysis.findings import FALLBACK, Finding
from stablefit.analysis.summary import Precomputed
from stablefit.dynamics.mixture import Mixture
from stablefit.dynamics.systems import Systems
from stablefit.estimators import constants
from stablefit.estimators.candidate import CannotHonour, Rival
from stablefit.estimators.posterior import Posterior
from stablefit.estimators.shifting import shifted

#: The draws on which a rival is tried.
_TRIAL_DRAWS = 32
_LOST_PART = Finding(
    FALLBACK, "note", "A model was taken out of the average, since it disagrees with what is known."
)


class _Kept(NamedTuple):
    """What is left of a candidate or an average, and the factor on its posterior probability."""

    estimate: Systems
    draws: Systems
    share: float
    lost_part: bool = False


def possible_part(posterior: Posterior, limits: Table, is_last: bool = False) -> Posterior | None:
    """The posterior without what the `limits` rule out.

    None if that would take a candidate's point estimate, or too many of its draws. If this
    `is_last` check, fewer draws suffice, and an average goes on without such a candidate.
    """
    if not posterior.spectral_radius < 1:
        return None  # An unstable model has no gain, nor any other of these numbers.
    draws = posterior.draws()
    rejection = _Rejection(posterior.rows_used, posterior.max_radius, is_last)
    kept = rejection.apply(posterior.systems, draws, limits)
    if kept is None:
        return None
    if kept.estimate is not posterior.systems:
        posterior = replace(posterior, spectral_radius=kept.estimate.radius())
    if len(kept.draws) < len(draws) and "draws" in posterior.diagnostics:
        diagnostics = {**posterior.diagnostics, "draws": float(len(kept.draws))}
        posterior = replace(posterior, diagnostics=diagnostics)
    findings = (*posterior.findings, _LOST_PART) if kept.lost_part else posterior.findings
    return replace(
        posterior, systems=kept.estimate, draws=Precomputed(kept.draws), findings=findings
    )


def can_honour(rival: Rival, limits: Table) -> bool:
    """Whether enough of a rival's posterior agrees with the `limits`, or can be made to."""
    try:
        return possible_part(rival.restrict(_TRIAL_DRAWS), limits) is not None
    except CannotHonour:
        return False


@dataclass(frozen=True)
class _Rejection:
    """For a fit of so many `rows`. The other fields are as in `Posterior` and `possible_part`."""

    rows: int
    max_radius: float
    is_last: bool

    def apply(self, estimate: Systems, draws: Systems, limits: Table) -> _Kept | None:
        if isinstance(estimate, Mixture) and isinstance(draws, Mixture):
            return self._in_parts(estimate, draws, limits)
        if kept := self._in_one(estimate, draws, limits, constants.MIN_POSSIBLE_SHARE):
            return kept
        min_share = constants.MIN_CHECKED_SHARE if self.is_last else constants.MIN_POSSIBLE_SHARE
        moved = shifted(estimate, draws, limits, self.max_radius)
        if moved and (kept := self._in_one(moved.estimate, moved.draws, limits, min_share)):
            return kept._replace(share=kept.share * moved.likelihood)
        return self._in_one(estimate, draws, limits, min_share) if self.is_last else None

    def _in_one(
        self, estimate: Systems, draws: Systems, limits: Table, min_share: float
    ) -> _Kept | None:
        conformity = Conformity(limits, draws, self.rows)

        def agree(systems: Systems) -> Mask:
            return np.asarray(conformity.of(systems).all((1, 2)))

        point = estimate.point_estimate
        if len(point) == 1 and not agree(point).all():
            return None
        of_draws = agree(draws)
        of_estimate = of_draws if estimate is draws else agree(estimate)
        share = float(draws.weights @ of_draws / draws.weights.sum())
        if min(share, float(estimate.weights @ of_estimate)) < min_share:
            return None
        kept = _members(draws, of_draws)
        return _Kept(kept if estimate is draws else _members(estimate, of_estimate), kept, share)

    def _in_parts(self, estimate: Mixture, draws: Mixture, limits: Table) -> _Kept | None:
        parts, rows, is_unchanged = [], [], True
        for one, of_draws, shares in zip(estimate.parts, draws.parts, draws.shares, strict=True):
            kept = self.apply(one, of_draws, for_outputs(limits, shares > 0))
            if kept is None and not self.is_last:
                return None
            is_unchanged &= kept is not None and kept.estimate is one and kept.draws is of_draws
            if kept is not None:
                parts.append(kept)
                rows.append(shares * kept.share)
        if is_unchanged:
            return _Kept(estimate, draws, 1.0)
        totals = np.sum(rows, axis=0)
        if not totals.all():
            return None
        return _Kept(
            Mixture.of([part.estimate for part in parts], rows / totals, len(estimate)),
            Mixture.of([part.draws for part in parts], rows / totals, len(draws)),
            float(totals.min()),
            lost_part=len(parts) < len(draws.parts),
        )


def _members(systems: Systems, is_kept: Mask) -> Systems:
    if is_kept.all():
        return systems
    weights = systems.weights[is_kept]
    return systems.take(np.flatnonzero(is_kept), weights / weights.sum())
