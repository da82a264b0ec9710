"""Programs, command lines and files of the release at commit 2007c0c keep working.

Stored models and the kernel methods keep that release's numbers. `auto`, `structured` and any run
from a measured past may improve, so those are held against the truth.
"""

import inspect
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import stablefit
from stablefit import plots
from stablefit.cli import main

HERE = Path(__file__).parent
STORED = HERE / "stored" / "release_2"
PROGRAM = runpy.run_path(str(HERE / "release_2.py"))
RECORDS, DT, LAG = PROGRAM["records"](), PROGRAM["DT"], PROGRAM["LAG"]
EXPECTED = json.loads((STORED / "expected.json").read_text())
READING = (
    "-y --output -u --input --json --time --dt --resample --join --separator --decimal --encoding "
    "--sheet --date-format --header-row --skip-rows --long"
)
FLAGS = {
    "inspect": READING,
    "fit": f"{READING} --u-before --outliers --sparse --no-sparse",
    "simulate": READING,
    "predict": READING,
    "connectivity": f"{READING} --band --level --save --csv -q --quiet --order --sparse "
    "--no-sparse --seed",
}


def has(document, keys):
    return set(keys.split()) <= set(document)


def with_bounds(names):
    return " ".join(f"{name} {name}_lower {name}_upper" for name in names.split())


def assert_same(found, expected, tolerance):
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, tolerance, tolerance, err_msg=key)


@pytest.mark.parametrize("name", PROGRAM["NAMED"])
def test_a_kernel_method_keeps_its_numbers(name):
    model = PROGRAM["fitted"](*PROGRAM["NAMED"][name])
    assert_same(PROGRAM["responses"](model), EXPECTED[f"named {name}"], 1e-5)


@pytest.mark.parametrize("name", PROGRAM["STORED"])
def test_a_stored_model_keeps_its_responses_and_findings(name, tmp_path):
    opened = stablefit.load(STORED / f"{name}.nc")
    opened.save(tmp_path / "again.nc")
    for model in (opened, stablefit.load(tmp_path / "again.nc")):
        assert_same(PROGRAM["responses"](model), EXPECTED[f"stored {name}"], 1e-7)
        assert PROGRAM["described"](model) == EXPECTED[f"described {name}"]


def test_a_stored_reduced_model_keeps_its_run():
    run = stablefit.load(STORED / "reduced.nc").simulate(np.ones((8, 2)))
    np.testing.assert_allclose(run, EXPECTED["stored reduced"], 1e-9)


@pytest.mark.parametrize("name", ["structured", "shifted", "reduced"])
def test_a_stored_model_runs_on_from_a_measured_past(name):
    y, u = RECORDS["two_inputs"]
    truth = 20 + lfilter(*LAG, u[:, 0]) + lfilter(*PROGRAM["RINGING"], u[:, 1])
    model = stablefit.load(STORED / f"{name}.nc")
    run = model.simulate(u[300:], y_past=y[:300], u_past=u[:300])
    for found in (run, model.predict(y, u, horizon=3)[300:]):
        assert np.std(found - truth[300:]) < 0.1 and abs(np.mean(found - truth[300:])) < 0.05


@pytest.mark.parametrize("origin", ["stored", "fitted"])
def test_an_integrator_has_its_slope(origin):
    if origin == "stored":
        model = stablefit.load(STORED / "integrating.nc")
    else:
        model = PROGRAM["fitted"](*PROGRAM["STORED"]["integrating"])
    numbers = model.characteristics().squeeze()
    assert numbers.integrates.item() and np.isnan(numbers.gain.item())
    assert numbers.slope.item() == pytest.approx(PROGRAM["RISE"] / DT, rel=0.03)
    assert "integrates" in [each.code for each in model.findings]


@pytest.mark.parametrize("method", ["auto", "structured"])
def test_the_plant_is_read_off_a_model_by_the_same_calls(method):
    y, u = RECORDS["sentinel"]
    with pytest.warns(stablefit.StablefitWarning):
        model = stablefit.fit(y, u, method=method, dt=DT, delay="auto", outliers="drop")
    (damage,) = (each for each in model.findings if each.code == "sentinel")
    assert (damage.grade, damage.rows, damage.channels) == ("caution", (50,), model.output_names)
    assert damage.words in model.warnings and damage.recording in (None, 0)
    assert len(model.delays) == 1 and model.delay <= 3

    numbers = model.characteristics(level=0.9).squeeze()
    assert has(numbers, with_bounds("gain slope dead_time time_constant settling_time overshoot"))
    lag = -DT / np.log(0.8)
    found = [numbers[name].item() for name in ("gain", "dead_time", "time_constant")]
    assert found == pytest.approx([2, 2 * DT, lag], rel=0.1)

    function = model.continuous(poles=1, zeros=0)
    numerator, denominator = function.coefficients(0, 0)
    assert denominator[0] / denominator[-1] == pytest.approx(lag, rel=0.1)
    assert numerator[-1] / denominator[-1] == pytest.approx(2, rel=0.05)
    assert function.dead_time == pytest.approx(2 * DT, rel=0.1) and function.error < 0.05
    assert "exp(" in function.formula(0, 0) and len(function.to_scipy(0, 0).poles) == 1
    assert function.to_control(pade=2).dcgain() == pytest.approx(2, rel=0.05)
    impulse = np.eye(1, 20)[0]
    assert lfilter(*model.coefficients(0, 0), impulse) == pytest.approx(
        lfilter(*LAG, impulse), abs=0.03
    )

    with pytest.warns(stablefit.StablefitWarning):
        checked = model.validate(y, u, start=30, u_before=0, outliers="drop")
    assert checked.free_run.fit > 80
    assert checked.whiteness_held_out.shape == (1,)
    assert checked.input_independence_held_out.shape == (1, 1)


def test_a_stored_structure_has_its_mode():
    modes = stablefit.load(STORED / "structured.nc").modes(level=0.9)
    assert has(modes, f"{with_bounds('frequency damping time_constant')} shape")
    pole = np.log(np.roots(PROGRAM["RINGING"][1])[0]) / DT
    ringing = modes.isel(mode=int(np.argmax(modes.frequency.values)))
    assert [ringing.frequency.item(), ringing.damping.item()] == pytest.approx(
        [abs(pole) / (2 * np.pi), -pole.real / abs(pole)], rel=0.03
    )


def test_a_stored_network_has_its_one_link():
    links = stablefit.load(STORED / "sparse.nc").connectivity(frequencies=[0.1, 0.4])
    assert has(links, f"probability {with_bounds('granger pdc dtf coherence')}")
    assert links.probability.sel(source="y1", target="y2") > 0.99
    assert (links.probability > 0.9).sum() == 1


def test_reading_and_plotting_keep_their_arguments(tmp_path):
    (tmp_path / "a.csv").write_text("rig\nt (ms),drive (V)\n0,0\n20,1\n40,1\n60,0\n")
    frame = stablefit.read([tmp_path / "a.csv"], header_row=2, skip_rows=None, long=None)
    assert (frame.attrs["units"]["drive (V)"], frame.attrs["time_unit"]) == ("V", "s")
    assert frame.index.to_numpy() == pytest.approx([0, 0.02, 0.04, 0.06])
    assert has(inspect.signature(plots.report).parameters, "model path validation held_out")
    assert has(inspect.signature(plots.residuals).parameters, "held_out")


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_taken(command):
    parameters = main.commands[command].params
    assert has(
        [flag for each in parameters for flag in each.opts + each.secondary_opts], FLAGS[command]
    )


def test_the_json_keeps_its_keys(ask, log):
    seen = ask("inspect log.csv")
    assert has(seen, "files name rows dt time_unit resampled gaps notes channels")
    assert has(seen["channels"][0], "name number role alias unit problem missing lowest highest")

    fitted = ask(
        "fit log.csv -y temperature -u heater --validate 0.3 --method structured --delay auto "
        "--u-before 0 --offset separate --outliers drop --no-sparse --option draws=16"
    )
    assert fitted["format_version"] == 1
    assert has(fitted["validation"], "whiteness_held_out input_independence_held_out")
    assert has(fitted["verdict"][0], "code grade words channels rows recording")

    shown = ask(f"show {STORED / 'structured.nc'}")
    model = shown["model"]
    assert has(shown, "verdict") and has(model, "time_unit units findings delays")
    numbers = with_bounds("gain slope dead_time time_constant settling_time overshoot")
    assert has(model["characteristics"][0], f"output input integrates {numbers}")
    assert has(model["continuous"][0], "output input formula numerator denominator dead_time error")
    numbers = with_bounds("frequency damping time_constant")
    assert has(model["modes"][0], f"{numbers} shape_real shape_imaginary")

    links = ask(f"connectivity {STORED / 'sparse.nc'} --band low=0-0.2 --level 0.8")
    assert has(links, "channels bands level dt notes warnings caveat saved probability")
    assert has(links, with_bounds("granger pdc dtf coherence"))
