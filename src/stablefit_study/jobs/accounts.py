"""Reading the line of costs with which a finished job's log ends."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any


def accounts(folder: Path) -> Iterator[dict[str, Any]]:
    """Those of the jobs whose logs are in a folder, or below it."""
    for path in sorted(folder.rglob("*.log")):
        with suppress(json.JSONDecodeError, IndexError):  # the job failed, or is still running
            yield json.loads(path.read_text(encoding="utf-8").splitlines()[-1])
