"""Snakemake and its jobs, as forks of one server that has loaded the large libraries.

A miniature study would spend most of its time on those imports. Each command and each job still has
a process of its own, and loads the project's modules itself. The server ends with the test process
that started it, whose pipe it watches.
"""

import atexit
import gc
import importlib
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache, partial
from multiprocessing.connection import Client, Connection, wait
from pathlib import Path

#: The first word of a command that runs Snakemake. Any other first word is the path of a script.
SNAKEMAKE = "forked-snakemake"
LIBRARIES = """
    cvxpy jinja2 jsonschema matplotlib.backends.backend_agg matplotlib.backends.backend_pdf netCDF4
    scipy.signal seaborn snakemake.cli snakemake.executors.dryrun snakemake.executors.local
    snakemake.iocontainers snakemake.script snakemake.workflow xarray
""".split()  # noqa: SIM905
TIMEOUT_SECONDS = 600
#: As it is before any test changes it. A PYTHONPATH would hide a job that cannot find its source.
ENVIRONMENT = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}


def run(command, folder, environment):
    """The exit code of a command, and all that it printed."""
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as output:
        code = request(server_address(), command, folder, environment, output.name)
        return code, output.read()


@cache
def server_address():
    folder = tempfile.TemporaryDirectory()
    address = str(Path(folder.name, "server"))
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-P", __file__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=ENVIRONMENT,
        )
    atexit.register(folder.cleanup)
    atexit.register(server.communicate)
    return address


def request(address, command, folder, environment, output):
    with Client(address) as fork:
        fork.send((list(map(str, command)), folder, environment, output))
        pid = fork.recv()
        try:
            if not fork.poll(TIMEOUT_SECONDS):
                raise subprocess.TimeoutExpired(command, TIMEOUT_SECONDS)
            return fork.recv()
        except EOFError:  # It was killed, or it crashed.
            return 1
        except BaseException:
            os.kill(pid, signal.SIGKILL)
            raise


def serve(listener):
    """Return in each fork, with the connection to whoever asked for it."""
    for library in LIBRARIES:
        importlib.import_module(library)
    sys.modules["snakemake.cli"].get_argument_parser()  # loads Snakemake's plugins
    gc.freeze()
    while sys.stdin not in wait([listener, sys.stdin]):
        client = Connection(listener.accept()[0].detach())
        if os.fork() == 0:
            listener.close()
            return client
        client.close()
        os.waitpid(-1, os.WNOHANG)
    with suppress(ChildProcessError):
        while True:  # so that the forks' time is counted as the tests'
            os.wait()
    sys.exit()


def execute(client, address):
    """Run one command as Python would, and report its exit code."""
    sys.argv, folder, environment, output = client.recv()
    client.send(os.getpid())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for stream in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    code = 0
    try:
        if sys.argv[0] == SNAKEMAKE:
            run_snakemake(partial(request, address, output=output))
        else:
            runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as ending:
        code = ending.code or 0
        if isinstance(code, str):
            print(code, file=sys.stderr)
            code = 1
    except BaseException:
        sys.excepthook(*sys.exc_info())
        code = 1
    sys.stdout.flush()
    sys.stderr.flush()
    client.send(code)
    os._exit(code)


def run_snakemake(run_job):
    from snakemake.cli import main
    from snakemake.script import PythonScript

    def execute_script(self, fname, edit=False):
        if code := run_job([fname], Path.cwd(), dict(os.environ)):
            raise subprocess.CalledProcessError(code, fname)

    PythonScript.execute_script = execute_script
    main()


if __name__ == "__main__":
    listening = socket.socket(fileno=int(sys.argv[1]))
    listening_address = listening.getsockname()
    execute(serve(listening), listening_address)
