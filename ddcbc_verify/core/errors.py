"""The failures that a caller can expect. Anything else that is raised is a bug."""

import difflib
from collections.abc import Iterable, Sequence


class DdcbcError(Exception):
    """Base of every expected failure. The message names the cause and, where known, the place."""


class InvalidInput(DdcbcError):
    """Bad usage or input, including a log that is too poor or contradicts the case (exit 2)."""


class Undecided(DdcbcError):
    """The search found no answer either way (exit 3)."""


class Untrusted(DdcbcError):
    """A bad signature, a signer who is not listed, or a certificate for another case (exit 4)."""


def demand(condition: bool, cause: str) -> None:
    if not condition:
        raise InvalidInput(cause)


def near_miss(word: str, known: Iterable[str]) -> str:
    """The end of a message that suggests the closest known word, or nothing."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def excerpt(text: str, length: int = 60) -> str:
    """A user's text, quoted and cut short for a message."""
    return repr(text if len(text) <= length else text[: length - 1] + "…")


def listed(items: Sequence[object], most: int = 5) -> str:
    """The first few of `items`, for a message."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
