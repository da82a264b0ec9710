"""The JSON form of a model and of its validation. Scripts rely on every key here."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stablefit.analysis.validation import Score, Validation
    from stablefit.models.model import Model
    from stablefit.models.statespace import StateSpaceModel

_SHARED = ("order", "dt", "output_names", "input_names", "spectral_radius", "margin")
_OF_FIT = ("method", "kernel", "rows_used", "rows_dropped", "fallbacks", "warnings", "diagnostics")


def of_model(model: "Model") -> dict[str, Any]:
    kind = "mixture" if model.is_mixture else "predictor"
    return {"kind": kind} | _fields(model, *_SHARED, "delay", "stability_probability", *_OF_FIT)


def of_reduced(model: "StateSpaceModel") -> dict[str, Any]:
    own = _fields(model, *_SHARED, "error")
    return {"kind": "state_space"} | own | _fields(model.summary, *_OF_FIT)


def of_validation(validation: "Validation", held_out: bool) -> dict[str, Any]:
    return {
        "held_out": held_out,
        "rows": of_rows(validation.rows),
        "one_step": _of_score(validation.one_step),
        "k_step": _of_score(validation.k_step),
        "free_run": _of_score(validation.free_run),
        "lags": validation.lags,
        "whiteness": validation.whiteness,
        "input_independence": validation.input_independence,
    }


def of_rows(rows: Iterable[range]) -> list[list[int]]:
    """The first and last row of each recording, counted from 1."""
    return [[part.start + 1, part.stop] for part in rows]


def _of_score(score: "Score | None") -> dict[str, Any] | None:
    return _fields(score, "kind", "fit", "rmse", "samples", "restarts") if score else None


def _fields(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}
