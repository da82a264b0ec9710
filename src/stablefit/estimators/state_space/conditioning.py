"""An output-error model, conditioned on known gains and direct terms.

Given the nonlinear parameters θ (the poles and C), the gains q = D + C (I − A)⁻¹ B are linear in B
and D, whose posterior is Gaussian. So each draw of the whole posterior is carried within the bounds
in three steps:

1. Its gains get a new place q* in their truncated Gaussian.
2. θ follows by its regression on the gains over the draws, as in `shifting`.
3. At that θ, B and D are conditioned on q = q* exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.dynamics.state_spaces import StateSpaceSystems
from stablefit.estimators.constants import CONTRADICTING_SIGMAS, DRAWS_PER_SHIFTED_GAIN
from stablefit.estimators.shifting import GainTransport
from stablefit.estimators.state_space.assembly import assemble
from stablefit.estimators.state_space.candidate import StateSpace
from stablefit.estimators.state_space.draws import draw_output_error
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.numerics import truncated

Member = tuple[OutputError, Array]
#: The least number of draws on which the regression is made.
_MIN_PILOT_DRAWS = 64


def conditioned_state_space(rival: StateSpace) -> StateSpace:
    """The model under the request's knowledge, if any of that is linear in B and D."""
    result = ConditionedStateSpace(*(getattr(rival, field.name) for field in fields(rival)))
    return result if result.is_bounded.any() else rival


@dataclass(frozen=True, eq=False)
class ConditionedStateSpace(StateSpace):
    """Its estimate is the posterior's median, and its evidence pays for the restriction."""

    @cached_property
    def is_bounded(self) -> Mask:
        """Which gains and direct terms, (ny, nu, 2), are both bounded and free to move."""
        is_bounded = np.asarray(np.isfinite(self._ranges).any(-1))
        if is_bounded.any():
            is_bounded[..., 0] &= ~super().likeliest.integrates
            is_bounded &= _rows(self.optimum).any(-1)
        return is_bounded

    @property
    def is_contradicted(self) -> bool:
        return self._transport.is_contradicted

    @cached_property
    def log_evidence(self) -> Array:
        """Less the likelihood that is lost at the best possible gains, shared among the outputs."""
        rows = np.maximum(self.optimum.setting.known.sum(1), 1)
        return np.asarray(super().log_evidence - self._transport.distance**2 / 2 / rows.sum())

    @property
    def likeliest(self) -> StateSpaceSystems:
        return assemble([self._centre], self._noise, self.frame, self.operating_point)

    def refit(self, held_out: Sequence[Mask]) -> tuple[StateSpaceSystems, Array]:
        """As without knowledge, and then with B and D conditioned on the estimate's gains."""
        model = self._refitted(held_out)
        member = model, self._with_gains(model, model.linear, self._gains(*self._centre))
        systems = assemble([member], self._noise, self.frame, self.operating_point)
        return systems, np.zeros(systems.outputs)

    def _members(self, draws: int) -> tuple[Iterator[Member], bool]:
        members, uses_chain = super()._members(draws)
        return (self._moved(*member) for member in members), uses_chain

    @cached_property
    def _ranges(self) -> Array:
        """The standardised bounds of each gain and direct term, (ny, nu, 2, 2)."""
        limits = self.request.limits(self.record)
        ranges = np.array([[[pair.gain, pair.direct_term] for pair in row] for row in limits])
        scale = self.frame.input_scale / self.frame.output_scale[:, None]
        return np.asarray(ranges * scale[..., None, None])

    @cached_property
    def _pilots(self) -> tuple[Array, Array]:
        """The bounded quantities and θ of some draws of the whole posterior."""
        count = max(_MIN_PILOT_DRAWS, 2 * DRAWS_PER_SHIFTED_GAIN * int(self.is_bounded.sum()))
        members, _ = draw_output_error(
            self.optimum, count, np.random.default_rng(self.request.seed)
        )
        gains, at = zip(*((self._gains(*member), member[0].at) for member in members), strict=True)
        return np.array(gains), np.array(at)

    @cached_property
    def _transport(self) -> GainTransport:
        return GainTransport(self._pilots[0], self._ranges[self.is_bounded])

    @cached_property
    def _slopes(self) -> Array:
        return self._transport.slopes(self._pilots[1])

    @cached_property
    def _centre(self) -> Member:
        return self._moved(self.optimum, self.optimum.linear)

    def _moved(self, model: OutputError, linear: Array) -> Member:
        transport, gains = self._transport, self._gains(model, linear)
        (target,) = transport.targets(gains[None])
        # Far outside the draws the regression means nothing, so B and D take up the rest.
        reach = 2 * CONTRADICTING_SIGMAS * transport.spread
        change = np.clip(target - gains, -reach, reach) @ self._slopes
        moved = model.moved(np.clip(model.at + change, *model.box)) or model
        return moved, self._with_gains(moved, moved.linear + linear - model.linear, target)

    def _gains(self, model: OutputError, linear: Array) -> Array:
        return np.asarray(_rows(model)[self.is_bounded] @ linear)

    def _with_gains(self, model: OutputError, linear: Array, target: Array) -> Array:
        """The likeliest change of the `linear` coefficients that gives these gains."""
        root = (model.draw_linear(np.eye(len(linear))) - model.linear).T
        rows = _rows(model)[self.is_bounded]
        for _ in range(2):  # The second pass removes the rounding error of the first.
            change = target - rows @ linear
            linear = linear + root @ truncated.nearest(rows @ root, change, change)
        return linear


def _rows(model: OutputError) -> Array:
    """The derivatives of the gains and direct terms in B and D, (ny, nu, 2, size)."""
    setting, order = model.setting, model.order
    outputs, inputs, size = len(model.C), len(setting.u), len(model.linear)
    A = np.zeros((order, order))
    for block, states in zip(model.blocks, model.block_states, strict=True):
        A[states, states] = block.A
    settled = np.linalg.solve(np.eye(order) - A.T, model.C.T).T
    places_of_B, places_of_D = (places.astype(int) for places in model.split(np.arange(size)))
    rows = np.zeros((outputs, inputs, 2, size))
    for source in range(inputs):
        rows[:, source, 0, places_of_B[:, source]] = settled
    for column, source in enumerate(np.flatnonzero(setting.direct).tolist()):
        every_output = np.arange(outputs)
        rows[every_output, source, 0, places_of_D[:, column]] = 1
        rows[every_output, source, 1, places_of_D[:, column]] = setting.lags[source] == 0
    return rows
