"""The JSON form of a model, its findings and its validation.

Scripts rely on every key here, so none may change. Most keys are the names of the attributes that
they hold. Values may be arrays or NaN, which `console.print_json` converts.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    import xarray as xr

    from stablefit.analysis.findings import Finding
    from stablefit.analysis.summary import Summary
    from stablefit.analysis.validation import Score, Validation
    from stablefit.models.nonlinear_model import NonlinearModel
    from stablefit.models.statespace import StateSpaceModel
    from stablefit.models.text.answer import Answer

_MODEL_KEYS = ("order", "dt", "output_names", "input_names", "spectral_radius", "margin")
_SUMMARY_KEYS = (
    *("method", "kernel", "rows_used", "rows_dropped", "fallbacks", "warnings", "diagnostics"),
    *("units", "time_unit"),
)
_RESIDUAL_TEST_KEYS = (
    *("lags", "whiteness", "input_independence"),
    *("whiteness_held_out", "input_independence_held_out"),
)


def of_model(answer: Answer) -> dict[str, Any]:
    """A fitted model: its summary, step characteristics, modes, formulas and static curves."""
    model = answer.model
    return {
        "kind": "mixture" if model.is_mixture else "predictor",
        **_fields(model, *_MODEL_KEYS, "delay", "delays", "stability_probability"),
        **_of_summary(model.summary),
        "characteristics": of_characteristics(answer.characteristics),
        "modes": of_modes(answer.modes),
        "continuous": _of_continuous(answer),
        **_of_curves(answer),
    }


def of_reduced(model: StateSpaceModel) -> dict[str, Any]:
    """A reduced model, which has no draws and so no intervals."""
    return {
        "kind": "state_space",
        **_fields(model, *_MODEL_KEYS, "error"),
        **_of_summary(model.summary),
    }


def of_known(summary: Summary) -> list[dict[str, Any]]:
    """One object for each fact that the fit was told, in which null is no bound."""
    return [_fields(fact, "output", "input", "name", "lower", "upper") for fact in summary.known]


def of_findings(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """One object for each finding, with its recording and its rows counted from 1."""
    return [
        _fields(finding, "code", "grade", "words", "channels")
        | {
            "recording": finding.recording + 1 if finding.spans else None,
            "rows": of_rows(range(*span) for span in finding.spans),
        }
        for finding in findings
    ]


def of_validation(validation: Validation, held_out: bool) -> dict[str, Any]:
    """The scores and the tests of the residuals, and whether their rows were `held_out`."""
    return {
        "held_out": held_out,
        "rows": of_rows(validation.uncropped_rows),
        "one_step": _of_score(validation.one_step),
        "k_step": _of_score(validation.k_step),
        "free_run": _of_score(validation.free_run),
        **_fields(validation, *_RESIDUAL_TEST_KEYS),
    }


def of_rows(rows: Iterable[range]) -> list[list[int]]:
    """The first and last row of each span, counted from 1."""
    return [[part.start + 1, part.stop] for part in rows]


def of_characteristics(characteristics: xr.Dataset | None) -> list[dict[str, Any]] | None:
    """One object for each pair of output and input."""
    if characteristics is None:
        return None
    table = characteristics.to_dataframe(["output", "input"]).reset_index()
    return table.to_dict("records")  # type: ignore[return-value]


def of_modes(modes: xr.Dataset | None) -> list[dict[str, Any]] | None:
    """One object for each mode, with its complex shape as two real lists."""
    if modes is None:
        return None
    scalars = modes.drop_dims("output").to_dataframe().to_dict("records")
    return [
        {**mode, "shape_real": shape.real, "shape_imaginary": shape.imag}  # type: ignore[dict-item]
        for mode, shape in zip(scalars, modes["shape"].values, strict=True)
    ]


def _of_summary(summary: Summary) -> dict[str, Any]:
    return {
        **_fields(summary, *_SUMMARY_KEYS),
        "known": of_known(summary),
        "findings": of_findings(summary.findings),
    }


def _of_continuous(answer: Answer) -> list[dict[str, Any]] | None:
    """Each pair's continuous-time transfer function."""
    import numpy as np

    function = answer.continuous
    if function is None:
        return None
    pairs = product(answer.model.output_names, answer.model.input_names)
    dead_times, errors = np.ravel(function.dead_time), np.ravel(function.error)
    entries = []
    for (output, source), dead_time, error in zip(pairs, dead_times, errors, strict=True):
        numerator, denominator = function.coefficients(output, source)
        entries.append(
            {
                "output": output,
                "input": source,
                "numerator": numerator,
                "denominator": denominator,
                "dead_time": dead_time,
                "error": error,
                "formula": function.formula(output, source),
            }
        )
    return entries


def _of_curves(answer: Answer) -> dict[str, Any]:
    """A nonlinear model's curves, gains and operating point. All are None for a linear one."""
    dataset = answer.curves
    if dataset is None:
        return dict.fromkeys(("curves", "gains", "operating_point"))
    curves = dataset.drop_dims(["level", "output", "input"])
    gains = dataset.drop_dims(["curve"]).to_dataframe(["output", "input", "level"]).reset_index()
    operating_point = cast("NonlinearModel", answer.model).operating_point
    return {
        "curves": [
            {name: variable.values[index].tolist() for name, variable in curves.variables.items()}
            for index in range(curves.sizes["curve"])
        ],
        "gains": gains.to_dict("records"),
        "operating_point": dict(zip(answer.model.input_names, operating_point, strict=True)),
    }


def _of_score(score: Score | None) -> dict[str, Any] | None:
    return _fields(score, "kind", "fit", "rmse", "samples", "restarts") if score else None


def _fields(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}
