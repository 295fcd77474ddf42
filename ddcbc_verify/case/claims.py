"""The CLAIM file of `check`."""

import json
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from ddcbc_verify.case.document import parse_document, read_text
from ddcbc_verify.case.entry import Entry, entry_of
from ddcbc_verify.core.claim import Draft
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.logs.files import PathLike

CLAIM_KEYS = ("center", "P", "offset", "K", "eta", "gamma", "rate", "c", "horizon")
MAX_CERTIFICATE_BYTES = 64 * 2**20


def load_claim(source: PathLike | Mapping[str, Any], problem: Problem) -> Draft:
    """A claim about `problem` from a YAML or JSON file, a mapping with the same keys, or a certificate."""
    if isinstance(source, Mapping):
        root = entry_of(source["claim"] if _is_certificate(source) else source)
    else:
        text, _ = read_text(Path(source), MAX_CERTIFICATE_BYTES)
        root = _claim_in_certificate(text, str(source)) or parse_document(text, str(source))
    fields = root.fields(CLAIM_KEYS, required=("K",))
    size, inputs, terms = problem.size, len(problem.inputs), len(problem.features)
    gains = _matrix(fields["K"], inputs, (size, terms))
    barrier = _matrix(fields["P"], size, (size,)) if "P" in fields else None
    origin = _zeros(size) if barrier else None
    levels = {key: fields[key].number() for key in ("eta", "gamma", "rate", "c") if key in fields}
    if levels.get("gamma", 1) <= 0:
        raise fields["gamma"].error("must be positive")
    if levels.get("rate", 0) < 0:
        raise fields["rate"].error("must not be negative")
    return Draft(
        center=_vector(fields["center"], (size,)) if "center" in fields else origin,
        P=barrier,
        offset=_vector(fields["offset"], (inputs,)) if "offset" in fields else _zeros(inputs),
        K=tuple(row + _zeros(terms - len(row)) for row in gains),
        horizon=fields["horizon"].horizon() if "horizon" in fields else None,
        **levels,
    )


def _is_certificate(content: object) -> bool:
    return isinstance(content, Mapping) and "format" in content and "claim" in content


def _claim_in_certificate(text: str, source: str) -> Entry | None:
    """A certificate's witness can be far larger than any typed file, so it does not go through the YAML parser."""
    if '"format"' not in text:
        return None

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            raise InvalidInput(f"{source}: a key appears twice")
        return content

    try:
        content = json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=unique)
    except (ValueError, RecursionError):
        return None
    return Entry(entry_of(content["claim"]).content, path=f"{source}: claim") if _is_certificate(content) else None


def _zeros(length: int) -> Vector:
    return (Fraction(0),) * length


def _vector(entry: Entry, lengths: tuple[int, ...]) -> Vector:
    items = entry.items()
    if len(items) not in lengths:
        expected = " or ".join(map(str, dict.fromkeys(lengths)))
        raise entry.error(f"expected {expected} numbers in a row, but found {len(items)}")
    return tuple(item.number() for item in items)


def _matrix(entry: Entry, height: int, widths: tuple[int, ...]) -> Matrix:
    """A flat list is one row."""
    rows = entry.items() if any(item.is_list for item in entry.items()) else [entry]
    if len(rows) != height:
        raise entry.error(f"expected {height} row(s), but found {len(rows)}")
    first = _vector(rows[0], widths)
    return (first, *(_vector(row, (len(first),)) for row in rows[1:]))
