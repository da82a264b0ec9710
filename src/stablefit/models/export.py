"""A discrete state-space system as transfer-function coefficients, or in python-control or SciPy.

The exported systems act on deviations from the model's operating point.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.reduction import faithful_realisation, reduce_plant
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems
from stablefit.errors import StablefitError
from stablefit.numerics.realisation import Realisation

#: The relative error to which the plant of a mixture is reduced.
_MIXTURE_TOLERANCE = 2e-5
#: A last coefficient below this share of the largest is rounding error.
_NEGLIGIBLE = 1e-12


def realise_plant(ensemble: Systems, summary: Summary, caller: str) -> Realisation:
    """Put the plant in state-space form: exactly for one system, and by reduction for a mixture.

    `caller` is the name of the user's method, for the error that a model with no input raises.
    """
    _require_input(summary, caller)
    return faithful_realisation(ensemble) or reduce_plant(ensemble, summary, _MIXTURE_TOLERANCE)


def coefficients(system: Realisation, output_index: int, input_index: int) -> tuple[Array, Array]:
    """Compute one pair's numerator b and denominator a, in rising powers of z⁻¹.

    a is the characteristic polynomial of A, and b is the start of its product with the impulse
    response.
    """
    a = np.poly(system.A).real
    plant_impulse, _ = system.impulse(len(a))
    b = np.convolve(a, plant_impulse[:, output_index, input_index])[: len(a)]
    return _without_trailing_zeros(b), _without_trailing_zeros(a)


def control_system(system: Realisation, summary: Summary, noise: bool = False) -> Any:
    """Build a `control.StateSpace`. With `noise`, the innovations are further inputs."""
    import control

    input_names = list(summary.input_names)
    if noise:
        input_names += [f"e_{name}" for name in summary.output_names]
    else:
        _require_input(summary, "to_control")
    return control.ss(
        *_copy_matrices(system, noise),
        dt=summary.dt or True,  # True marks a discrete system whose sample time is unknown
        inputs=signal_names(input_names),
        outputs=signal_names(summary.output_names),
        remove_useless_states=False,
    )


def scipy_system(system: Realisation, summary: Summary, noise: bool = False) -> Any:
    """Build a `scipy.signal.StateSpace` likewise. An unknown sample time becomes 1."""
    from scipy import signal

    if not noise:
        _require_input(summary, "to_scipy")
    return signal.StateSpace(*_copy_matrices(system, noise), dt=summary.dt or 1.0)


def signal_names(names: Sequence[str]) -> list[str]:
    """Make names fit for python-control, which reserves the dot and merges names that are equal."""
    taken = {name for name in names if "." not in name}
    valid_names: list[str] = []
    for name in names:
        if "." in name or name in valid_names:
            name = name.strip(".").replace(".", "_") or "_"
            while name in taken:
                name += "_"
            taken.add(name)
        valid_names.append(name)
    return valid_names


def _require_input(summary: Summary, caller: str) -> None:
    if not summary.input_names:
        raise StablefitError(
            "This model has no input, and so no plant. Its noise model, from the innovations to "
            f"the outputs, is model.reduce().{caller}(noise=True)."
        )


def _copy_matrices(system: Realisation, noise: bool) -> tuple[Array, ...]:
    """Copy A, B, C and D, so that nothing done to the exported system reaches the model."""
    B, D = system.B, system.D
    if noise:
        B = np.hstack([B, system.K])
        D = np.hstack([D, np.eye(len(D))])
    return tuple(matrix.copy() for matrix in (system.A, B, system.C, D))


def _without_trailing_zeros(polynomial: Array) -> Array:
    magnitudes = np.abs(polynomial)
    last = max(np.flatnonzero(magnitudes > _NEGLIGIBLE * magnitudes.max()), default=0)
    return polynomial[: last + 1]
