"""What a model knows besides its coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass

from stablefit._typing import Array
from stablefit.dynamics.ensemble import Ensemble


@dataclass(frozen=True, eq=False)
class Summary:
    """How a model was fitted, and to what.

    Attributes
    ----------
    noise_covariance : (ny, ny) array
    output_level, input_level : (ny,) and (nu,) arrays
        The operating point: the record's means, or zeros if no offset was fitted.
    output_scale, input_scale : (ny,) and (nu,) arrays
        The record's spread about those levels.
    hyperparameters : (ny, h) array
        The empirical-Bayes values for the standardised record.
    """

    method: str
    kernel: str
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    dt: float | None
    flat_output: bool
    max_radius: float
    spectral_radius: float
    noise_covariance: Array
    output_level: Array
    input_level: Array
    output_scale: Array
    input_scale: Array
    hyperparameters: Array
    rows_used: int
    rows_dropped: int
    fallbacks: tuple[str, ...]
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Draws from the stable posterior, and the stable share of the unconstrained one."""

    draws: Ensemble
    stability_probability: float


@dataclass(frozen=True)
class Known:
    """A source of uncertainty that needs no more work. Unlike a lambda, it can be pickled."""

    uncertainty: Uncertainty

    def __call__(self) -> Uncertainty:
        return self.uncertainty
