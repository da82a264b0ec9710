"""The Box-Jenkins candidate, which `fit` calls "structured". Each output is fitted on its own, as

    y = Σ over the inputs of z^−delay · B(z) / A(z) · u  +  level  +  C(z) / D(z) · e,

by the prediction-error method (Ljung, System Identification, 1999). This module poses each
output's problem, and puts their solutions together as one posterior.

It is a *candidate* in that `fit` weighs it against other kinds of model. A *path* is one input's
transfer function, a *structure* is a choice of the orders and delays, and a *member* is one
posterior draw of the whole model.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from stablefit._threads import parallel_map
from stablefit._typing import Array, Mask
from stablefit.analysis.findings import Finding, channel_label
from stablefit.dynamics.systems import Systems
from stablefit.dynamics.transfers import TransferSystems
from stablefit.errors import DataError
from stablefit.estimators.box_jenkins import constants, problems
from stablefit.estimators.box_jenkins.assembly import assemble, with_poles_inside
from stablefit.estimators.box_jenkins.bounded import evaluate
from stablefit.estimators.box_jenkins.draws import Draws
from stablefit.estimators.box_jenkins.known_paths import BoundedProblem
from stablefit.estimators.box_jenkins.output_fit import OutputFit, fit_output, significant_inputs
from stablefit.estimators.box_jenkins.structure import Problem
from stablefit.estimators.candidate import (
    REFIT_STEPS,
    REFIT_TOLERANCE,
    Coverage,
    Rival,
    full_rank_correlation,
    gaussian_log_evidence,
)
from stablefit.estimators.closed_loop.delays import earliest_safe_delays
from stablefit.estimators.closed_loop.feedback import Coupling
from stablefit.estimators.posterior import CHAIN_SHARE, Posterior, parametric_posterior
from stablefit.estimators.request import Request
from stablefit.numerics.marquardt import descend
from stablefit.numerics.sections import degree, roots
from stablefit.records.gaps import fill_input_gaps
from stablefit.records.record import Record
from stablefit.records.rest import rests_at_both_ends
from stablefit.records.scaling import Scaling

#: A delay must leave this many rows to fit.
_MIN_ROWS = 8
#: A search on this many input samples is as much outside the interpreter's lock as a task on a
#: matrix with one row. So the outputs share the cores from about 15,000 samples on.
_SAMPLES_PER_MATRIX_ROW = 80


@dataclass(frozen=True, eq=False)
class BoxJenkins(Rival):
    """The fits of all outputs.

    Attributes
    ----------
    record : Record
        With the short gaps in its inputs bridged.
    scaling : Scaling
        The record's operating point and spread.
    frame : Standardisation
        The levels and scales by which the `fits` are standardised.
    fits : list of OutputFit
        For each output, its likeliest structures and their weights.
    """

    record: Record
    request: Request
    scaling: Scaling
    frame: problems.Standardisation
    fits: list[OutputFit]

    method = "structured"

    def restrict(self, draws: int) -> Posterior:
        """The posterior restricted to stable models. Every draw is stable by construction."""
        rng = np.random.default_rng(self.request.seed)
        by_output = [fit.sample(draws, rng) for fit in self.fits]
        from_chains = sum(len(part.linear) for part in chain(*by_output) if part.from_chain)
        sample = with_poles_inside(self._assemble(by_output), self.request.max_radius or 1.0)
        deviation = sample.scales[:, 0]
        return parametric_posterior(
            self.method,
            self.record,
            self.request,
            systems=_mode_if_sharp(sample, self.scaling.spread[: sample.inputs]),
            draws=sample,
            noise_covariance=self._noise_correlation() * np.outer(deviation, deviation),
            rows_used=min(fit.best.rows for fit in self.fits),
            findings=self._findings(),
            diagnostics={
                "structures": float(max(len(fit.rivals) for fit in self.fits)),
                CHAIN_SHARE: from_chains / (draws * len(self.fits)),
            },
        )

    @property
    def stable_probability(self) -> float:
        """The least over the outputs, since those of one plant mostly share their slowest pole."""
        return min(
            sum(weight * optimum.stable_probability for weight, optimum in fit.rivals)
            for fit in self.fits
        )

    @property
    def log_evidence(self) -> Array:
        """By BIC, which each fit holds for its standardised output."""
        criteria, rows = np.array([(fit.criterion, fit.best.problem.rows) for fit in self.fits]).T
        return gaussian_log_evidence(self.frame.output_scale**2, criteria, rows)

    def complete(self, rows: Sequence[Mask]) -> Coverage:
        """What a rival that predicts only these `rows` of each recording lacks of a likelihood."""
        measured = np.array([fit.best.problem.rows for fit in self.fits])
        covered, costs = np.array([fit.cost_outside(rows) for fit in self.fits]).T
        per_row = -np.log(2 * math.pi * math.e * self.frame.output_scale**2) / 2
        return Coverage(measured, covered, (measured - covered) * per_row - costs)

    @property
    def likeliest(self) -> TransferSystems:
        return self._assemble([fit.sample(1, np.random.default_rng(0)) for fit in self.fits])

    def refit(self, held_out: Sequence[Mask]) -> tuple[Systems, Array]:
        """The best structures stay as they are, and their parameters take a few more steps."""
        refitted = replace(self, fits=[_refit_output(fit, held_out) for fit in self.fits])
        return refitted.likeliest, refitted.drift

    def describe(self, output: int | None) -> str:
        if output is None:
            return "a Box-Jenkins model of each output"
        structure, parts = self.fits[output].best.structure, []
        for path, name in zip(structure.paths, self.record.input_names or [""], strict=True):
            count = degree(path.sections)
            poles = "1 pole" if count == 1 else f"{count} poles"
            parts.append(
                f"{poles} from {channel_label(name)}" if name else f"{poles} in a free decay"
            )
        noise = "white" if structure.is_white else "coloured"
        return f"a Box-Jenkins model ({' and '.join(parts)}, and {noise} noise)"

    @property
    def onsets(self) -> list[float]:
        """Each input's shortest delay to an output that it affects, or 1 if it affects none."""
        delays = [
            np.where(
                significant_inputs(fit.best),
                [path.delay for path in fit.best.structure.paths],
                np.inf,
            )
            for fit in self.fits
        ]
        shortest = np.nan_to_num(np.min(delays, axis=0), posinf=1.0)
        return shortest.tolist()[: len(self.record.input_names)]

    @property
    def drift(self) -> Array:
        """Each output's ramp per row, (ny,). An integrating plant absorbs its ramp, and has 0."""
        optima = [fit.best for fit in self.fits]
        has_ramp = np.array([optimum.structure.ramp for optimum in optima])
        is_separate = has_ramp & ~self.likeliest.integrates.any(1)
        slopes = [optimum.coefficients[-1:].sum() for optimum in optima]
        return self.frame.output_scale * is_separate * slopes

    def _assemble(self, draws_by_output: list[list[Draws]]) -> TransferSystems:
        operating_point = self.scaling.level[: len(self.record.input_names)]
        return assemble(draws_by_output, self.frame, operating_point)

    def _noise_correlation(self) -> Array:
        """The correlation of the outputs' innovations, (ny, ny)."""
        lengths = [len(part.y) for part in self.record.segments]
        starts = np.cumsum([0, *lengths])
        innovations = np.zeros((len(self.fits), min(sum(lengths), problems.MAX_FITTED_ROWS)))
        for series, fit in zip(innovations, self.fits, strict=True):
            for block, values in zip(fit.best.blocks, fit.best.innovations, strict=True):
                stretch = block.stretch
                first = (
                    starts[stretch.recording] + stretch.first_row + fit.best.structure.skipped_rows
                )
                series[first : first + len(values)] = values[: max(len(series) - first, 0)]
        return full_rank_correlation(innovations)

    def _findings(self) -> Iterator[Finding]:
        for name, fit, drift in zip(self.record.output_names, self.fits, self.drift, strict=True):
            structure = fit.best.structure
            if drift:
                yield Finding(
                    "drift",
                    "note",
                    f"{channel_label(name)} drifts steadily, whatever the inputs do.",
                    "The ramp is kept out of the plant. Predictions follow the level, but a free "
                    "run holds it where its past ends.",
                    (name,),
                )
            for source, path in zip(self.record.input_names, structure.paths, strict=False):
                outlasts_record = np.abs(1 - roots(path.sections)) < 1 / fit.best.problem.longest
                if outlasts_record.sum() > 1:
                    yield Finding(
                        "unsettled",
                        "caution",
                        f"The response from {channel_label(source)} to {channel_label(name)} keeps "
                        "gathering speed, as that of a double integrator does.",
                        "It has neither a gain nor a steady slope. Fit the output's rate of "
                        "change, or hold a step for much longer.",
                        (name, source),
                    )
            if structure.separate:
                yield Finding(
                    "separate_levels",
                    "note",
                    f"Each recording of {channel_label(name)} has a level of its own.",
                    "A run takes its level from its past, or else their mean.",
                    (name,),
                )


def fit_box_jenkins(
    record: Record, request: Request, couplings: list[list[Coupling]]
) -> BoxJenkins:
    """Search for each output's structure, and fit it."""
    record = fill_input_gaps(record)
    scaling = Scaling.of(record, bool(request.offset))
    frame = problems.Standardisation.of(record, scaling, bool(request.offset))
    longest = min(max(len(part.y) for part in record.segments), problems.MAX_FITTED_ROWS)
    if max(filter(None, request.delays), default=0) > longest - _MIN_ROWS:
        raise DataError(
            f"Too few rows: the delay leaves fewer than {_MIN_ROWS} of {longest}. Lower it."
        )
    radius, integrator = problems.pole_limits(request.max_radius, longest)
    is_unbroken = all(rows.start == 0 for _, rows in problems.unbroken_spans(record))
    limits = request.limits(record)

    def fit_one(output: int) -> OutputFit:
        problem = Problem(
            problems.stretches(record, frame, output),
            earliest_safe_delays(request.delays, couplings),
            radius,
            integrator,
            offset=bool(request.offset),
            # None leaves the choice to the search.
            separate={True: None, "separate": True}.get(request.offset, False),
            drift=None if request.offset in (True, "separate") else False,
            at_rest=is_unbroken and (record.u_before is not None or rests_at_both_ends(record)),
            given_order=request.order,
            instant_inputs=tuple(
                j for j in range(len(request.delays)) if couplings[output][j].is_instant
            ),
        )
        if any(limits[output]):
            scales = frame.input_scale / frame.output_scale[output]
            problem = BoundedProblem.of(problem, limits[output], scales)
        return fit_output(problem)

    size = longest * max(len(record.input_names), 1) // _SAMPLES_PER_MATRIX_ROW
    fits = parallel_map(fit_one, range(len(record.output_names)), size, "Searching for structure")
    return BoxJenkins(record, request, scaling, frame, fits)


def _refit_output(fit: OutputFit, held_out: Sequence[Mask]) -> OutputFit:
    problem, stretches = fit.best.problem, []
    for stretch in problem.stretches:
        if stretch.recording >= len(held_out):
            continue
        is_held_out = held_out[stretch.recording][stretch.first_row :][: len(stretch.y)]
        if len(is_held_out):
            is_fitted = ~np.pad(is_held_out, (0, len(stretch.y) - len(is_held_out)))
            stretches.append(replace(stretch, fitted=is_fitted))
    start = evaluate(replace(problem, stretches=tuple(stretches)), fit.best.structure)
    if not start:
        return fit
    return OutputFit([(1.0, descend(start, REFIT_STEPS, REFIT_TOLERANCE))], math.nan)


def _mode_if_sharp(sample: TransferSystems, input_spread: Array) -> TransferSystems:
    """The likeliest member in place of the whole sample, if their impulse responses hardly differ.

    The model is then one small system, which runs and exports exactly. The bands keep the sample.
    """
    mode, members, lags = sample.point_estimate, sample.at_most(16), sample.memory + 1000
    if sample.inputs:
        centre = mode.plant_impulses(lags) * input_spread
        impulses = members.plant_impulses(lags) * input_spread
    else:
        centre, impulses = mode.noise_impulses(lags), members.noise_impulses(lags)
    scatter = ((impulses - centre) ** 2).sum((1, 3)).mean(0)
    is_sharp = scatter <= constants.MAX_SCATTER_FOR_SINGLE_MODEL**2 * (centre[0] ** 2).sum((0, 2))
    return mode if (is_sharp | mode.integrates.any(1)).all() else sample
