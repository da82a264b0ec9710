"""Progress bars that the numerical code can ask for without being told whether they are wanted."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
_wanted = ContextVar("progress_wanted", default=False)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Switch the bars of `track` on or off inside a block."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def track(items: Iterable[Item], label: str) -> Iterable[Item]:
    """Iterate, with a bar on standard error if bars are on and the loop outlasts a second."""
    if not _wanted.get():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, delay=1.0, leave=False)
