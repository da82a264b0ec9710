"""The building of the package's C files into one shared library.

The library is plain C with no part of Python in it, so one build serves every version of Python.
Its name holds a digest of its source, so a stale build is never loaded. `setup.py` runs this module
too, before any dependency is installed, and so it imports only the standard library.
"""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

_HEADER = Path(__file__).with_name("compiled.h")
#: Without fused multiply-adds, the loops give the same bits on every processor.
_FLAGS = ["-O3", "-shared", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-Wno-psabi"]


def sources() -> list[Path]:
    """The C files, each of which stands beside the Python module of the same name."""
    return sorted(_HEADER.parent.glob("*.c"))


def library_name() -> str:
    """The file name of the library for the present source and this kind of machine."""
    digest = hashlib.sha256(" ".join(_FLAGS).encode())
    for path in (_HEADER, *sources()):
        digest.update(path.read_bytes())
    suffix = "dll" if sys.platform == "win32" else "so"
    return f"loops-{digest.hexdigest()[:12]}-{sys.platform}-{platform.machine()}.{suffix}"


def build(folder: Path, files: list[Path] | None = None) -> Path | None:
    """Compile the library into `folder`, atomically. Returns None if no compiler succeeds."""
    folder.mkdir(parents=True, exist_ok=True)
    library = folder / library_name()
    with tempfile.TemporaryDirectory(dir=folder, prefix=".partial") as scratch:
        partial = Path(scratch, library.name)
        # Zig would keep its cache in the home folder, which may be read-only.
        environment = os.environ | {
            f"ZIG_{kind}_CACHE_DIR": scratch for kind in ("GLOBAL", "LOCAL")
        }
        for compiler in _compilers():
            command = [*compiler, *_FLAGS, *map(str, files or sources()), "-o", str(partial)]
            try:
                subprocess.run(command, check=True, capture_output=True, env=environment)
            except (OSError, subprocess.CalledProcessError):
                continue
            return partial.replace(library)
    return None


def has_compiler() -> bool:
    """Whether a compiler is at hand that takes the vector types of GCC and Clang."""
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder, "trial.c")
        trial.write_bytes(_HEADER.read_bytes())
        return build(Path(folder), [trial]) is not None


def _compilers() -> list[list[str]]:
    """The commands to try: the system's compiler, and then the one in the package `ziglang`."""
    system = shlex.split(os.environ.get("CC") or "cc", posix=sys.platform != "win32")
    # The choice of a copy at load time needs an x86 processor and the GNU C library.
    commands = [[*system, "-DWITH_AVX2_COPY"]] if platform.machine() == "x86_64" else []
    commands.append(system)
    if find_spec("ziglang"):
        commands.append([sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"])
    return commands


if __name__ == "__main__":  # for the Makefile
    sys.exit(not has_compiler())
