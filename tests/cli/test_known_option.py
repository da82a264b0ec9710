"""The option --known: its syntax, and where the knowledge is shown."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import lfilter

from stablefit.cli import known, main

CHANNELS = ["-y", "head (m)", "-u", "pump (l/s),wind <b>"]


@pytest.fixture
def log(tmp_path):
    rng = np.random.default_rng(0)
    pump, wind = rng.uniform(-1, 1, (2, 30)).repeat(10, axis=1)
    head = lfilter([0, 0, -0.1], [1, -0.8], pump) + 0.02 * rng.standard_normal(300)
    columns = {"time (s)": 2.0 * np.arange(300), "head (m)": head, "pump (l/s)": pump}
    pd.DataFrame(columns | {"wind <b>": wind}).to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def run(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)])


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["gain=..0"], {"gain": (None, 0)}),
        (["gain=negative"], {"gain": (None, 0)}),
        (["gain=-2..-1e-1,dead-time=3"], {"gain": (-2, -0.1), "dead_time": 3}),
        (["gain>1", "gain <= 2"], {"gain": (1, 2)}),
        (["a/b/c:integrates=no"], {("a/b", "c"): {"integrates": False}}),
        (["1/1:overshoot=0"], {("a/b", "c"): {"overshoot": 0}}),
        (
            ["gain=..0,1/c:gain=-1,overshoot=0, a/b/c:dead_time=1e1"],
            {"gain": (None, 0), ("a/b", "c"): {"gain": -1, "overshoot": 0, "dead_time": 10}},
        ),
        (["dead_time=1..5 days"], {"dead_time": (np.timedelta64(1, "D"), np.timedelta64(5, "D"))}),
        (["dead_time=30s..2min"], {"dead_time": (np.timedelta64(30, "s"), np.timedelta64(2, "m"))}),
        (["time_constant=1.5h.."], {"time_constant": (np.timedelta64(90, "m"), None)}),
    ],
)
def test_the_syntax(texts, expected):
    statements = [item for text in texts for item in known._Statements().convert(text, None, None)]
    assert known.as_argument(statements, ["a/b"], ["c"]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gain", "not of the form"),
        ("gain=1-2", "not of the form"),
        ("pump:gain=1", "not of the form"),
        ("gain=1,", "not of the form"),
        ("dead_time=5m", "not of the form"),
        ("dead_time=1min..5", "is empty"),
        ("gain=5min", "is no time"),
        ("gain=2..1", "is empty"),
        ("gian=1", "Did you mean 'gain'"),
        ("head/rain:gain=1", "no OUTPUT/INPUT"),
        ("gain=1,gain=2", "twice"),
    ],
)
def test_a_mistake_gets_a_clear_error(log, text, message):
    result = run("fit", log, *CHANNELS, "--known", text)
    assert result.exit_code and message in " ".join(result.output.split())


def test_it_is_shown_in_the_terminal_the_json_and_the_report(log):
    model, page = log.with_name("model.nc"), log.with_name("page.html")
    flags = ["--known", "head/pump:gain=..0,dead_time=1..6", "--known", "head/2:connected=no"]
    fitted = run("fit", log, *CHANNELS, *flags, "--save", model, "--report", page)
    tuned = run("tune", log, *CHANNELS, *flags, "--pair", "head", "pump")
    for text in (fitted.output, run("show", model).output, tuned.output, page.read_text("utf-8")):
        assert "Known beforehand" in text and "dead time 1 to 6 s" in text and "no effect" in text
    assert "wind <b>" not in page.read_text("utf-8")

    facts = json.loads(run("show", model, "--json").stdout)["model"]["known"]
    assert [(fact["name"], fact["lower"], fact["upper"]) for fact in facts] == [
        ("gain", None, 0),
        ("dead_time", 1, 6),
        ("connected", False, False),
    ]
    assert "is for a log" in run("tune", model, "--known", "gain=1").output
