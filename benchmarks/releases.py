"""Earlier releases, taken from this clone's history, to be timed in the same run."""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: The release against which speed is measured.
RELEASE = "0c121a1"


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """The root of a scratch copy of a commit. It and the present source are compiled first."""
    packed = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        tar.extractall(folder, filter="data")
        sources = [Path(folder, "src"), ROOT / "src"]
        subprocess.run([sys.executable, "-m", "compileall", "-q", *sources], check=True)
        yield Path(folder)
