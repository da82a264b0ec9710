"""`fit`: from the caller's data to a stable model and its findings, in five steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from stablefit._progress import showing_progress
from stablefit._threads import one_thread
from stablefit.analysis.conformity import DataAlone
from stablefit.diagnostics.case import Case
from stablefit.diagnostics.catalogue import diagnose
from stablefit.diagnostics.linearity import missing_curves
from stablefit.diagnostics.warning import warn_of_cautions
from stablefit.dynamics.cascades.systems import has_stable_steady_state
from stablefit.estimators.arguments import check_arguments
from stablefit.estimators.experiment import Experiment, prepare
from stablefit.estimators.knowing import restrict_to_known
from stablefit.estimators.methods import estimate_candidates
from stablefit.estimators.request import Request
from stablefit.estimators.selection import Candidates, weigh
from stablefit.models.building import build_model
from stablefit.models.model import Model
from stablefit.models.nonlinear_model import NonlinearModel
from stablefit.reading.arrays import make_record
from stablefit.records.scaling import Offset


def fit(
    y: Any,
    u: Any = None,
    *,
    method: str = "auto",
    order: int | None = None,
    kernel: str | None = None,
    delay: int | str | Sequence[int | str | None] | Mapping[str, int] | None = None,
    known: Mapping[Any, Any] | None = None,
    u_before: Any = None,
    setpoint: Any = None,
    controller: Any = None,
    nonlinear: str | Sequence[str] | None = None,
    dt: float | None = None,
    offset: Offset = True,
    outliers: str | None = None,
    sparse: bool | None = None,
    max_radius: float | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Model:
    """Identify a stable model, with its uncertainty. It is linear unless curves are asked for.

    Parameters
    ----------
    y : (samples,) or (samples, ny) array, pandas, xarray or MNE object, or a list of them
        The outputs. A list holds separate recordings, and NaN marks a missing sample.
    u : like `y`, optional
        The inputs.
    method : str
        "auto", "structured", "state_space", "direct", "mcmc_mean", "mcmc_map", "ml_pf", "lmi",
        "h2_map" or "eb".
        "structured" is a Box-Jenkins model with dead times, "state_space" one whose outputs share
        their poles, and the rest are kernel predictors y(t) = Σ f[k] y(t−1−k) + Σ g[k] u(t−delay−k)
        + offset + e(t). "auto" weighs those two and "direct". All but "eb" give a stable model.
        "direct" and "mcmc_mean" average many predictors; "h2_map" is nearly as accurate with one.
    order : int, optional
        The predictor's length, for "structured" the poles from each input, and for "state_space"
        the states. By default it is chosen from the record.
        Giving it, a `kernel` or `sparse` keeps "auto" to a predictor.
    kernel : {"resonant", "dc", "tc", "ss"}, optional
        The prior on the predictor's impulse responses; by default the first.
    delay : int, "auto", or one of those for each input, optional
        Samples before which an input has no effect; 0 allows a direct term. By default "auto" and
        "structured" find it, and the other methods take 1.
    known : mapping, optional
        What is known of the plant, which the model and its intervals then obey. ``gain``,
        ``dead_time``, ``time_constant``, ``overshoot`` and ``direct_term`` are as in
        `Model.characteristics`, and take a number or a pair of bounds with None for no bound.
        A time is in the unit of `dt`, which is seconds for dates, and may then be a timedelta.
        ``integrates`` and ``connected`` take True or False. ``{"gain": (None, 0)}`` speaks of every
        pair, and ``{("head", "wind"): {"connected": False}}`` of one output and one input.
    u_before : float, or one for each input, optional
        The inputs' steady level before the first sample, with the plant at rest there.
    setpoint : like `y`, optional
        The set points of a running loop. They are no inputs of the plant, but make its estimate
        consistent whatever the noise model.
    controller : (kp, ki, kd), or a mapping such as ``{"kp": 1.2, "ti": 35}``, optional
        The gains that the loop ran with. With `setpoint`, they stand in for a `u` not logged.
        The mapping takes the settings of `Model.assess`, such as ``"b": 0`` for P on measurement.
    nonlinear : "auto", or any of "input", "output" and "feedback", optional
        Static curves on the inputs, on the outputs, or fed back as friction is. "auto" weighs them
        against the linear model. Bounded inputs still give bounded outputs.
    dt : float, optional
        The sample time, if the data carry none. Uneven times are resampled to it.
    offset : bool, "constant" or "separate"
        Whether to estimate a level. True allows for one that drifts or, under "auto" and
        "structured", differs between recordings. "constant" does not, and "separate" gives each
        recording its own.
    outliers : {"drop", "keep"}, optional
        What to do with spikes, sentinels, and frozen or clipped samples. By default "auto" drops
        them, and a named method keeps them.
    sparse : bool, optional
        A prior scale for each pair of outputs. By default "auto" takes it where the evidence does.
    max_radius : float, optional
        Every pole lies inside this circle. By default it is 0.9999, beyond which only a structured
        plant that integrates or is slower than that may go. "eb" ignores it.
    seed : int
        The same seed gives the same model.
    options : mapping, optional
        The method's own settings, such as ``{"draws": 512}``.
    progress : bool
        Show progress bars on standard error during long steps.

    Raises
    ------
    StablefitError
        If the data or an argument cannot be used, or the method cannot honour what is `known`.

    Warns
    -----
    StablefitWarning
        For each finding that puts the result in doubt; a `StabilityWarning` if it is about that.
    """
    record, request = check_arguments(
        make_record(y, u, dt, u_before, setpoint),
        method=method,
        order=order,
        kernel=kernel,
        delay=delay,
        controller=controller,
        known=known,
        nonlinear=nonlinear,
        offset=offset,
        outliers=outliers,
        sparse=sparse,
        max_radius=max_radius,
        seed=seed,
        options=options,
    )
    with showing_progress(progress), one_thread():
        experiment = prepare(record, request)
        candidates = estimate_candidates(experiment, replace(request, known=()))
        selection, data_alone = weigh(candidates), None
        if request.known:
            selection, data_alone = restrict_to_known(selection, experiment, request)
        model = build_model(selection, experiment, request)
        model = _diagnosed(model, selection.candidates, experiment, request, data_alone)
    warn_of_cautions(model.findings)
    return model


def _diagnosed(
    model: Model,
    candidates: Candidates,
    experiment: Experiment,
    request: Request,
    data_alone: DataAlone | None,
) -> Model:
    """The model with all its findings. They change no estimate, but a missing curve widens it."""
    output_fits, record = candidates.box_jenkins_fits, experiment.record
    bends = []
    if not request.curves:
        bends = missing_curves(output_fits, model.ensemble, model.summary, record, request)
    if isinstance(model, NonlinearModel) and not has_stable_steady_state(model.ensemble).all():
        # `at` refuses here. The checks of the record still run, but there is no gain to check.
        linear, information = model._tangent(model.operating_point), None
    else:
        linear, information = model.at(), model.information
    case = Case(
        record,
        linear.ensemble,
        model.summary,
        lambda: linear.uncertainty,
        model.stable_share,
        damage=[fault for fault in experiment.damage if fault not in candidates.restored_damage],
        couplings=experiment.couplings,
        missing_curves=bends,
        information=information,
        missed_rows=experiment.missed_rows,
        data_alone=data_alone,
    )
    spreads = tuple(spread for bend in bends for spread in bend.spreads)
    return replace(model, summary=replace(model.summary, findings=diagnose(case), spreads=spreads))
