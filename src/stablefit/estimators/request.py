"""What the caller of `fit` asked for, once it has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stablefit._checks import choice, fraction, whole_number
from stablefit.analysis.knowledge import Fact, Limits, limits_of
from stablefit.dynamics.pid import PID
from stablefit.errors import StablefitError
from stablefit.kernel.constants import DEFAULT_RADIUS
from stablefit.kernel.kernels import KERNELS
from stablefit.kernel.stabilisers.registry import KERNEL_METHOD, KERNEL_METHODS, STABILISERS
from stablefit.records.record import Record
from stablefit.records.scaling import Offset

#: As a method, a delay or a kind of curve, this leaves the choice to the data.
AUTO = "auto"
DEFAULT_KERNEL = "resonant"
#: The `kernel` of a model that has none.
NO_KERNEL = "none"


@dataclass(frozen=True)
class Request:
    """The arguments of `stablefit.fit`, where None leaves a choice to the estimator.

    Attributes
    ----------
    delays : tuple
        For each input, its delay in samples, or None if that is to be estimated.
    drop_damage : bool
        Whether damaged samples are left out.
    curves : tuple of str
        ("auto",), or the places at which static curves are wanted. It is empty for a linear model.
    controller : PID, optional
        The controller that was running during the record.
    known : tuple of Fact
        What is known of the plant, by the channels' names.
    """

    delays: tuple[int | None, ...]
    order: int | None = None
    kernel: str | None = None
    offset: Offset = True
    max_radius: float | None = None
    sparse: bool | None = None
    seed: int = 0
    options: Mapping[str, Any] | None = None
    method: str = AUTO
    drop_damage: bool = False
    curves: tuple[str, ...] = ()
    controller: PID | None = None
    known: tuple[Fact, ...] = ()

    def __post_init__(self) -> None:
        if self.kernel is not None:
            choice("kernel", self.kernel, KERNELS)
        if self.order is not None:
            object.__setattr__(self, "order", whole_number("order", self.order))
        if self.max_radius is not None:
            radius = fraction("max_radius", self.max_radius, allow_one=True)
            object.__setattr__(self, "max_radius", radius)
        object.__setattr__(self, "seed", whole_number("seed", self.seed, least=0))
        object.__setattr__(self, "offset", _switch("offset", self.offset, "constant", "separate"))
        object.__setattr__(self, "sparse", _switch("sparse", self.sparse, None))

    def limits(self, record: Record) -> list[list[Limits]]:
        """What is known, by output and then by input in the order of the `record`."""
        return limits_of(self.known, record.output_names, record.input_names, record.dt)

    @property
    def radius(self) -> float:
        """The limit on the moduli of a predictor's poles."""
        return self.max_radius or DEFAULT_RADIUS

    @property
    def draws(self) -> int:
        """The option `draws` of a method that searches, which is checked as that of "direct"."""
        return int(vars(STABILISERS[KERNEL_METHOD].configure(self.method, self.options))["draws"])

    @property
    def is_kernel_method(self) -> bool:
        """Whether the caller named one of the paper's methods, or another stabiliser."""
        return self.method in KERNEL_METHODS

    @property
    def needs_predictor(self) -> bool:
        """Whether the caller set something that, under "auto", only the kernel predictor has."""
        return bool(self.order or self.kernel or self.sparse)


def delays_of(delay: Any, names: tuple[str, ...], default: int | None) -> tuple[int | None, ...]:
    """One delay for each input, from None, "auto", a number, or a sequence or mapping of those."""
    if hasattr(delay, "keys"):
        for name in delay.keys():  # noqa: SIM118  (a Series iterates over its values)
            choice("input in delay", name, names)
        delay = [delay.get(name) for name in names]
    if not (isinstance(delay, list | tuple | range) or getattr(delay, "ndim", 0) > 0):
        return (_delay(delay, default),) * len(names)
    delays = tuple(_delay(value, default) for value in delay)
    if len(delays) != len(names):
        raise StablefitError(
            f"delay has {len(delays)} value(s) for {len(names)} input(s). Give one for each "
            f"input, one for all, or {AUTO!r}."
        )
    return delays


def _delay(value: Any, default: int | None) -> int | None:
    if value is None:
        return default
    if isinstance(value, str) and value == AUTO:
        return None
    return whole_number("delay", value, 0)


def _switch(name: str, value: Any, *others: str | None) -> Any:
    """Check that `value` is True, False or one of the `others`. A NumPy scalar serves too."""
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or (isinstance(value, str | None) and value in others):
        return value
    *first, last = map(repr, (True, False, *others))
    raise StablefitError(f"{name} must be {', '.join(first)} or {last}, not {value!r}.")
