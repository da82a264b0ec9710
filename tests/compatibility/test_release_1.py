"""Programs, command lines and files of the release at commit 91bc716 keep working."""

import inspect
import json
import os
import platform
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import stablefit
from stablefit import plots
from stablefit.cli import main

HERE = Path(__file__).parent
STORED = HERE / "stored"
PROGRAM = runpy.run_path(str(HERE / "release_1.py"))
READING = (
    "--time --dt --separator --decimal --encoding --sheet --date-format -y --output -u --input"
)
FLAGS = {
    "fit": f"{READING} --validate --horizon --save --report --json -q --quiet --method --kernel "
    "--order --delay --offset --max-radius --seed --option",
    "simulate": f"{READING} --past --save --json",
    "predict": f"{READING} --horizon --steps --future --level --save --json",
    "show": "--report --json",
}
MODEL_KEYS = (
    "kind method kernel order dt output_names input_names spectral_radius margin rows_used "
    "rows_dropped fallbacks warnings diagnostics"
)
RUN_KEYS = "format_version kind rows dt output_names values level saved"


def has(document, keys):
    return set(keys.split()) <= set(document)


@pytest.fixture(scope="module")
def numbers(tmp_path_factory):
    """On AVX2, as they were stored: with AVX-512 the release's own chains go another way."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        pytest.skip("the numbers were stored on x86-64")
    path = tmp_path_factory.mktemp("release_1") / "numbers.json"
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    arithmetic = {
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": " ".join(
            name for name in features if name.startswith(("AVX512", "X86_V4"))
        ),
        "PYTHONPATH": str(Path(stablefit.__file__).parents[1]),
    }
    command = [sys.executable, HERE / "release_1.py", path]
    subprocess.run(command, env=os.environ | arithmetic, check=True)
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", PROGRAM["FITS"])
def test_a_named_method_keeps_its_numbers(name, numbers):
    expected, found = json.loads((HERE / "release_1.json").read_text())[name], numbers[name]
    # These two stop where a solver's tolerance is met, which moves with the arithmetic.
    tolerance = {"lmi": 1e-3, "ml_pf": 2e-2}.get(name, 1e-6)
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, tolerance, tolerance, err_msg=key)


def test_the_errors_keep_their_family():
    assert issubclass(stablefit.DataError, stablefit.StablefitError)
    assert issubclass(stablefit.StablefitError, ValueError)
    assert issubclass(stablefit.StabilityWarning, stablefit.StablefitWarning)


def test_the_default_model_keeps_its_calls(log, tmp_path):
    options = {"separator": ",", "decimal": ".", "encoding": "utf-8", "date_format": None}
    frame = stablefit.read(tmp_path / "log.csv", columns=[2, 4], time="time", sheet=None, **options)
    y, u = frame["temperature"], frame["heater"]
    model = stablefit.fit(y, u, method="auto", options={"draws": 32})
    assert isinstance(model, stablefit.Model)
    assert (model.output_names, model.input_names, model.dt) == (("temperature",), ("heater",), 0.5)
    assert isinstance(model.order, int) and isinstance(model.delay, int)
    assert isinstance(model.method, str) and isinstance(model.kernel, str)
    assert all(isinstance(text, str) for text in model.warnings + model.fallbacks)
    assert all(isinstance(value, float) for value in model.diagnostics.values())
    assert model.poles().ndim == 2 and model.is_mixture

    checked = model.validate(y, u, start=200, horizon=2)
    assert checked.rows == (range(200, 300),)
    for score in (checked.one_step, checked.k_step, checked.free_run):
        assert score.fit > 80 and score.rmse < 0.3 and score.values.shape == (100, 1)
        assert (score.samples, score.restarts) == (100, 0)

    model.reduce(tolerance=0.1).save(tmp_path / "small.nc")
    small = stablefit.load(tmp_path / "small.nc")
    assert small.A.shape == (small.order, small.order) == (len(small.B), len(small.K))
    assert len(small.C) == len(small.D) == 1 and small.error <= 0.1
    assert np.abs(small.poles()).max() == pytest.approx(small.spectral_radius)
    assert small.impulse_response(3).plant[1].item() == pytest.approx(1, abs=0.1)
    assert small.simulate(u).shape == small.predict(y, u, horizon=2).shape == (300,)
    for system in (model, small):
        assert system.to_control().dcgain() == pytest.approx(1 / 0.3, rel=0.1)
        assert system.to_scipy().dt == 0.5
    assert small.to_control(noise=True).ninputs == small.to_scipy(noise=True).B.shape[1] == 2

    channels = {"outputs": "temperature", "inputs": ["heater"]}
    figures = [
        plots.poles(model, figure=Figure()),
        plots.impulse(model, n=9, noise=True, level=None),
        plots.step(model, 9, level=0.8, **channels),
        plots.frequency(model, noise=False, **channels),
        plots.validation(checked, outputs="temperature"),
        plots.residuals(checked, **channels),
    ]
    assert all(figure.axes for figure in figures)
    assert has(inspect.signature(plots.report).parameters, "model path held_out title notes")


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_taken(command):
    taken = [flag for parameter in main.commands[command].params for flag in parameter.opts]
    assert has(taken, FLAGS[command])


@pytest.mark.parametrize("offset", ["auto", "constant", "none"])
def test_the_json_keeps_its_keys(ask, log, offset):
    fitted = ask(
        f"fit log.csv -y temperature -u heater --validate 0.3 --horizon 2 --save m.nc -q "
        f"--method direct --kernel tc --order 5 --delay 1 --offset {offset} --max-radius 0.999 "
        "--seed 1 --option draws=16"
    )
    assert fitted["format_version"] == 1
    assert has(fitted, "files fit_rows notes model validation saved report")
    assert has(fitted["model"], f"{MODEL_KEYS} delay stability_probability")
    checked = fitted["validation"]
    assert has(checked, "held_out rows lags whiteness input_independence")
    for score in ("one_step", "k_step", "free_run"):
        assert has(checked[score], "kind restarts fit rmse samples")
    shown = ask("show m.nc")
    assert (shown["model"], shown["report"]) == (fitted["model"], None)
    assert has(ask("simulate m.nc log.csv --past 20"), RUN_KEYS)
    assert has(ask("predict m.nc log.csv --horizon 2"), RUN_KEYS)
    ahead = ask("predict m.nc log.csv --future log.csv --steps 3 --level 0.8")
    assert has(ahead, f"{RUN_KEYS} lower upper")
    assert has(ask(f"show {STORED / 'v1_reduced.nc'}")["model"], f"{MODEL_KEYS} error")
    assert has(ask("fit log.csv -y absent", code=1), "error exit_code")


@pytest.mark.parametrize("path", sorted(STORED.glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_every_released_format_still_open(path):
    """The files were written by the release of their format, and are never written again."""
    model = stablefit.load(path)
    run = model.simulate(np.ones((5, len(model.input_names))))
    found = [model.impulse_response(5).noise.sum().item(), run.sum(), model.spectral_radius]
    assert found == pytest.approx(json.loads((STORED / "expected.json").read_text())[path.name])


@pytest.mark.parametrize("command", ["simulate", "predict"])
def test_a_model_in_milliseconds_still_runs_on_its_file(ask, tmp_path, command):
    """The release ignored the unit in `time (ms)`, and stored a sample time of 20."""
    for name in ("v1_milliseconds.nc", "milliseconds.csv"):
        shutil.copy(STORED / name, tmp_path)
    expected = json.loads((STORED / "expected.json").read_text())[f"v1_milliseconds {command}"]
    found = ask(f"{command} v1_milliseconds.nc milliseconds.csv")
    assert found["rows"] == [1, 80]
    assert np.ravel(found["values"])[-3:] == pytest.approx(expected)
