"""The errors that users can cause. Each is one line that names the cause."""

from collections.abc import Iterable
from difflib import get_close_matches

_QUOTED = 50


class HdrqcError(Exception):
    """Base of the errors that hdrqc raises on purpose."""


class UsageError(HdrqcError, ValueError):
    """An option, rule, metric name or config file is wrong."""


class PlacedError(UsageError):
    """A mistake in a text, such as a filter graph. Two more lines quote the text and point at the place."""

    def __init__(self, problem: str, text: str, at: int) -> None:
        super().__init__(problem, text, at)

    def __str__(self) -> str:
        problem, text, at = self.args
        start = max(at - _QUOTED, 0)
        before = f"{'...' if start else ''}{text[start:at]}"
        line = f"{before}{text[at : at + _QUOTED]}{'...' if len(text) > at + _QUOTED else ''}"
        quoted = "".join(c if c.isprintable() else " " for c in line)
        return f"{problem} (character {at + 1})\n  {quoted}\n  {' ' * len(before)}^"


class InputError(HdrqcError):
    """An input cannot be scored."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name = name
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.name}: {self.cause}"


def unknown(kind: str, word: object, valid: Iterable[str]) -> UsageError:
    """Return the error for `word`, offering the nearest valid words, or all of them if none is near."""
    choices = list(valid)
    near = get_close_matches(str(word), choices, n=3)
    advice = f"did you mean {' or '.join(near)}?" if near else f"choose from {', '.join(choices)}"
    return UsageError(f"unknown {kind} {word!r}; {advice}")


def cause_of(error: Exception) -> str:
    """Return the system's or FFmpeg's reason, without the path or URL beside it, which may hold a secret."""
    reason = str(getattr(error, "strerror", None) or error)
    return reason[:1].lower() + reason[1:]


def flag_of(option: str) -> str:
    """Return an option's flag, as messages and the command line spell it."""
    return f"--{option.replace('_', '-')}"
