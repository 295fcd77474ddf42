"""A certificate and its bytes. Equal certificates have equal bytes, and the bytes may come from a stranger."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ddcbc_verify.certificate.codecs import TEXT, expect, keys_of, object_of, read_at
from ddcbc_verify.certificate.document import dump, parse
from ddcbc_verify.certificate.layout import NAMES, Layout
from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.problem import check_names
from ddcbc_verify.core.witness import Proof

FORMAT = "ddcbc-certificate/1"
MAX_NOTES = 100


@dataclass(frozen=True)
class Certificate:
    """`provenance` holds notes on how it was made: scalars, and `figures`, a mapping of scalars. No proof reads it."""

    name: str
    proof: Proof
    provenance: Mapping[str, Any] = field(default_factory=dict)


def encode(certificate: Certificate) -> bytes:
    proof = certificate.proof
    layout = Layout(proof.problem.states, proof.problem.inputs)
    return dump(
        {
            "format": FORMAT,
            "problem": layout.problem().write((certificate.name, proof.problem)),
            "claim": layout.claim().write(proof.claim),
            "witness": layout.witness().write(proof.witness),
            "provenance": dict(certificate.provenance),
        }
    )


def decode(content: bytes) -> Certificate:
    """Raises `InvalidInput`, with the place, for anything but a well-formed certificate. It proves nothing."""
    document = object_of(parse(content))
    if (stated := document.get("format")) != FORMAT:
        found = f"its format is {excerpt(stated)}" if isinstance(stated, str) else "it states no format"
        raise InvalidInput(f"not a {FORMAT} file: {found}")
    keys_of(document, ("format", "problem", "claim", "witness", "provenance"))
    layout = read_at("problem", _layout_for, document["problem"])
    provenance = read_at("provenance", _provenance, document["provenance"])
    name, problem = read_at("problem", layout.problem().read, document["problem"])
    claim = read_at("claim", layout.claim().read, document["claim"])
    read_at("claim", claim.check_shape, problem)
    witness = read_at("witness", layout.witness().read, document["witness"])
    return Certificate(name, Proof(problem, claim, witness), provenance)


def digest_of(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def _layout_for(problem: Any) -> Layout:
    states, inputs = (read_at(key, NAMES.read, object_of(problem).get(key)) for key in ("states", "inputs"))
    check_names(states, inputs)
    expect(bool(inputs), "at least one state and one input")
    return Layout(states, inputs)


def _provenance(value: Any) -> dict[str, Any]:
    notes = object_of(value)
    figures = {"figures": read_at("figures", _notes, notes.pop("figures"))} if "figures" in notes else {}
    return _notes(notes) | figures


def _notes(value: Any) -> dict[str, Any]:
    notes = object_of(value)
    expect(len(notes) <= MAX_NOTES, f"no more entries than the limit of {MAX_NOTES}")
    return {TEXT.read(key): read_at(key, _scalar, note) for key, note in notes.items()}


def _scalar(value: Any) -> Any:
    if isinstance(value, int | float):
        expect(abs(value) < 10**300 if isinstance(value, int) else math.isfinite(value), "a finite number")
        return value
    return None if value is None else TEXT.read(value)
