"""`Case`: a finished fit with its record, which is all that a check may look at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from stablefit.analysis.conformity import DataAlone
from stablefit.analysis.information import GainInformation
from stablefit.analysis.summary import Spread, Summary, Uncertainty
from stablefit.dynamics.systems import Systems
from stablefit.estimators.closed_loop.feedback import Coupling
from stablefit.records.damage import Damage
from stablefit.records.record import Record


@dataclass(frozen=True)
class MissingCurve:
    """A static curve that the record shows and the linear model lacks.

    Attributes
    ----------
    output_index, input_index : int
        The channels concerned. A curve at the output belongs to no particular input.
    place : {"input", "output", "feedback"}
    kind : str
        The curve's name, such as "friction".
    fit_improvement : float
        By how many points the curve would raise the fit percentage.
    spreads : tuple of Spread
        The ranges that the gain, the slope and the time constant cover as the inputs vary.
    """

    output_index: int
    input_index: int
    place: str
    kind: str
    fit_improvement: float
    spreads: tuple[Spread, ...]


@dataclass(frozen=True, eq=False)
class Case:
    """The data of a finished fit. No check changes them.

    Attributes
    ----------
    record : Record
        The record as it was fitted, with its damaged samples left out.
    systems : Systems
        The model, linearised if it has static curves.
    summary : Summary
    uncertainty : callable
        Makes the posterior draws behind the model's intervals.
    stability_probability : float or None
        None for a method that does not impose stability.
    damage : sequence of Damage
        The faults that were found in the record.
    couplings : sequence of sequences of Coupling
        The tests for feedback, by output and then by input. Empty if they were not made.
    missing_curves : sequence of MissingCurve
    information : GainInformation or None
        How well the experiment determines the gains. None if that was not examined.
    missed_rows : int
        The number of samples by which the log was taken to begin after its step.
    data_alone : DataAlone or None
        What the record says without the caller's knowledge, if the fit had to be made again.
    """

    record: Record
    systems: Systems
    summary: Summary
    uncertainty: Callable[[], Uncertainty]
    stability_probability: float | None
    damage: Sequence[Damage] = ()
    couplings: Sequence[Sequence[Coupling]] = ()
    missing_curves: Sequence[MissingCurve] = ()
    information: GainInformation | None = None
    missed_rows: int = 0
    data_alone: DataAlone | None = None

    @cached_property
    def draws(self) -> Systems:
        """Draws from the posterior.

        A method that was asked for by name makes the draws behind its intervals only on first use.
        If its model is itself a set of draws, those serve as well and cost nothing.
        """
        if len(self.systems) > 1 and not self.summary.automatic:
            return self.systems
        return self.uncertainty().draws

    @property
    def was_tested_for_feedback(self) -> bool:
        return bool(self.record.input_names and self.couplings)

    @property
    def time_unit(self) -> str:
        """What to print after a time."""
        if not self.record.dt:
            return "samples"
        return self.record.time_unit or "units of time"

    def format_time(self, samples: float) -> str:
        """Write a number of samples as a time in `time_unit`, without the unit."""
        return f"{samples * (self.record.dt or 1):.3g}"
