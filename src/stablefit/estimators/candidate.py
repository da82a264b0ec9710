"""What an estimator hands on: a fit whose posterior can be restricted to stable systems.

Every estimator returns a `Candidate`. Those that can be weighed against one another are `Rival`s.
No candidate builds a model or passes a verdict.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.dynamics.systems import Systems
from stablefit.errors import DataError
from stablefit.estimators.posterior import Posterior

#: A refit starts from the whole record's optimum. It takes at most this many steps, and stops once
#: a step gains less than this many nats.
REFIT_STEPS, REFIT_TOLERANCE = 3, 0.2


class CannotHonour(DataError):
    """An estimator cannot hold its posterior to what the caller knows. The message says why."""


class Coverage(NamedTuple):
    """What completes the likelihood of a candidate that predicts only some of the measured rows.

    Rows differ widely in how well they can be predicted, so evidence on different rows cannot be
    compared. The other rows are therefore predicted by a rival, and favour neither.

    Attributes
    ----------
    measured, covered : (ny,) arrays
        The number of measured rows, and of those that the candidate predicts.
    log_likelihood : (ny,) array
        The rival's, of the rest, in the record's units.
    """

    measured: Array
    covered: Array
    log_likelihood: Array


class Candidate(ABC):
    """A fit of the record. Its draws are made only if it earns a share of the model."""

    @abstractmethod
    def restrict(self, draws: int) -> Posterior:
        """The stable part of its posterior, represented by about this many draws."""

    @property
    @abstractmethod
    def stable_probability(self) -> float:
        """The posterior probability of stability, had stability not been imposed."""


class Rival(Candidate):
    """A candidate that can be compared with others, by its evidence and by cross-validation."""

    #: The name by which `fit` knows its estimator.
    method: str
    #: Whether its plant was fitted together with a noise model, and not by output error.
    has_noise_model = True

    @property
    def feedback_bias(self) -> Array | float:
        """The bias that feedback may cause in each output's plant, in units of a tolerable one."""
        return 0.0

    @property
    @abstractmethod
    def log_evidence(self) -> Array:
        """Each output's log marginal likelihood per measured row, in the record's units, (ny,).

        Everything that was fitted is integrated out, so that all rivals pay alike for it.
        """

    @property
    @abstractmethod
    def likeliest(self) -> Systems:
        """The one system at the posterior's mode."""

    @abstractmethod
    def refit(self, held_out: Sequence[Mask]) -> tuple[Systems, Array]:
        """Fit the parameters again, without some rows.

        Parameters
        ----------
        held_out : sequence of masks
            For each recording, the rows to leave out. The masks may cover only the record's start,
            and rows beyond them are not used.

        Returns
        -------
        systems : Systems
        drift : (ny,) array
            Each output's ramp per row, which the systems leave out of their runs.
        """

    @abstractmethod
    def describe(self, output: int | None) -> str:
        """A phrase such as "a kernel predictor of 20 lags", for one output or for all."""


@dataclass(frozen=True, eq=False)
class Restricted(Candidate):
    """A candidate whose estimator had to restrict and average its posterior already."""

    posterior: Posterior

    def restrict(self, draws: int) -> Posterior:
        return self.posterior

    @property
    def stable_probability(self) -> float:
        assert self.posterior.stable_share
        return self.posterior.stable_share()


def gaussian_log_evidence(variance: Array, penalty: Array, rows: Array) -> Array:
    """Per row: the Gaussian log likelihood at its maximum, less a total `penalty` in nats."""
    return -np.log(2 * math.pi * math.e * variance) / 2 - penalty / np.maximum(rows, 1)


def full_rank_correlation(innovations: Array) -> Array:
    """The correlation (ny, ny) of zero-mean `innovations` (ny, rows), shrunk just to full rank."""
    unit = innovations / np.maximum(np.linalg.norm(innovations, axis=1, keepdims=True), 1e-100)
    return np.where(np.eye(len(unit), dtype=bool), 1.0, (1 - 1e-8) * (unit @ unit.T))
