import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stablefit


@pytest.fixture
def model(log, tmp_path):
    fitted = stablefit.fit(log.temperature, log.heater, order=4, dt=0.5)
    fitted.save(tmp_path / "m.nc")
    return fitted


def table(result):
    return pd.read_csv(io.StringIO(result.stdout))


def test_simulate_needs_only_the_inputs(run, log, model):
    log[["fan", "heater"]].to_csv("plan.csv", index=False)
    written = table(run("simulate m.nc plan.csv"))
    assert list(written) == ["row", "time", "temperature"]
    np.testing.assert_allclose(written.time, log.time)
    np.testing.assert_allclose(written.temperature, model.simulate(log.heater))
    other = table(run("simulate m.nc plan.csv --input fan"))
    np.testing.assert_allclose(other.temperature, model.simulate(log.fan.values))


def test_simulate_from_a_measured_past(ask, log, model):
    answer = ask("simulate m.nc log.csv --past 100 --save out.csv")
    expected = model.simulate(log.heater[100:], log.temperature[:100], log.heater[:100])
    assert (answer["kind"], answer["rows"]) == ("free-run", [101, 300])
    np.testing.assert_allclose(np.ravel(answer["values"]), expected)
    np.testing.assert_allclose(pd.read_csv("out.csv").temperature, expected)


def test_predictions_that_need_a_missing_input_are_empty(run, ask, log, model):
    log.loc[20, "temperature"] = log.loc[50, "heater"] = np.nan
    log.to_csv("log.csv", index=False)
    result = run("predict m.nc log.csv --horizon 3")
    expected = model.predict(log.temperature, log.heater, horizon=3)
    np.testing.assert_allclose(table(result).temperature, expected)
    assert "3-step" in result.stderr and "nan" not in result.stdout
    values = ask("predict m.nc log.csv")["values"]
    assert values[21] != [None] and [None] in values[50:52]


def test_forecast(run, log, model):
    pd.DataFrame({"heater": np.ones(5)}).to_csv("plan.csv", index=False)
    written = table(run("predict m.nc log.csv --future plan.csv --level 0.5"))
    expected = model.forecast(log.temperature, log.heater, steps=5, u_future=np.ones(5), level=0.5)
    assert written.row.tolist() == [301, 302, 303, 304, 305]
    np.testing.assert_allclose(written.temperature, expected["mean"][:, 0])
    np.testing.assert_allclose(written["temperature upper"], expected["upper"][:, 0])


def test_a_name_like_a_formula_stays_text(run, log):
    log.rename(columns={"temperature": "=1+1"}).to_csv("log.csv", index=False)
    run("fit log.csv -y 4 --order 2 --save ar.nc")
    assert list(table(run("predict ar.nc log.csv --steps 2")))[2:4] == ["'=1+1", "'=1+1 lower"]
    assert "no input" in run("simulate ar.nc log.csv", 1).stderr


def test_reduced_models_run_too(run, ask, log, model):
    small = model.reduce(2)
    small.save("small.nc")
    written = table(run("simulate small.nc log.csv"))
    np.testing.assert_allclose(written.temperature, small.simulate(log.heater))
    assert ask("show small.nc")["model"]["kind"] == "state_space"
    assert "state space" in run("show small.nc").stdout
    assert "cannot forecast" in run("predict small.nc log.csv --future log.csv", 1).stderr


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("simulate m.nc slow.csv", 1, "sampled every 1, but the model every 0.5"),
        ("simulate m.nc holed.csv --past 10", 1, "lacks one in row 51"),
        ("simulate m.nc log.csv --past 300", 1, "leaves none"),
        ("simulate m.nc log.csv -u heater,fan", 1, "names 2 column"),
        ("simulate m.nc log.csv -y temperature", 2, "--past"),
        ("simulate m.nc log.csv --save m.nc", 1, "would overwrite"),
        ("simulate cut.nc log.csv", 1, "cut.nc"),
        ("predict m.nc log.csv --steps 3", 1, "--future"),
        ("predict m.nc log.csv --steps 301 --future log.csv", 1, "it has 300"),
        ("predict m.nc log.csv --steps 3 --horizon 2", 2, "--horizon"),
        ("predict m.nc log.csv --level 0.5", 2, "--steps"),
        ("predict m.nc log.csv --horizon 0", 1, "horizon must be"),
    ],
)
def test_bad_input_gets_a_message(run, log, model, line, code, words):
    log.assign(time=2 * log.time).to_csv("slow.csv", index=False)
    log.drop(index=50).to_csv("holed.csv", index=False)
    Path("cut.nc").write_bytes(Path("m.nc").read_bytes()[:2000])
    result = run(line, code)
    assert words in result.stderr and not result.stdout


def test_a_model_in_seconds_refuses_the_same_number_of_milliseconds(run, log):
    log.rename(columns={"time": "time (s)"}).to_csv("seconds.csv", index=False)
    log.rename(columns={"time": "time (ms)"}).to_csv("fast.csv", index=False)
    run("fit seconds.csv -y temperature -u heater --order 2 --method direct --save s.nc")
    assert (
        "sampled every 0.0005, but the model every 0.5" in run("simulate s.nc fast.csv", 1).stderr
    )


def test_inputs_logged_on_change_or_at_another_rate_meet_the_model(run, log, model):
    steps = np.repeat([0.0, 1, -1, 2, 0, 1], [7, 30, 3, 19, 52, 1])
    plan = pd.DataFrame({"time": 0.5 * np.arange(len(steps)), "tag": "heater", "value": steps})
    changes = plan[plan.value.diff() != 0]
    pd.concat([changes, changes.assign(tag="fan")]).to_csv("plan.csv", index=False)
    np.testing.assert_allclose(
        table(run("simulate m.nc plan.csv")).temperature, model.simulate(steps)
    )
    log[::2].to_csv("slow.csv", index=False)
    held = np.repeat(log.heater[::2].to_numpy(), 2)[:-1]
    written = table(run("simulate m.nc slow.csv --resample"))
    np.testing.assert_allclose(written.temperature, model.simulate(held))


def test_files_are_channels_of_one_recording_only_with_join(run, ask, log, model):
    log[["time", "heater"]].to_csv("u.csv", index=False)
    log[["time", "temperature"]].to_csv("y.csv", index=False)
    assert ask("predict m.nc u.csv y.csv --join")["values"] == ask("predict m.nc log.csv")["values"]
    assert "--join" in run("predict m.nc u.csv y.csv", 2).stderr
    line = "fit u.csv y.csv -y temperature -u heater --order 2 --method direct"
    assert "--join" in run(line, 1).stderr
    assert (
        ask(f"{line} --join")["fit_rows"] == ask(line.replace("u.csv y.csv", "log.csv"))["fit_rows"]
    )
