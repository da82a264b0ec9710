"""Second-order sections, and the C header as gcc compiles and runs it."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from synthetic_models import lags_model, random_model

import stablefit

STORED = Path(__file__).parents[1] / "compatibility" / "stored"
needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
GCC = "gcc -std=c99 -O1 -Wall -Wextra -pedantic -Werror -Wconversion -Wdouble-promotion -Wshadow"
PROGRAM = """#include <stdio.h>
#include <string.h>
#include <time.h>
#include "HEADER"
#include "HEADER"
int main(void)
{
    NAME_t m;
    float u[UPPER_INPUTS], y[UPPER_OUTPUTS];
    memset(&m, 0x7f, sizeof m);
    NAME_init(&m);
    while (fread(u, sizeof u, 1, stdin)) {
        NAME_step(&m, u, y);
        fwrite(y, sizeof y, 1, stdout);
    }
    return 0;
}
"""
LEVELS = {"output_level": np.array([20.0, -3.0]), "input_level": np.array([5.0, 1.0])}
MODELS = {
    "sampled fast": lambda: lags_model([[(2, [1 - 1 / 300, 1 - 1 / 80, 1 - 1 / 30], 1)]]),
    "repeated poles": lambda: lags_model([[(2, [0.995] * 3, 7)]], level=300.0),
    "very slow": lambda: lags_model([[(2, [1 - 2e-5, 0.99], 2)]]),
    "resonance": lambda: lags_model([[(1, [0.999 * np.exp(0.05j), 0.9], 1)]]),
    "motor": lambda: lags_model([[(0.1, [1 - 1e-8, 0.93], 3)], [(5, [0.93], 3)]], level=2.0),
    "two dead times": lambda: lags_model([[(1, [0.95, 0.8], 4), (-2, [0.97], 101)]]),
    "unconnected": lambda: lags_model([[(1, [0.9], 1), (0, [], 1)], [(2, [], 5), (0, [], 1)]]),
    "static": lambda: lags_model([[(3, [], 0)]]),
    "offset and direct term": lambda: random_model(1, 2, 2, delay=0, **LEVELS),
    "delayed mixture": lambda: random_model(2, 2, 2, members=7, delay=6, **LEVELS),
}


def run_in_c(header, u, name="plant"):
    source = PROGRAM.replace("HEADER", header).replace("NAME", name).replace("UPPER", name.upper())
    Path("main.c").write_text(source, encoding="utf-8")
    subprocess.run([*GCC.split(), "main.c", "-o", "main"], check=True)
    written = subprocess.run("./main", input=u.astype("f4").tobytes(), capture_output=True).stdout
    return np.frombuffer(written, "f4").reshape(len(u), -1)


@pytest.mark.parametrize("kind", MODELS)
def test_sections_filter_as_the_model_does_in_either_precision(kind):
    reduced = MODELS[kind]().reduce()
    steps = reduced.impulse_response(5000).plant.values.cumsum(0)
    for pair in np.ndindex(reduced.D.shape):
        sections, step = reduced.to_sos(*pair), steps[:, *pair]
        for precision, tolerance in (("f8", 1e-4), ("f4", 0.005)):
            filtered = signal.sosfilt(sections.astype(precision), np.ones(len(step), precision))
            np.testing.assert_allclose(filtered, step, atol=tolerance * np.abs(step).max())


def test_sections_hold_only_their_own_pairs_poles():
    reduced = MODELS["two dead times"]().reduce()
    poles = np.concatenate([np.roots(section[3:]) for section in reduced.to_sos(input="u1")])
    np.testing.assert_allclose(np.sort(poles[np.abs(poles) > 1e-6]), [0.8, 0.95])
    with pytest.raises(stablefit.StablefitError, match="Name one input"):
        reduced.to_sos()


@needs_gcc
@pytest.mark.parametrize("kind", MODELS)
def test_the_header_runs_as_the_reduced_model_does(kind, run):
    model = MODELS[kind]()
    model.save("model.nc")
    run("export model.nc --save plant.h")
    reduced = model.reduce()
    moves = np.random.default_rng(0).standard_normal((10, len(model.input_names)))
    u = reduced.input_level + moves.repeat(1000, axis=0)
    expected = reduced.simulate(u)
    assert (np.abs(run_in_c("plant.h", u) - expected).max(0) < 1e-3 * expected.std(0)).all()


@needs_gcc
def test_a_slow_state_does_not_stall(run):
    # Its steps fall below half a float's last digit while it is still 1% short.
    lags_model([[(2, [1 - 2e-6], 1)]]).reduce().save("model.nc")
    run("export model.nc --save plant.h")
    assert run_in_c("plant.h", np.ones((5_000_000, 1)))[-1] == pytest.approx(2, rel=2e-4)


def test_a_dead_time_costs_one_float_for_each_sample(run):
    MODELS["two dead times"]().save("model.nc")
    assert "113 floats" in run("export model.nc --save plant.h").stdout  # 2 · 3 + 5 + 102
    assert Path("plant.h").stat().st_size < 4000


@needs_gcc
@pytest.mark.parametrize(
    ("header", "name"),
    [("2nd rig-v1.2.h", "model_2nd_rig_v1_2"), ("größe.h", "groe"), ("温度.h", "model")],
)
def test_no_name_breaks_the_header(header, name, ask):
    names = ("a */ #error x /* b", "c ??/\n#error y", "d\\", "温度 \x00\u202e" + "e" * 300)
    units = dict(zip(names, ["*/", "N*m/*", "°C\\", "*\\\n/ #error z"], strict=True))
    changes = {"output_names": names[:2], "input_names": names[2:], "units": units}
    model = random_model(0, 2, 2, **changes, dt=0.5, time_unit="s */", warnings=["*/ #error w"])
    model.save("model.nc")
    assert ask(f"export model.nc --save '{header}'")["name"] == name
    u = np.ones((20, 2))
    np.testing.assert_allclose(run_in_c(header, u, name), model.reduce().simulate(u), atol=1e-4)
    assert "Caution: ./ #error w" in Path(header).read_text(encoding="ascii")


@pytest.mark.parametrize("stem", ["pid", "speed", "sig_atomic"])
def test_a_header_does_not_redefine_a_standard_type(stem, ask):
    MODELS["static"]().save("model.nc")
    assert ask(f"export model.nc --save {stem}.h")["name"] == f"model_{stem}"


def test_an_order_can_be_given_and_a_poor_one_is_cautioned_in_the_header(run):
    MODELS["motor"]().save("model.nc")
    assert "far outside" in run("export model.nc --order 1 --save plant.h").stderr
    assert "far outside" in Path("plant.h").read_text()


def test_a_level_that_a_float_cannot_resolve_warns(run):
    lags_model([[(1, [0.9], 1)]], level=1e7).save("model.nc")
    assert "A float holds y1" in run("export model.nc --save plant.h").stderr


def barely_damped():
    """A resonance whose poles are 10⁻¹² inside the unit circle, and outside it once rounded."""
    cosine, sine = (1 - 1e-12) * np.array([0.6, 0.8])
    return replace(
        random_model(0, order=2).reduce(2), A=np.array([[cosine, sine], [-sine, cosine]])
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: stablefit.load(STORED / "release_3" / "curved.nc"), r"model.at(u).reduce()"),
        (lambda: random_model(0, 1, 0), "no input"),
        (lambda: random_model(0, radius=1.01, method="eb"), "unstable"),
        (barely_damped, "not stable"),
        (lambda: lags_model([[(1, [0.9], 1)]], level=1e40), "too large for a float"),
        (lambda: stablefit.load(next(STORED.rglob("*frequency*.nc"))), "no sample time"),
    ],
)
def test_what_a_header_cannot_hold_is_refused_and_replaces_no_file(model, message, run):
    model().save("model.nc")
    Path("plant.h").write_text("kept")
    assert message in run("export model.nc --save plant.h", code=1).stderr
    assert Path("plant.h").read_text() == "kept"
