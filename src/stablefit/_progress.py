"""A line on standard error that says what a long computation is doing.

Code names its steps with `activity`, and iterates its long loops through `track`. Both do nothing
outside `showing_progress`, so no flag has to be passed down to them. Inside it, a background thread
draws the innermost step that has lasted a second. So work with no loop, or no name, shows too.
"""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TextIO, TypeVar

Item = TypeVar("Item")

#: How long a step lasts, with nothing printed, before it is shown.
_DELAY_SECONDS = 1.0
_REDRAW_SECONDS = 0.2
#: The line's width in columns, unless the terminal is narrower.
_WIDTH = 80


@dataclass(eq=False)
class _Step:
    """A part of the work. A loop has `total` items, of which `done` are finished."""

    label: str
    total: int | None = None
    done: int = 0
    started: float = field(default_factory=time.monotonic)


class _StatusLine:
    """The line on `stream`, and the steps that are under way, the outermost first."""

    def __init__(self, stream: TextIO) -> None:
        self.steps: list[_Step] = []
        self._stream = stream
        self._lock = threading.RLock()
        self._drawn_columns = 0
        self._silent_since = time.monotonic()

    def redraw_until(self, finished: threading.Event) -> None:
        with suppress(OSError, ValueError):  # The work goes on if the terminal has been closed.
            while not finished.wait(_REDRAW_SECONDS):
                self.redraw()
            self._show("")

    def redraw(self) -> None:
        now = time.monotonic()
        lasting = [step for step in self.steps.copy() if now - step.started >= _DELAY_SECONDS]
        if not lasting:
            return
        from tqdm import tqdm

        step = lasting[-1]
        layout = "{desc}: {n}/{total} |{bar}| {elapsed}" if step.total else "{desc}: {elapsed}"
        text = tqdm.format_meter(
            step.done,
            step.total,
            now - step.started,
            ncols=self._columns() - 1,  # A line that fills the last column would wrap.
            prefix=step.label,
            ascii=True,
            bar_format=layout,
        )
        with self._lock:
            if now - self._silent_since >= _DELAY_SECONDS:
                self._show(text)

    @contextmanager
    def erased(self) -> Iterator[None]:
        """Keep the line off the screen while a block prints."""
        with self._lock:
            self._show("")
            try:
                yield
            finally:
                self._silent_since = time.monotonic()

    def _show(self, text: str) -> None:
        with self._lock:
            if text or self._drawn_columns:
                self._stream.write(f"\r{text.ljust(self._drawn_columns)}\r")
                self._stream.flush()
                self._drawn_columns = len(text)

    def _columns(self) -> int:
        try:
            return min(os.get_terminal_size(self._stream.fileno()).columns or _WIDTH, _WIDTH)
        except (OSError, ValueError):  # no terminal, as in a notebook
            return _WIDTH


class _SharedStream:
    """A text stream that erases the status line before anything is printed on it."""

    def __init__(self, stream: TextIO, line: _StatusLine) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        with self._line.erased():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._line.erased():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # click would write to it directly, as it does on Windows
            raise AttributeError(name)
        return getattr(self._stream, name)


_line: ContextVar[_StatusLine | None] = ContextVar("status_line", default=None)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """If `wanted`, show the status line during a block. An outer block's line stays either way."""
    if not wanted or _line.get() is not None:
        yield
        return
    line, finished = _StatusLine(sys.stderr), threading.Event()
    drawer = threading.Thread(target=line.redraw_until, args=(finished,), daemon=True)
    token = _line.set(line)
    drawer.start()
    try:
        with activity("Working"):
            yield
    finally:
        _line.reset(token)
        finished.set()
        drawer.join()


@contextmanager
def sharing_terminal() -> Iterator[None]:
    """Let a block print under `showing_progress`, with no text mixed into the status line.

    This replaces `sys.stdout` and `sys.stderr`, so it is for the command line alone.
    """
    line = _line.get()
    if line is None:
        yield
        return
    with (
        redirect_stdout(_SharedStream(sys.stdout, line)),
        redirect_stderr(_SharedStream(sys.stderr, line)),
    ):
        yield


@contextmanager
def activity(label: str, total: int | None = None) -> Iterator[_Step]:
    """Name a block, or a function that this decorates, for the status line."""
    line, current = _line.get(), _Step(label, total)
    steps = [] if line is None else line.steps
    steps.append(current)
    try:
        yield current
    finally:
        steps.remove(current)


def track(items: Iterable[Item], label: str) -> Iterable[Item]:
    """Iterate as a named step, whose line has a bar if the items have a length."""
    return items if _line.get() is None else _counted(items, label)


def _counted(items: Iterable[Item], label: str) -> Iterator[Item]:
    with activity(label, len(items) if isinstance(items, Sized) else None) as loop:
        for item in items:
            yield item
            loop.done += 1
