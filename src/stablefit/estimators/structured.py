"""The structured method: each output's low-order fit, and the model that they make together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from stablefit._progress import track
from stablefit._typing import Array
from stablefit.analysis.findings import FALLBACK, Finding, spoken
from stablefit.analysis.summary import Known, Summary, Uncertainty
from stablefit.bayes.regression import Scaling
from stablefit.dynamics.sections import degree, roots
from stablefit.errors import DataError
from stablefit.estimators.assembly import assemble, confined
from stablefit.estimators.request import NO_KERNEL, Request
from stablefit.findings import stability
from stablefit.models.model import Model
from stablefit.records.gaps import bridged
from stablefit.records.record import Record
from stablefit.stability.base import DEFAULT_RADIUS
from stablefit.structured import problems
from stablefit.structured.feedback import Coupling
from stablefit.structured.output_fit import OutputFit, felt, fit_output
from stablefit.structured.projection import NOISE_FLOOR
from stablefit.structured.structure import Problem

METHOD = "structured"
#: Unless the caller limits the poles, an integrator loses this share over the whole record.
_LEAK = 1e-4
#: A posterior is sharp if its responses scatter by less than this share.
_SHARP = 0.05


@dataclass(frozen=True, eq=False)
class Structured:
    """The fit of every output, and the record with its inputs' short gaps bridged."""

    record: Record
    scaling: Scaling
    frame: problems.Frame
    fits: list[OutputFit]

    @property
    def onsets(self) -> list[float]:
        """For each input, the shortest delay at which any output feels it; 1 if none does."""
        table = [
            [
                path.delay if seen else np.inf
                for path, seen in zip(fit.best.structure.paths, felt(fit.best), strict=True)
            ]
            for fit in self.fits
        ]
        return np.nan_to_num(np.min(table, axis=0), posinf=1.0).tolist()[
            : len(self.record.input_names)
        ]

    @property
    def nears_the_circle(self) -> bool:
        """Whether a pole is so slow that the record could as well come from an unstable one."""
        for point in (fit.best for fit in self.fits):
            own = [each for path in point.structure.paths for each in path.sections if each]
            poles = roots([*own, *point.structure.poles])
            if np.abs(poles).max(initial=0) > 1 - 2 / point.problem.longest:
                return True
        return False


def fit_structured(record: Record, request: Request, couplings: list[list[Coupling]]) -> Structured:
    record = bridged(record)
    scaling = Scaling.of(record, bool(request.offset))
    frame = problems.Frame.of(record, scaling, bool(request.offset))
    longest = min(max(len(part.y) for part in record.segments), problems.MOST_ROWS)
    if max(filter(None, request.delays), default=0) > longest - 8:
        raise DataError(f"Too few rows: the delay leaves fewer than 8 of {longest}. Lower it.")
    # A time constant may be as long as the record, and every root stays strictly inside.
    radius = min(request.max_radius or max(DEFAULT_RADIUS, 1 - 1 / longest), 1 - 1e-9) * (1 - 1e-9)
    integrator = min(request.max_radius or 1.0, 1 - max(_LEAK / longest, 1e-9)) * (1 - 1e-12)
    fits = []
    for output in track(range(len(record.output_names)), "Searching for structure"):
        answered = [
            any(row[index].answers for row in couplings) for index in range(len(request.delays))
        ]
        problem = Problem(
            problems.stretches(record, frame, output),
            tuple(
                int(loop) if given is None else given
                for given, loop in zip(request.delays, answered, strict=True)
            ),
            radius,
            max(integrator, radius),
            offset=bool(request.offset),
            separate={True: None, "separate": True}.get(request.offset, False),
            drift=None if request.offset in (True, "separate") else False,
            at_rest=record.u_before is not None
            and all(rows.start == 0 for _, rows in problems.spans(record)),
            poles=request.order,
            prompt=tuple(i for i in range(len(answered)) if couplings[output][i].together),
        )
        fits.append(fit_output(problem))
    return Structured(record, scaling, frame, fits)


def build_model(found: Structured, request: Request, draws: int, probability: float) -> Model:
    record, points = found.record, [fit.best for fit in found.fits]
    level, spread, inputs = found.scaling.level, found.scaling.spread, len(record.input_names)
    rng = np.random.default_rng(request.seed)
    transfers = assemble(found.fits, found.frame, level[:inputs], draws, rng)
    transfers, radius = confined(transfers, request.max_radius or 1.0)
    measured = min(point.problem.rows for point in points)
    samples = min(sum(len(part.y) for part in record.segments), problems.MOST_ROWS)
    exact = [point.variance < 10 * NOISE_FLOOR for point in points]
    deviation = transfers.scales[:, 0]
    summary = Summary(
        method=METHOD,
        kernel=NO_KERNEL,
        output_names=record.output_names,
        input_names=record.input_names,
        dt=record.dt,
        flat_output=record.flat_output,
        max_radius=request.max_radius
        or max(DEFAULT_RADIUS, (1 + radius) / 2 * (radius > DEFAULT_RADIUS)),
        spectral_radius=radius,
        noise_covariance=_correlation(found) * np.outer(deviation, deviation),
        output_level=level[inputs:],
        input_level=level[:inputs],
        output_scale=spread[inputs:],
        input_scale=spread[:inputs],
        hyperparameters=np.empty((len(points), 0)),
        rows_used=min(point.rows for point in points),
        rows_dropped=samples - measured,
        findings=(
            *stability.noise_free(tuple(compress(record.output_names, exact))),
            *_findings(found),
        ),
        diagnostics={
            "draws": float(draws),
            "structures": float(max(len(fit.rivals) for fit in found.fits)),
        },
    )
    return Model(
        transfers, summary, Known(Uncertainty(transfers, probability)), stable_share=probability
    )


def sharpened(model: Model) -> Model:
    """With the likeliest member in place of the mean, where the two are all but the same.

    The model is then one small system, which runs and exports exactly. The bands keep the draws.
    """
    transfers = model.ensemble
    centre, lags = transfers.centre, transfers.memory + 1000
    if transfers.inputs:
        scale = model.summary.input_scale
        own, draws = (each.plant_impulses(lags) * scale for each in (centre, transfers.at_most(16)))
    else:
        own, draws = (each.noise_impulses(lags) for each in (centre, transfers.at_most(16)))
    sharp = ((draws - own) ** 2).sum((1, 3)).mean(0) <= _SHARP**2 * (own[0] ** 2).sum((0, 2))
    if not (sharp | centre.integrates.any(1)).all():
        return model
    radius = float(np.abs(centre.poles()).max())
    return replace(model, ensemble=centre, summary=replace(model.summary, spectral_radius=radius))


def innovations(found: Structured, output: int) -> Array:
    """Standardised, on the rows of all recordings end to end, and 0 where there is none."""
    point, lengths = found.fits[output].best, [len(part.y) for part in found.record.segments]
    series, starts = np.zeros(min(sum(lengths), problems.MOST_ROWS)), np.cumsum([0, *lengths])
    for block, values in zip(point.blocks, point.innovations, strict=True):
        first = starts[block.stretch.recording] + block.stretch.first + point.structure.lead
        series[first : first + len(values)] = values[: max(len(series) - first, 0)]
    return series


def _correlation(found: Structured) -> Array:
    """Of the outputs' innovations, nudged to full rank."""
    series = np.array([innovations(found, output) for output in range(len(found.fits))])
    series /= np.maximum(np.linalg.norm(series, axis=1, keepdims=True), 1e-100)
    return np.where(np.eye(len(series)) == 1, 1.0, (1 - 1e-8) * (series @ series.T))


def describe(found: Structured, output: int) -> str:
    """Such as "2 poles from heater, with white noise"."""
    structure, parts = found.fits[output].best.structure, []
    for path, name in zip(structure.paths, found.record.input_names or [""], strict=True):
        count = degree(path.sections)
        parts.append(
            f"{count} pole{'s' * (count != 1)} "
            + (f"from {spoken(name)}" if name else "in a free decay")
        )
    return f"{' and '.join(parts)}, with {'white' if structure.is_white else 'coloured'} noise"


def _findings(found: Structured) -> Iterator[Finding]:
    record = found.record
    for name, point in zip(record.output_names, (fit.best for fit in found.fits), strict=True):
        structure = point.structure
        if structure.ramp and not any(path.integrates for path in structure.paths):
            yield Finding(
                "drift",
                "note",
                f"{spoken(name)} drifts steadily, whatever the inputs do.",
                "The ramp is kept out of the plant. Predictions follow the level, but a free run "
                "holds it where its past ends.",
                (name,),
            )
        for source, path in zip(record.input_names, structure.paths, strict=False):
            poles = roots(path.sections)
            if np.sum(np.abs(1 - poles) < 1 / point.problem.longest) > 1:
                yield Finding(
                    "unsettled",
                    "caution",
                    f"The response from {spoken(source)} to {spoken(name)} keeps gathering speed, "
                    "as that of a double integrator does.",
                    "It has neither a gain nor a steady slope. Fit the output's rate of change, or "
                    "hold a step for much longer.",
                    (name, source),
                )
        if structure.separate:
            yield Finding(
                "separate_levels",
                "note",
                f"Each recording of {spoken(name)} has a level of its own.",
                "A run takes its level from its past, or else their mean.",
                (name,),
            )
    if sum(len(part.y) for part in record.segments) > problems.MOST_ROWS:
        yield Finding(
            FALLBACK, "note", f"The structured fit used the first {problems.MOST_ROWS} rows."
        )
