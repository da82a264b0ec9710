"""The model that a fit returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stablefit._checks import fraction
from stablefit._typing import Array, Complex
from stablefit.analysis import datasets, reduction
from stablefit.analysis.summary import Summary, Uncertainty
from stablefit.analysis.validation import Validation, validate
from stablefit.dynamics import simulation
from stablefit.dynamics.ensemble import Ensemble
from stablefit.dynamics.realisation import radius_of
from stablefit.dynamics.responses import even_draws
from stablefit.errors import DataError, StablefitError
from stablefit.models import export, storage
from stablefit.models.signals import SignalModel
from stablefit.models.statespace import StateSpaceModel
from stablefit.stability import roots

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Model(SignalModel):
    """A fitted model: one predictor, or a mixture of stable ones whose responses are averaged.

    Models come from `stablefit.fit` and `stablefit.load`. Time is the first axis of every signal,
    and a model fitted to a 1-D ``y`` gives 1-D simulations and predictions.
    """

    ensemble: Ensemble
    summary: Summary
    uncertainty_source: Callable[[], Uncertainty]

    def __repr__(self) -> str:
        return (
            f"<stablefit.Model {self.method}, {self.ensemble.inputs} input(s), "
            f"{self.ensemble.outputs} output(s), order {self.order}, "
            f"spectral radius {self.spectral_radius:.6f}, margin {self.margin:.2g}, "
            f"probability of stability {self.stability_probability:.0%}>"
        )

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The posterior draws behind the bands, made on first use."""
        return self.uncertainty_source()

    @property
    def method(self) -> str:
        """The method that ran; never "auto"."""
        return self.summary.method

    @property
    def kernel(self) -> str:
        return self.summary.kernel

    @property
    def order(self) -> int:
        return self.ensemble.order

    @property
    def delay(self) -> int:
        return self.ensemble.delay

    @property
    def stability_probability(self) -> float:
        """The posterior probability that the system is stable, had stability not been imposed."""
        return self.uncertainty.stability_probability

    @property
    def rows_used(self) -> int:
        return self.summary.rows_used

    @property
    def rows_dropped(self) -> int:
        """Rows of the regression that touched a missing sample."""
        return self.summary.rows_dropped

    @property
    def fallbacks(self) -> tuple[str, ...]:
        """Where the method left its usual course."""
        return self.summary.fallbacks

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.summary.warnings

    @property
    def diagnostics(self) -> Mapping[str, float]:
        """The method's own figures, such as a chain's effective sample size."""
        return self.summary.diagnostics

    @property
    def is_mixture(self) -> bool:
        return len(self.ensemble) > 1

    @property
    def f(self) -> Array:
        """A single predictor's output coefficients, (order, ny, ny)."""
        return self._single("f")

    @property
    def g(self) -> Array:
        """A single predictor's input coefficients, (order, ny, nu)."""
        return self._single("g")

    @property
    def offset(self) -> Array:
        """A single predictor's constant term, (ny,)."""
        return self._single("offset")

    def poles(self) -> Complex:
        """Every member's poles, (members, order · ny)."""
        return np.array([roots.poles(f) for f in self.ensemble.f])

    def impulse_response(self, n: int, level: float | None = None) -> xr.Dataset:
        """``plant(lag, output, input)`` and ``noise(lag, output, innovation)`` at lags 0..n−1.

        With a `level` such as 0.9, each variable gets a pointwise credible band in
        ``<name>_lower`` and ``<name>_upper``.
        """
        return datasets.impulse_dataset(
            self.ensemble, self.summary, self._length("n", n), self._bands(level)
        )

    def step_response(self, n: int, level: float | None = None) -> xr.Dataset:
        """``step(lag, output, input)``: the change that a unit step causes, with bands as above."""
        return datasets.step_dataset(
            self.ensemble, self.summary, self._length("n", n), self._bands(level)
        )

    def frequency_response(self, frequencies: Any = None, level: float | None = None) -> xr.Dataset:
        """The plant's ``magnitude`` and ``phase`` (degrees), and the disturbance's ``spectrum``.

        `frequencies` are in cycles per unit of `dt`, or per sample without one. By default they
        are spaced logarithmically over the three decades below the Nyquist frequency. The
        spectrum is the posterior mean of the one-sided power spectral density.
        """
        if frequencies is None:
            frequencies = np.geomspace(5e-4, 0.5, 500) / (self.dt or 1.0)
        grid = np.atleast_1d(np.array(frequencies, dtype=float))
        if grid.ndim != 1 or not np.isfinite(grid).all():
            raise StablefitError("frequencies must be a flat list of finite numbers.")
        self._length("The number of frequencies", len(grid))
        return datasets.frequency_dataset(self.ensemble, self.summary, grid, self._bands(level))

    def simulate(self, u: Any, y_past: Any = None, u_past: Any = None) -> Array:
        """Run freely, with no noise.

        Parameters
        ----------
        u : (samples, nu) array, or int
            The input. A model with no input takes the number of samples instead.
        y_past, u_past : arrays, optional
            The samples just before `u`, which set the initial state. Whatever they do not cover
            is taken to be at the operating point: the record's means, or 0 with no offset.
        """
        future = self._future(u)
        return self._shaped(simulation.simulate(self.ensemble, future, *self._past(y_past, u_past)))

    def predict(self, y: Any, u: Any = None, horizon: int = 1) -> Array:
        """Predict each y(t) from the outputs up to t − horizon and the inputs up to t.

        The result has the length of `y`. History before the first sample is taken to be at the
        operating point, and a prediction that needs a missing sample is NaN.
        """
        outputs, inputs = self._paired(y, u)
        levels = self.summary.output_level, self.summary.input_level
        horizon = self._length("horizon", horizon)
        return self._shaped(simulation.predict(self.ensemble, outputs, inputs, horizon, *levels))

    def forecast(
        self, y: Any, u: Any = None, *, steps: int, u_future: Any = None, level: float = 0.9
    ) -> xr.Dataset:
        """``mean``, ``lower`` and ``upper`` over (step, output), past the end of `y` and `u`.

        The interval covers both the future noise and the uncertainty of the model. A model with
        inputs needs their next `steps` samples in `u_future`.
        """
        steps, level = self._length("steps", steps), fraction("level", level)
        future = self._complete(self._inputs(u_future, "u_future", steps), "u_future")
        if len(future) < steps:
            raise DataError(f"u_future has {len(future)} samples, but {steps} steps need {steps}.")
        signals = future[:steps], *self._past(*self._paired(y, u))
        mean = simulation.simulate(self.ensemble, *signals)
        draws = even_draws(self.uncertainty.draws, 256)
        variance = simulation.forecast_variance(draws, self.noise_covariance, *signals, mean)
        return datasets.forecast_dataset(self.summary, mean, variance, level)

    def validate(
        self, y: Any, u: Any = None, *, start: int = 0, horizon: int | None = None
    ) -> Validation:
        """Score the rows from `start` on and test their residuals; earlier rows are the past."""
        segments = self._recordings(y, u)
        return validate(self.ensemble, self.summary, segments, [start] * len(segments), horizon)

    def reduce(
        self, order: int | None = None, *, tolerance: float | None = None
    ) -> StateSpaceModel:
        """A small, stable state-space model of the plant and the noise.

        It has `order` states, or fewer if more could add nothing; or the fewest that keep the
        relative error of the impulse responses within `tolerance`; or, with neither, the fewest
        whose error is small beside the model's uncertainty. It warns if none is within reach.
        """
        ensemble, summary = self.ensemble, self.summary
        found = reduction.reduce(
            ensemble, summary, lambda: self.uncertainty.draws, order, tolerance
        )
        if found.error:
            summary = replace(summary, spectral_radius=radius_of(found.system.A))
        offset = reduction.centred_offset(ensemble, summary.output_level, summary.input_level)
        return StateSpaceModel(
            **vars(found.system), offset=offset, error=found.error, summary=summary
        )

    def to_control(self) -> Any:
        """The plant as a python-control state-space system. A mixture goes through `reduce`."""
        return export.control_system(export.plant_of(self.ensemble, self.summary), self.summary)

    def to_scipy(self) -> Any:
        """The plant as a SciPy state-space system. A mixture goes through `reduce`."""
        return export.scipy_system(export.plant_of(self.ensemble, self.summary), self.summary)

    def save(self, path: storage.Location) -> None:
        """Write the whole model to a netCDF file, which `stablefit.load` reads."""
        storage.save_predictors(path, self.summary, self.ensemble, self.uncertainty)

    def _single(self, name: str) -> Array:
        if self.is_mixture:
            raise AttributeError(
                f"A {self.method!r} model averages the responses of {len(self.ensemble)} "
                f"predictors and has no single {name}. Use reduce() for one small model."
            )
        return getattr(self.ensemble, name)[0].copy()

    def _bands(self, level: float | None) -> datasets.Bands:
        return None if level is None else (self.uncertainty.draws, fraction("level", level))

    def _past(self, y_past: Any, u_past: Any) -> tuple[Array, Array]:
        """The outputs and inputs that make up the initial state."""
        ensemble, summary = self.ensemble, self.summary
        outputs, inputs = self._history(y_past, u_past)
        outputs = simulation.last_rows(outputs, self.order, summary.output_level)
        inputs = simulation.last_rows(
            inputs, simulation.input_memory(ensemble), summary.input_level
        )
        return (
            self._complete(outputs, f"the last {len(outputs)} past outputs"),
            self._complete(inputs, f"the last {len(inputs)} past inputs"),
        )
