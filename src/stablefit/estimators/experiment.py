"""Step 1 of a fit: prepare the record, and note how the experiment was run."""

from collections.abc import Sequence
from dataclasses import dataclass

from stablefit._progress import activity
from stablefit.estimators.closed_loop.feedback import Coupling, couplings
from stablefit.estimators.request import Request
from stablefit.kernel.stabilisers.registry import stabiliser_of
from stablefit.records.damage import Damage, without_damage
from stablefit.records.late_start import count_missed_rows, prepend_missed_rows
from stablefit.records.record import Record


@dataclass(frozen=True, eq=False)
class Experiment:
    """A record that is ready to be fitted.

    Attributes
    ----------
    record : Record
        With NaN in place of its `damage`.
    couplings : list of lists
        For each output and then each input, whether they are in a feedback loop. It is empty if
        the method does not examine the experiment.
    missed_rows : int
        For a step test from zero, the samples by which its log began after the step.
    """

    record: Record
    damage: Sequence[Damage]
    couplings: list[list[Coupling]]
    missed_rows: int

    @property
    def record_from_step(self) -> Record:
        """The record with its `missed_rows` put back in front."""
        return (
            prepend_missed_rows(self.record, self.missed_rows) if self.missed_rows else self.record
        )

    @property
    def is_examined(self) -> bool:
        """Whether there are inputs, and the fit is to say what they cannot tell."""
        return bool(self.couplings and self.record.input_names)


@activity("Examining the record")
def prepare(record: Record, request: Request) -> Experiment:
    """Leave out damaged samples, test for feedback, and notice a log that began late."""
    record, damage = without_damage(record) if request.drop_damage else (record, [])
    # The test for feedback also tells where an input may have a direct term.
    is_constrained = stabiliser_of(request.method).constrains
    tests_feedback = is_constrained or None in request.delays or record.setpoints
    # The kernel methods take a record exactly as it is, as the paper does.
    may_extend = request.offset and not request.is_kernel_method
    return Experiment(
        record,
        damage,
        couplings(record) if tests_feedback else [],
        count_missed_rows(record) if may_extend else 0,
    )
