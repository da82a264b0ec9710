"""The one place where a fit becomes a model, with its summary."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stablefit._progress import activity
from stablefit.analysis.conformity import agrees_throughout
from stablefit.analysis.input_power import input_power
from stablefit.analysis.summary import Summary, Uncertainty
from stablefit.dynamics.systems import Systems
from stablefit.errors import StablefitError
from stablefit.estimators.closed_loop.two_stage import running_controllers
from stablefit.estimators.experiment import Experiment
from stablefit.estimators.posterior import Deferred, Posterior
from stablefit.estimators.request import Request
from stablefit.estimators.restriction import restrict
from stablefit.estimators.selection import Selection
from stablefit.estimators.widening import widen
from stablefit.kernel.estimate import Estimate
from stablefit.models.model import Model
from stablefit.models.nonlinear_model import NonlinearModel
from stablefit.records.record import Record


@activity("Drawing stable models")
def build_model(selection: Selection, experiment: Experiment, request: Request) -> Model:
    """Restrict the weighted candidates to stable systems, and summarise them as a model."""
    record = experiment.record
    model = summarise(widen(restrict(selection), experiment, request), record)
    delays = zip(request.delays, model.delays, strict=True)
    summary = replace(
        model.summary,
        units=dict(record.units),
        time_unit=record.time_unit,
        delays=tuple(estimated if given is None else given for given, estimated in delays),
        input_power=input_power(record),
        controllers=running_controllers(
            request.controller, experiment.couplings, experiment.record.dt
        ),
        known=request.known,
    )
    model = replace(model, summary=summary)
    if request.known:
        _check_knowledge(model)
    return model


def _check_knowledge(model: Model) -> None:
    """Measure the finished model and its draws against what is known, whatever made them."""
    draws = model.uncertainty.draws
    if not all(
        agrees_throughout(part, draws, model.summary.limits, model.rows_used)
        for part in (model.ensemble, draws)
    ):
        raise StablefitError(
            "The fitted model does not agree with what is known, although it was restricted to "
            "that. Try the method 'structured', or loosen the bounds."
        )


def summarise(posterior: Posterior, channels: Record | Estimate) -> Model:
    """The model of a stable posterior, with the names and the sample time of the `channels`."""
    hyperparameters = posterior.hyperparameters
    if hyperparameters is None:
        hyperparameters = np.empty((len(channels.output_names), 0))
    summary = Summary(
        method=posterior.method,
        kernel=posterior.kernel,
        output_names=channels.output_names,
        input_names=channels.input_names,
        dt=channels.dt,
        flat_output=channels.flat_output,
        max_radius=posterior.max_radius,
        spectral_radius=posterior.spectral_radius,
        noise_covariance=posterior.noise_covariance,
        output_level=posterior.output_level,
        input_level=posterior.input_level,
        output_scale=posterior.output_scale,
        input_scale=posterior.input_scale,
        hyperparameters=hyperparameters,
        rows_used=posterior.rows_used,
        rows_dropped=posterior.rows_dropped,
        findings=posterior.findings,
        diagnostics=posterior.diagnostics,
        automatic=posterior.automatic,
        sparse=posterior.sparse,
        resonances=posterior.resonances,
    )
    stable_share, network = posterior.stable_share, posterior.network
    assert stable_share, "restrict() gives every posterior its probability of stability."
    return (NonlinearModel if posterior.has_curves else Model)(
        posterior.systems,
        summary,
        uncertainty_source=partial(_uncertainty, posterior.draws, stable_share),
        link_source=posterior.links,
        # Empirical Bayes is quick because it draws nothing until that is asked for.
        stable_share=stable_share() if posterior.imposes_stability else None,
        network_source=Deferred(partial(_summarise_later, network, channels)) if network else None,
        information=posterior.information,
    )


def _uncertainty(draws: Callable[[], Systems], stable_share: Callable[[], float]) -> Uncertainty:
    return Uncertainty(draws(), stable_share())


def _summarise_later(posterior: Callable[[], Posterior], channels: Record | Estimate) -> Model:
    return summarise(posterior(), channels)
