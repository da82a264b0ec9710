"""Fixtures that run the command line."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import signal

from stablefit.cli import main


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, code=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def ask(run):
    """Run with --json, and parse all of stdout strictly."""
    return lambda line, code=0: json.loads(
        run(f"{line} --json", code).stdout, parse_constant=refuse_constant
    )


@pytest.fixture
def log(tmp_path):
    """The contents of log.csv, in the folder where commands run."""
    rng = np.random.default_rng(0)
    heater, fan, noise = rng.standard_normal((3, 300))
    frame = pd.DataFrame(
        {
            "time": 0.5 * np.arange(300),
            "heater": heater,
            "fan": fan,
            "temperature": 20 + signal.lfilter([0, 1], [1, -0.7], heater + 0.1 * noise),
        }
    )
    frame.to_csv(tmp_path / "log.csv", index=False)
    return frame
