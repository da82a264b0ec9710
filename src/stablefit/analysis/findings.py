"""A finding, which is one thing that a user should know about a fit, and names for its text."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from stablefit._text import printable
from stablefit.errors import StabilityWarning, StablefitWarning

Grade = Literal["good", "note", "caution"]
#: The codes that other modules test for.
CHANGED = "changed"
COLLAPSE = "collapsed"
FALLBACK = "fallback"
UNSTABLE = "unstable"
AGAINST_STABILITY = "against_stability"
AGAINST_KNOWLEDGE = "against_knowledge"
_WARNING_CLASSES = {UNSTABLE: StabilityWarning, AGAINST_STABILITY: StabilityWarning}


@dataclass(frozen=True)
class Finding:
    """A conclusion, with its cause and what to do next.

    Attributes
    ----------
    code : str
        What kind it is, for programs. The manual lists them.
    grade : {"good", "note", "caution"}
        A caution puts the result in doubt, and is among the model's warnings too.
    headline, detail : str
        The conclusion in one sentence, and then its cause and remedy. `words` joins them.
    channels : tuple of str
        The names of the channels concerned.
    spans : tuple of (first, stop)
        The stretches of rows concerned, counted from 0 and without `stop`. `rows` lists them all.
    recording : int
        The recording that those rows are in, counted from 0.
    """

    code: str
    grade: Grade
    headline: str
    detail: str = ""
    channels: tuple[str, ...] = ()
    spans: tuple[tuple[int, int], ...] = ()
    recording: int = 0

    def __str__(self) -> str:
        return self.words

    @property
    def words(self) -> str:
        return f"{self.headline} {self.detail}" if self.detail else self.headline

    @property
    def rows(self) -> tuple[int, ...]:
        return tuple(row for span in self.spans for row in range(*span))

    @property
    def category(self) -> type[StablefitWarning]:
        """The class of the Python warning that reports it."""
        return _WARNING_CLASSES.get(self.code, StablefitWarning)


def findings_from_texts(
    warnings: Iterable[str] = (), fallbacks: Iterable[str] = ()
) -> tuple[Finding, ...]:
    """Wrap the plain-text warnings and fallbacks of a method, or of a file in format 1."""
    return (
        *(Finding("warning", "caution", text) for text in warnings),
        *(Finding(FALLBACK, "note", text) for text in fallbacks),
    )


def channel_label(name: str) -> str:
    """A channel's name for use in a sentence. A bare number, such as 3, becomes 'column 3'."""
    return f"column {name}" if name.isdecimal() else printable(name)


def name_channels(names: Iterable[str]) -> str:
    """List channels for use in a sentence, shortened if there are many."""
    return join_names(map(channel_label, names))


def join_names(names: Iterable[str], limit: int = 6) -> str:
    """Join the first `limit` names with commas, and say how many more there are."""
    names = list(names)
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
