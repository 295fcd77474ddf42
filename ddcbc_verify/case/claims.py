"""The CLAIM file of `check`."""

import json
import os
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from ddcbc_verify.case.document import parse_document, read_text
from ddcbc_verify.case.entry import Entry, entry_of
from ddcbc_verify.case.laws import LawDraft, certified_law, is_system, read_law, system_as_claim
from ddcbc_verify.certificate.format import PIECEWISE_FORMAT
from ddcbc_verify.core.claim import Draft
from ddcbc_verify.core.errors import InvalidInput, listed
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.logs.files import PathLike

__all__ = ["LawDraft", "load_claim"]

GAIN_KEYS = ("center", "P", "offset", "K", "eta", "gamma", "rate", "c")
CLAIM_KEYS = (*GAIN_KEYS, "horizon", "law", "memory")
MAX_CERTIFICATE_BYTES = 64 * 2**20


def load_claim(source: PathLike | Mapping[str, Any], problem: Problem) -> Draft | LawDraft:
    """A claim about `problem` from a YAML or JSON file, a mapping with the same keys, or a certificate.

    `source` may also be a python-control gain or discrete-time system, from the states to the inputs: u = system(x).
    """
    if isinstance(source, Mapping):
        if source.get("format") == PIECEWISE_FORMAT:
            return certified_law(json.dumps(source, default=str), "the certificate", problem)
        root = entry_of(source["claim"] if _is_certificate(source) else source)
    elif is_system(source):
        root = system_as_claim(source, problem)
    elif not isinstance(source, str | os.PathLike):
        raise InvalidInput(f"a claim is a file, a mapping or a python-control system, not a {type(source).__name__}")
    else:
        text, notices = read_text(Path(source), MAX_CERTIFICATE_BYTES)
        if (certificate := _certificate_in(text, str(source))) is None:
            root = parse_document(text, str(source))
        elif certificate["format"] == PIECEWISE_FORMAT:
            return certified_law(text, str(source), problem)
        else:
            root = Entry(entry_of(certificate["claim"]).content, path=f"{source}: claim")
        root.notices.extend(notices)
    fields = root.fields(CLAIM_KEYS)
    if "law" in fields:
        for key in (key for key in GAIN_KEYS if key in fields):
            raise fields[key].error("goes with a gain 'K' and not with a 'law', whose barrier is searched for")
        return read_law(fields, problem)
    if "K" not in fields:
        raise root.error("the key 'K' is missing or empty; give a gain 'K' or a 'law'")
    if "memory" in fields:
        raise fields["memory"].error("goes with a 'law' and not with a gain 'K'")
    if not problem.is_plain:
        raise fields["K"].error("a gain is only for a case that the paper's methods cover; write it as a 'law'")
    return _read_gain(fields, problem)


def _read_gain(fields: Mapping[str, Entry], problem: Problem) -> Draft:
    size, inputs, terms = problem.size, len(problem.inputs), len(problem.features)
    gains = _gains(fields["K"], problem)
    barrier = _matrix(fields["P"], size, (size,)) if "P" in fields else None
    if barrier and barrier != tuple(zip(*barrier, strict=True)):
        fields["P"].notice("is not symmetric, so B depends on the mean of each entry and its mirror image")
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
        notices=fields["K"].reported(),
        **levels,
    )


def _gains(entry: Entry, problem: Problem) -> Matrix:
    """There are more columns than inputs, so a K that lies on its side never fits."""
    try:
        gains = _matrix(entry, len(problem.inputs), (problem.size, len(problem.features)))
    except InvalidInput as error:
        raise InvalidInput(
            f"{error}. K has a row for each input and the columns {listed(problem.features, 8)}, and acts one step "
            "late; for u = K·x at once, give a 'law'"
        ) from None
    if len(gains[0]) < len(problem.features):
        entry.notice("has no columns for the dictionary's terms, so their gains are 0")
    return gains


def _is_certificate(content: object) -> bool:
    return isinstance(content, Mapping) and "format" in content and "claim" in content


def _certificate_in(text: str, source: str) -> Mapping[str, Any] | None:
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
    return content if _is_certificate(content) else None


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
