"""The ``stablefit`` command: its subcommands, and how a failure becomes an exit code.

Each subcommand has a module. The modules import the numerical libraries inside their functions, so
that help and usage errors come at once.
"""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, NoReturn

import click

from stablefit._progress import sharing_terminal, showing_progress
from stablefit._version import __version__
from stablefit.cli import console
from stablefit.cli.connectivity import connectivity
from stablefit.cli.example import example
from stablefit.cli.export import export
from stablefit.cli.fit import fit
from stablefit.cli.inspect import inspect
from stablefit.cli.run import predict, simulate
from stablefit.cli.show import show
from stablefit.cli.tune import tune
from stablefit.errors import StablefitError

#: Exit codes. A usage error gets 2 from click.
REFUSED, INTERNAL_ERROR, INTERRUPTED = 1, 3, 130


class _Program(click.Group):
    """Turns every failure into one message and an exit code, and under --json into JSON too."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for command in self.commands.values():
            assert command.callback is not None
            command.callback = _with_progress(command.callback)

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> NoReturn:  # type: ignore[override]
        as_json = "--json" in (sys.argv[1:] if args is None else args)
        if args is None:  # Run as a program, and not called from someone else's.
            _reduce_garbage_collection()
        for stream in (sys.stdout, sys.stderr):
            # A pipe on Windows has a code page that lacks most of what a channel may be called.
            if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
                code = super().main(args, *rest, **(options | {"standalone_mode": False}))
        except click.ClickException as error:
            error.show()
            code, message = error.exit_code, error.format_message()
        except Exception as error:
            if os.environ.get("STABLEFIT_DEBUG"):
                raise
            code, message = _exit_code_and_message(error)
            console.tell(f"Error: {message}")
        else:
            sys.exit(code or 0)
        if as_json:
            console.print_json({"error": message, "exit_code": code})
        sys.exit(code)


def _reduce_garbage_collection() -> None:
    """Imports make many objects and no garbage. Scanning them would take a sixth of a short run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _exit_code_and_message(error: Exception) -> tuple[int, str]:
    match error:
        case StablefitError() | OSError():
            return REFUSED, str(error)
        case MemoryError():
            return REFUSED, "Out of memory. Try fewer channels, rows or steps, or a lower order."
        case click.Abort():
            return INTERRUPTED, "Interrupted."
    return INTERNAL_ERROR, (
        f"stablefit has a bug ({type(error).__name__}: {error}). "
        "Please report it, with what the same command prints under STABLEFIT_DEBUG=1."
    )


def _with_progress(callback: Callable[..., Any]) -> Callable[..., Any]:
    """A command's function, during all of which a terminal shows what takes long."""

    @wraps(callback)
    def run(**parameters: Any) -> Any:
        wanted = console.shows_progress(parameters.get("quiet", False))
        with showing_progress(wanted), sharing_terminal():
            return callback(**parameters)

    return run


@click.group(
    cls=_Program,
    commands=[connectivity, example, export, fit, inspect, predict, show, simulate, tune],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="stablefit")
def main() -> None:
    """Identify a stable linear model from measurements, and put it to use.

    \b
    stablefit fit log.csv --output temperature --input heater --validate 0.5 \\
        --save model.nc --report report.html
    """
