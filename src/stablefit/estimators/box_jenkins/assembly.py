"""From each output's Box-Jenkins fit to a sample of transfer-function models in the record's units.

The fit works on standardised channels, with numerators in powers of 1 − z⁻¹, a fractional delay and
perhaps a ramp. A *member* is one posterior draw of the whole model, and a *path* is one input's
transfer function. In `TransferSystems` a member is, for each output,

    y = level + Σ over the inputs  z^−lag · numerator(z) / sections(z) · (u − rest)  +  C / D · e

with a whole lag, and a denominator that is a product of monic *sections* of up to second order in
z⁻¹. `rest` is the input at which the output settles at `level`. To get there, the fraction of the
delay joins the numerator, the level moves to the operating point, and a ramp becomes a random walk
in the noise model.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.dynamics.constants import INITIAL_STATE_DEVIATION
from stablefit.dynamics.transfers import TransferSystems, section_roots
from stablefit.estimators.box_jenkins import constants
from stablefit.estimators.box_jenkins.draws import Draws
from stablefit.estimators.box_jenkins.known_paths import BoundedProblem, taps
from stablefit.estimators.box_jenkins.problems import Standardisation
from stablefit.estimators.box_jenkins.projection import Evaluation, noise_factors
from stablefit.estimators.box_jenkins.structure import Problem, Structure
from stablefit.numerics import sections

#: One draw of one output. For each field of `TransferSystems`, it has a list of arrays: one for
#: each path, one for each factor of the noise model, or the level alone.
Member = dict[str, list[Array]]
_MEMBER_FIELDS = [
    name for name, (dims, _) in TransferSystems.LAYOUT.items() if dims[:2] == ("member", "output")
]
#: The fields that hold factors of up to second order, and those that hold one number for each path.
_FACTOR_FIELDS = ("sections", "noise_zeros", "noise_poles")
_SCALAR_FIELDS = ("rest", "lag", "dead_time", "integrating")


def assemble(
    draws_by_output: list[list[Draws]], frame: Standardisation, operating_point: Array
) -> TransferSystems:
    """Put each output's `OutputFit.sample` together as models, of which the first is the likeliest.

    The outputs' draws are independent. `operating_point` (nu,) holds the inputs, in the record's
    units, at which the outputs' levels are stated.
    """
    members_by_output = []
    for output, by_structure in enumerate(draws_by_output):
        members = []
        for draws in by_structure:
            converter = _Converter(draws.optimum, frame, output, operating_point)
            members += [converter.member(structure, linear) for structure, linear in draws]
        members_by_output.append(members)

    arrays: dict[str, Any] = {name: _stacked(members_by_output, name) for name in _MEMBER_FIELDS}
    for name in _SCALAR_FIELDS:
        arrays[name] = arrays[name][..., 0]
    arrays["level"] = arrays["level"][..., 0, 0]
    count = len(members_by_output[0])
    best_fits = [by_structure[0].optimum for by_structure in draws_by_output]
    sample = TransferSystems(
        **arrays,
        weights=np.full(count, 1 / count),
        scales=np.array([_deviations(fit) for fit in best_fits]) * frame.output_scale[:, None],
        has_inputs=len(operating_point) > 0,
    )
    return replace(sample, likeliest=replace(sample.take(slice(1), np.ones(1)), likeliest=None))


def with_poles_inside(transfers: TransferSystems, limit: float) -> TransferSystems:
    """Shrink any poles that the stored coefficients put at or beyond the modulus `limit`.

    The sections are stable by construction, but rounding can split a double pole across the limit.
    """
    changed = {}
    for name in ("sections", "noise_poles"):
        factors = getattr(transfers, name).copy()
        shrinkage = 1e-10
        while (outside := np.abs(section_roots(factors)).max(-1) >= limit).any():
            factors[outside] *= (1 - shrinkage) ** np.arange(3)
            shrinkage *= 10
        changed[name] = factors
    transfers = replace(transfers, **changed)
    if transfers.likeliest:
        transfers = replace(transfers, likeliest=with_poles_inside(transfers.likeliest, limit))
    return transfers


class _Converter:
    """Converts the draws about one fitted structure to members in the record's units."""

    def __init__(
        self, optimum: Evaluation, frame: Standardisation, output: int, operating_point: Array
    ) -> None:
        self._optimum = optimum
        self._frame = frame
        self._output_level = frame.output_level[output]
        self._output_scale = frame.output_scale[output]
        self._operating_point = operating_point
        self._ramp_slope = optimum.coefficients[-1] if optimum.structure.ramp else 0.0
        self._mean_offset = _mean_offset(optimum, self._ramp_slope)
        self._decay = None if optimum.problem.input_count else _free_decay_numerator(optimum)

    def member(self, structure: Structure, linear: Array) -> Member:
        """Convert one draw: a `structure`, and its shared `linear` coefficients."""
        problem, frame = self._optimum.problem, self._frame
        member: Member = {name: [] for name in _MEMBER_FIELDS}
        member["noise_zeros"], member["noise_poles"] = noise_factors(problem, structure)

        # The level is standardised until the end, and so is the output's side of each gain.
        level = self._mean_offset
        if problem.offset and not structure.separate:
            level += linear[-2 if structure.ramp else -1]
        rest = self._operating_point.copy()
        gains, integrating_inputs = [], []
        for index, path in enumerate(structure.paths):
            factors = [sections.monic(part, problem.radius_of(part)) for part in path.sections]
            integrates = path.terms > 0 and _outlasts_record(factors, problem)
            if self._decay is None:
                coefficients = linear[self._optimum.blocks[0].paths[index].shared]
                if isinstance(problem, BoundedProblem):
                    limits = problem.limits[index]
                    may_integrate = limits.allows_integrator(coefficients[0])
                    integrates = may_integrate and (integrates or bool(limits.integrates))
                # The fit's factors have a gain of 1, and monic ones have the gain `sum`.
                monic_taps = taps(path, coefficients) * math.prod(map(sum, factors))
                numerator = monic_taps * self._output_scale / frame.input_scale[index]
                gains.append(coefficients[0] / frame.input_scale[index])
                level += gains[index] * (rest[index] - frame.input_level[index])
                if integrates and gains[index]:
                    integrating_inputs.append(index)
            else:
                numerator = self._decay * self._output_scale
            padded_factors = [[*factor, 0.0][:3] for factor in factors]
            member["numerator"].append(numerator)
            member["sections"].append(np.array(padded_factors).reshape(-1, 3))
            member["lag"].append(np.array([int(path.delay)]))
            member["dead_time"].append(np.array([path.dead_time]))
            member["integrating"].append(np.array([integrates]))

        if integrating_inputs:
            # An integrator takes up a ramp. Its steady state at the operating point is far away,
            # so its input rests at the value that holds the output still.
            index = integrating_inputs[0]
            slowest_pole = section_roots(member["sections"][index]).real.max()
            level += self._ramp_slope / (1 - slowest_pole)
            if problem.offset:
                rest[index] -= level / gains[index]
                level = 0.0
        elif self._ramp_slope:
            self._add_wandering_level(member)
        member["rest"] = list(rest[:, None]) or [np.zeros(1)]
        member["level"] = [np.array([self._output_level + self._output_scale * level])]
        return member

    def _add_wandering_level(self, member: Member) -> None:
        """Stand in for the ramp by the noise factor (1 − (1 − α) z⁻¹) / (1 − z⁻¹).

        Its predictor is exponential smoothing with the gain α, which trails a ramp by slope / α.
        """
        problem = self._optimum.problem
        allowed_error = constants.RAMP_TRACKING_ERROR * math.sqrt(self._optimum.variance)
        min_gain = constants.TRACKING_LAGS_PER_RECORD / problem.longest
        gain = min(max(abs(self._ramp_slope) / allowed_error, min_gain), 1.0)
        member["noise_zeros"].append(np.array([1, (gain - 1) * problem.radius]))
        member["noise_poles"].append(np.array([1, -problem.radius]))


def _mean_offset(point: Evaluation, ramp_slope: float) -> float:
    """The mean over all rows of the noise, the stretches' separate levels and the ramp."""
    if not point.problem.offset:
        return 0.0
    structure = point.structure
    total_rows = sum(len(residual) for residual in point.residuals)
    levels = _stretch_levels(point) if structure.separate else np.zeros(len(point.blocks))
    offset = 0.0
    for block, residual, level in zip(point.blocks, point.residuals, levels, strict=True):
        noise = residual[block.stretch.counted[structure.skipped_rows :]]
        noise_mean = noise.sum() / max(len(noise), 1)
        ramp_mean = ramp_slope * block.table[-2].mean()  # A ramp is the last regressor.
        offset += (noise_mean + level + ramp_mean) * len(residual) / total_rows
    return offset


def _outlasts_record(factors: list[Array], problem: Problem) -> bool:
    """Whether the time constants of these monic factors are too long for the record to show a gain.

    Where the poles are limited, half of the longest possible time constant is enough.
    """
    total_lag = sum(-(factor @ np.arange(len(factor))) / factor.sum() for factor in factors)
    bound = min(constants.INTEGRATING_TOTAL_LAG * problem.longest, 0.5 / (1 - problem.integrator))
    return bool(total_lag > bound > constants.MIN_INTEGRATING_LAG)


def _stretch_levels(point: Evaluation) -> Array:
    """Each stretch's separate level, which is the last of its local coefficients."""
    pairs = zip(point.residual_weights, point.blocks, strict=True)
    return np.array([-weights[block.local_count - 1] for weights, block in pairs])


def _free_decay_numerator(point: Evaluation) -> Array:
    """For a record with no input: the numerator whose impulse response is the first free decay."""
    regressors = point.blocks[0].paths[0]
    order = len(regressors.free)
    if not order:
        return np.zeros(1)
    path = point.structure.paths[0]
    factors = [sections.monic(section, point.problem.radius) for section in path.sections]
    decay = -point.residual_weights[0][regressors.local] @ regressors.free
    return np.convolve(decay[:order], sections.product(factors))[:order]


def _deviations(point: Evaluation) -> list[float]:
    """Standardised deviations: of the innovations, of an unknown start, and of a new level."""
    level_spread = _stretch_levels(point).std() if point.structure.separate else 0.0
    return [
        math.sqrt(point.variance),
        INITIAL_STATE_DEVIATION,
        constants.NEW_LEVEL_FACTOR * level_spread,
    ]


def _stacked(members_by_output: list[list[Member]], name: str) -> Array:
    """One field of all members as an array (members, ny, items, …).

    Shorter polynomials are padded with zeros, and shorter products with factors of 1.
    """
    items = {}
    for output, members in enumerate(members_by_output):
        for number, member in enumerate(members):
            for place, item in enumerate(member[name]):
                items[number, output, place] = item

    shapes = np.array([item.shape for item in items.values()] or [(3,)])
    item_shape = np.maximum(shapes.max(0), 1)
    if name in _FACTOR_FIELDS:
        item_shape[-1] = 3
    item_count = 1 + max((place for _, _, place in items), default=0)
    stack = np.zeros((len(members_by_output[0]), len(members_by_output), item_count, *item_shape))
    if name in _FACTOR_FIELDS:
        stack[..., 0] = 1
    for index, item in items.items():
        stack[index][tuple(map(slice, item.shape))] = item
    return stack
