"""A model's plant as a python-control or SciPy system, in deviations from the operating point."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import StablefitError
from stablefit.models.realisation import Realisation, realise_predictor
from stablefit.models.summary import Summary

if TYPE_CHECKING:
    from stablefit.models.model import Model

#: The relative error that the plant of a mixture is reduced to.
MIXTURE_TOLERANCE = 2e-5


def to_control(model: Model) -> Any:
    """The plant as a `control.StateSpace`, with the model's names and sample time."""
    return control_system(_plant(model, "to_control"), model.summary, noise=False)


def to_scipy(model: Model) -> Any:
    """The plant as a discrete `scipy.signal.StateSpace`."""
    return scipy_system(_plant(model, "to_scipy"), model.summary, noise=False)


def control_system(system: Realisation, summary: Summary, noise: bool) -> Any:
    """`system` in python-control, whose mark for a discrete system with no sample time is True."""
    import control

    _require_input(summary, noise, "to_control")
    innovations = [f"e_{name}" for name in summary.output_names] if noise else []
    return control.ss(
        *_matrices(system, noise),
        dt=summary.dt or True,
        inputs=_signal_names([*summary.input_names, *innovations]),
        outputs=_signal_names([*summary.output_names]),
        remove_useless_states=False,
    )


def scipy_system(system: Realisation, summary: Summary, noise: bool) -> Any:
    """`system` in SciPy, with a sample time of 1 if it has none."""
    from scipy import signal

    _require_input(summary, noise, "to_scipy")
    return signal.StateSpace(*_matrices(system, noise), dt=summary.dt or 1.0)


def _plant(model: Model, verb: str) -> Realisation:
    from stablefit.models.reduction import reduce_plant

    _require_input(model.summary, False, verb)
    if model.is_mixture:
        return reduce_plant(model, MIXTURE_TOLERANCE)
    return realise_predictor(model.ensemble)


def _require_input(summary: Summary, noise: bool, verb: str) -> None:
    if not summary.input_names and not noise:
        raise StablefitError(
            "This model has no input, and so no plant. Its noise model, from the innovations to "
            f"the outputs, is model.reduce().{verb}(noise=True)."
        )


def _matrices(system: Realisation, noise: bool) -> tuple[Array, ...]:
    """Copies, so that nothing done to the exported system reaches the model."""
    B, D = system.B, system.D
    if noise:
        B, D = np.hstack([B, system.K]), np.hstack([D, np.eye(len(D))])
    return tuple(matrix.copy() for matrix in (system.A, B, system.C, D))


def _signal_names(names: list[str]) -> list[str]:
    """Names that python-control takes: it reserves the dot, and merges names that are equal."""
    taken = {name for name in names if "." not in name}
    result: list[str] = []
    for name in names:
        if "." in name or name in result:
            name = name.strip(".").replace(".", "_") or "_"
            while name in taken:
                name += "_"
            taken.add(name)
        result.append(name)
    return result
