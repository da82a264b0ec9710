"""`fit`: from the user's data, through empirical Bayes and a stabiliser, to a checked model."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from stablefit._checks import choice, fraction, whole_number
from stablefit._progress import showing_progress
from stablefit._threads import one_thread
from stablefit._typing import Mask
from stablefit.analysis.summary import Known, Summary, Uncertainty
from stablefit.bayes.estimate import Estimate, estimate
from stablefit.bayes.kernels import KERNELS
from stablefit.bayes.order import LONGEST
from stablefit.bayes.regression import Offset
from stablefit.bayes.search import NOISE_FLOOR
from stablefit.dynamics.ensemble import Ensemble
from stablefit.errors import StabilityWarning, StablefitError, StablefitWarning
from stablefit.models.model import Model
from stablefit.records.arrays import make_record
from stablefit.stability import direct
from stablefit.stability.base import DEFAULT_RADIUS, Solution, Stabiliser
from stablefit.stability.certify import certify
from stablefit.stability.registry import AUTO, METHODS, stabiliser_of

DEFAULT_KERNEL = "resonant"
#: Below this posterior probability of stability, the data are said to contradict it.
_CONTRADICTED = 0.01
_MOST_POLES_TO_WIDEN = 200

Seed = int | np.random.SeedSequence


def fit(
    y: Any,
    u: Any = None,
    *,
    method: str = "auto",
    order: int | None = None,
    kernel: str = DEFAULT_KERNEL,
    delay: int = 1,
    dt: float | None = None,
    offset: Offset = True,
    max_radius: float = DEFAULT_RADIUS,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Model:
    """Identify y(t) = Σ f[k] y(t−1−k) + Σ g[k] u(t−delay−k) + offset + e(t), k = 0..order−1.

    Parameters
    ----------
    y : (samples,) or (samples, ny) array, pandas or xarray object, or a list of them
        The outputs. A list holds separate recordings, and NaN marks a missing sample.
    u : like `y`, optional
        The inputs.
    method : {"auto", "direct", "mcmc_mean", "mcmc_map", "ml_pf", "lmi", "eb"}
        Every method but "eb" returns a stable model. "auto" is "direct".
    order : int, optional
        The predictor's length. By default it is chosen from the record.
    kernel : {"resonant", "dc", "tc", "ss"}
        The prior on the predictor's impulse responses.
    delay : int
        Samples from an input to its first effect; 0 allows a direct term.
    dt : float, optional
        The sample time, if the data carry none.
    offset : bool or "constant"
        Whether to estimate a constant term. If it drifts significantly during a single recording,
        True takes its value at the end, and "constant" its average.
    max_radius : float
        Every pole lies inside this circle. "eb" ignores it.
    seed : int
        The same seed gives the same model.
    options : mapping, optional
        The method's own settings, such as ``{"draws": 512}``.
    progress : bool
        Show progress bars on standard error during long steps.

    Raises
    ------
    StablefitError
        If the data or an argument cannot be used.

    Warns
    -----
    StabilityWarning
        If "eb" is unstable, or the data contradict stability.
    """
    method = AUTO if choice("method", method, METHODS) == "auto" else method
    choice("kernel", kernel, KERNELS)
    order = None if order is None else whole_number("order", order)
    delay, seed = whole_number("delay", delay, least=0), whole_number("seed", seed, least=0)
    max_radius = fraction("max_radius", max_radius, allow_one=True)
    offset = bool(offset) if isinstance(offset, np.bool_) else offset
    if not isinstance(offset, bool) and offset != "constant":
        raise StablefitError(f"offset must be True, False or 'constant', not {offset!r}.")
    record = make_record(y, u, dt)
    stabiliser, outputs = stabiliser_of(method), len(record.output_names)
    stabiliser.configure(method, options)
    stabiliser.check_size(method, order or 1, outputs)
    # Half the limit, because these methods are slow near it.
    longest = int(min(LONGEST, stabiliser.max_states / 2 / outputs))

    with showing_progress(progress), one_thread():
        found = estimate(
            record, order=order, kernel=kernel, delay=delay, offset=offset, longest=longest
        )
        models = build_models(found, stabiliser, max_radius=max_radius, seed=seed, options=options)
    model = models[method]
    probability = model.stability_probability if stabiliser.constrains else None
    doubts = _stability_warnings(model.spectral_radius, probability)
    for text in model.warnings:
        warnings.warn(text, StabilityWarning if text in doubts else StablefitWarning, stacklevel=2)
    return model


def build_models(
    found: Estimate,
    stabiliser: Stabiliser,
    *,
    max_radius: float = DEFAULT_RADIUS,
    seed: Seed = 0,
    options: Mapping[str, Any] | None = None,
) -> dict[str, Model]:
    """The model of each method that the stabiliser serves."""
    stabiliser.check_size(stabiliser.methods[0], found.order, found.regression.outputs)
    settings = stabiliser.configure(stabiliser.methods[0], options)
    solutions = stabiliser.run(found, max_radius, np.random.default_rng(seed), settings)
    models, limit = {}, max_radius if stabiliser.constrains else None
    plain: Callable[[], Uncertainty] = partial(_draw, found, max_radius, seed)
    for method, solution in zip(stabiliser.methods, solutions, strict=True):
        ensemble, radius, notes = _checked(found, solution, limit)
        if solution.weights is not None and solution.stability_probability is not None:
            plain = Known(Uncertainty(ensemble, solution.stability_probability))
        elif stabiliser.constrains and not isinstance(plain, Known):
            plain = Known(plain())
        probability = plain().stability_probability if stabiliser.constrains else None
        doubts = _stability_warnings(radius, probability) + _noise_warnings(found)
        notes = solution.fallbacks + notes + _drift_notes(found)
        solution = replace(solution, fallbacks=notes, warnings=doubts + solution.warnings)
        summary = _summarise(found, solution, method, max_radius, radius)
        widened = partial(_widen, found, max_radius, seed, plain)
        source = plain if stabiliser.gives_bands else widened
        models[method] = Model(ensemble, summary, source)
    return models


def _sample(found: Estimate, max_radius: float, seed: Seed) -> Solution:
    with one_thread():
        rng = np.random.default_rng(seed)
        return direct.stabilise(found, max_radius, rng, direct.DirectSettings())[0]


def _draw(found: Estimate, max_radius: float, seed: Seed) -> Uncertainty:
    sample = _sample(found, max_radius, seed)
    assert sample.stability_probability is not None
    return Uncertainty(_checked(found, sample, max_radius)[0], sample.stability_probability)


def _widen(
    found: Estimate, max_radius: float, seed: Seed, plain: Callable[[], Uncertainty]
) -> Uncertainty:
    """The draws for the bands: from the cautious prior, where they are cheap and mostly stable."""
    if found.order * found.regression.outputs > _MOST_POLES_TO_WIDEN:
        return plain()
    with one_thread():
        sample = _sample(found.cautious(), max_radius, seed)
    if sample.fallbacks:
        return plain()
    return replace(plain(), draws=_checked(found, sample, max_radius)[0])


def _checked(
    found: Estimate, solution: Solution, max_radius: float | None
) -> tuple[Ensemble, float, tuple[str, ...]]:
    f, g, offset, weights, radius, notes = certify(found, solution, max_radius)
    return Ensemble(f, g, offset, weights, found.regression.delay), radius, notes


def _names(found: Estimate, chosen: Mask) -> str:
    return ", ".join(compress(found.output_names, chosen))


def _drift_notes(found: Estimate) -> tuple[str, ...]:
    if not found.drift.any():
        return ()
    return (
        f"The level of {_names(found, found.drift != 0)} drifts during the record, so the offset "
        "is its value at the end, not its average.",
    )


def _stability_warnings(radius: float, probability: float | None) -> tuple[str, ...]:
    texts = []
    if radius >= 1:
        texts.append(
            f"The model is unstable (spectral radius {radius:.6f}), so its simulations diverge. "
            "Any method but 'eb' gives a stable one."
        )
    if probability is not None and probability < _CONTRADICTED:
        texts.append(
            "The data contradict stability: its posterior probability is below "
            f"{_CONTRADICTED:.0%}. The model is stable as asked, but the system may hold an "
            "integrator, a drift or an unstable mode, so do not trust long simulations."
        )
    return tuple(texts)


def _noise_warnings(found: Estimate) -> tuple[str, ...]:
    exact = found.hyperparameters[:, -1] < np.log(1.01 * NOISE_FLOOR)
    return (
        f"The data look noise-free ({_names(found, exact)}). The fit assumes a trace of noise; "
        "its noise model, its bands and any poles that cancel against zeros mean little.",
    ) * bool(exact.any())


def _summarise(
    found: Estimate, solution: Solution, method: str, max_radius: float, radius: float
) -> Summary:
    regression = found.regression
    level, spread, inputs = regression.scaling.level, regression.scaling.spread, regression.inputs
    deviation = np.sqrt(found.noise_variance)
    return Summary(
        method=method,
        kernel=found.kernel,
        output_names=found.output_names,
        input_names=found.input_names,
        dt=found.dt,
        flat_output=found.flat_output,
        max_radius=max_radius,
        spectral_radius=radius,
        noise_covariance=found.noise_correlation * np.outer(deviation, deviation),
        output_level=level[inputs:],
        input_level=level[:inputs],
        output_scale=spread[inputs:],
        input_scale=spread[:inputs],
        hyperparameters=found.hyperparameters,
        rows_used=regression.rows,
        rows_dropped=regression.dropped,
        fallbacks=solution.fallbacks,
        warnings=solution.warnings,
        diagnostics={key: float(value) for key, value in solution.diagnostics.items()},
    )
