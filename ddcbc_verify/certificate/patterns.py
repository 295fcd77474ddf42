"""OpenSSH's pattern lists: `*` and `?` are the only wildcards, and a match after `!` overrules the rest."""

import fnmatch
from collections.abc import Iterator, Sequence
from itertools import islice, product

MAX_PATTERN_BYTES = 1022
"""With a longer pattern in it, a list matches nothing in OpenSSH."""
MAX_TRIALS = 1000


def matches(word: str, patterns: str) -> bool:
    return _admits(patterns.encode().split(b","), word.encode())


def effective(patterns: str) -> str:
    """The list without the patterns that its negations cancel. It is empty if the list matches no name at all."""
    parts = patterns.encode().split(b",")
    negations = [part for part in parts if part.startswith(b"!")]
    longest_run = max((part.count(b"?") for part in negations), default=0) + 1
    alive = [
        part
        for part in parts
        if not part.startswith(b"!")
        and any(word and _admits([part, *negations], word) for word in islice(_words(part, longest_run), MAX_TRIALS))
    ]
    if not alive or _too_long(parts):
        return ""
    return b",".join(filter({*alive, *negations}.__contains__, parts)).decode()


def _admits(parts: Sequence[bytes], word: bytes) -> bool:
    """In bytes, since OpenSSH's `?` stands for one byte."""
    hits = [part for part in parts if fnmatch.fnmatchcase(word, part.removeprefix(b"!").replace(b"[", b"[[]"))]
    return bool(hits) and not any(part.startswith(b"!") for part in hits) and not _too_long(parts)


def _too_long(parts: Sequence[bytes]) -> bool:
    return any(len(part.removeprefix(b"!")) > MAX_PATTERN_BYTES for part in parts)


def _words(pattern: bytes, longest_run: int) -> Iterator[bytes]:
    """The matches that are hardest to negate: wildcards become commas, which no pattern can spell.

    Only a wildcard of a negation matches a comma, and it cannot tell runs apart that outnumber its `?`.
    """
    first, *rest = pattern.replace(b"?", b",").split(b"*")
    for lengths in product(range(longest_run, -1, -1), repeat=len(rest)):
        yield first + b"".join(b"," * length + text for length, text in zip(lengths, rest, strict=True))
