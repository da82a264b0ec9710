"""Benchmarks that simulate, fit and score a run in one step. Each is a module or package here.

A suite has `KINDS`, a mapping by name, and `run(kind, rng, **settings)`, which returns an `Outcome`
for each method. Its optional `SCORES` gives a description, or a `Score`, for each score's name.
"""

import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from math import nan
from types import ModuleType
from typing import Any

from stablefit._checks import choice
from stablefit.errors import StablefitError

#: A method's scores, with any fallback as text under "note"; or else the error that it raised.
Outcome = Mapping[str, float | str] | Exception


@dataclass(frozen=True)
class Score:
    """What a score means, what a failure counts as, and how closely `verify` must reproduce it.

    With no `worst`, failures are left out of a median. The `tolerance` is relative and absolute.
    """

    description: str
    worst: float = nan
    tolerance: tuple[float, float] = (2e-2, 1e-3)


def load_suite(settings: Mapping[str, Any]) -> ModuleType:
    """The suite that a scenario names, checked against its kind and its further settings."""
    further = dict(settings)
    name = choice("suite", further.pop("name"), [m.name for m in pkgutil.iter_modules(__path__)])
    suite = import_module(f"{__name__}.{name}")
    kind = choice("kind", further.pop("kind"), suite.KINDS)
    try:
        inspect.signature(suite.run).bind(kind, None, **further)
    except TypeError as error:
        raise StablefitError(f"The settings do not suit the suite {name!r}: {error}.") from None
    return suite
