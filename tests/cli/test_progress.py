"""The status line, on a pseudo-terminal. No test waits for time to pass: the delay is set to 0."""

import os
import select
import shlex
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import chain

import pytest

from stablefit import _progress
from stablefit.cli import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
FIT = "log.csv --output temperature --input heater --order 2"


class Terminal:
    def __init__(self):
        self.master, slave = os.openpty()
        self.stream = os.fdopen(slave, "w", buffering=1, encoding="utf-8")
        self.received = b""

    @contextmanager
    def attached(self):
        with redirect_stdout(self.stream), redirect_stderr(self.stream):
            yield

    def wait_for(self, text):
        while text.encode() not in self.received:
            assert select.select([self.master], [], [], 60)[0], f"{text} is not in {self.received}"
            self.received += os.read(self.master, 4096)

    def screen(self):
        """The lines that are left once each carriage return has had its effect."""
        self.stream.write("END\n")
        self.wait_for("END\r\n")
        lines = []
        for line in self.received.decode().split("\n")[:-1]:
            shown = ""
            for part in line.split("\r"):
                shown = part + shown[len(part) :]
            lines.append(shown.rstrip())
        assert lines.pop() == "END"
        return lines


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(_progress, "_REDRAW_SECONDS", 0.01)
    terminal = Terminal()
    yield terminal
    terminal.stream.close()
    os.close(terminal.master)


def test_blocked_work_shows_its_innermost_step_and_leaves_only_what_was_printed(terminal):
    with terminal.attached(), _progress.showing_progress(True), _progress.sharing_terminal():
        terminal.wait_for("Working: 00:")
        with _progress.activity("A step with no loop"), _progress.showing_progress(False):
            terminal.wait_for("A step with no loop: 00:")
            print("result")
            for done in _progress.track(range(2), "A loop"):
                terminal.wait_for(f"A loop: {done}/2 |")
            print("note", file=sys.stderr)
    assert terminal.screen() == ["result", "note"]


def test_an_error_erases_the_line(terminal):
    with terminal.attached(), pytest.raises(KeyError), _progress.showing_progress(True):
        for _ in _progress.track([1], "A loop"):
            terminal.wait_for("A loop")
            raise KeyError
    assert terminal.screen() == []


def test_a_step_is_not_shown_before_the_delay(terminal, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 1e6)
    with terminal.attached(), _progress.showing_progress(True):
        _progress._line.get().redraw()
    terminal.screen()
    assert terminal.received == b"END\r\n"


@pytest.fixture
def on_terminal(terminal, log, tmp_path, monkeypatch):
    """Run a command with stderr on the terminal, drawing each step as it begins."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_progress, "_REDRAW_SECONDS", 1e6)

    class DrawnAtOnce(list):
        def append(self, step):
            super().append(step)
            _progress._line.get().redraw()
            while select.select([terminal.master], [], [], 0)[0]:  # or its buffer would fill
                terminal.received += os.read(terminal.master, 4096)

    class Line(_progress._StatusLine):
        def __init__(self, stream):
            super().__init__(stream)
            self.steps = DrawnAtOnce()

    monkeypatch.setattr(_progress, "_StatusLine", Line)

    def invoke(line):
        terminal.received = b""
        with redirect_stderr(terminal.stream), pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        screen = terminal.screen()
        assert ending.value.code == 0, screen
        assert not [line for line in screen if ": 00:" in line or "|" in line]
        return terminal.received.decode()

    return invoke


def test_every_command_shows_its_steps(on_terminal):
    fitting = ["Examining", "Estimating", "Weighing", "Drawing stable", "for curves", "Checking"]
    steps_by_command = {
        f"fit {FIT} --save model.nc": ["Reading the file", *fitting, "Scoring"],
        "show model.nc": ["Loading the model"],
        "tune model.nc --report loop.html": ["Searching for gains", "Drawing the report: 0/"],
        "connectivity log.csv --output temperature,heater --order 2": ["Measuring the links"],
        "inspect log.csv": ["Reading the file"],
        "simulate model.nc log.csv --save simulated.csv": ["Reading the file"],
        "predict model.nc log.csv --save predicted.csv": ["Reading the file"],
    }
    for line, steps in steps_by_command.items():
        received = on_terminal(line)
        assert not [step for step in chain(["Working"], steps) if step not in received], line


def test_quiet_shows_nothing(on_terminal):
    assert "\r" not in on_terminal(f"fit {FIT} --method direct --quiet").replace("\r\n", "")


def test_a_pipe_gets_no_progress(run, log, monkeypatch):
    monkeypatch.setattr(_progress, "_StatusLine", lambda stream: pytest.fail("a line was started"))
    assert "\r" not in run(f"fit {FIT} --method direct").stderr
