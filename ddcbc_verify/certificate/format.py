"""A certificate and its bytes. Equal certificates have equal bytes, and the bytes may come from a stranger."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ddcbc_verify.certificate.codecs import TEXT, expect, keys_of, object_of, read_at
from ddcbc_verify.certificate.document import dump, parse
from ddcbc_verify.certificate.layout import NAMES, Layout
from ddcbc_verify.certificate.piecewise_layout import PiecewiseLayout
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.problem import check_names
from ddcbc_verify.core.witness import Proof

FORMAT = "ddcbc-certificate/1"
PIECEWISE_FORMAT = "ddcbc-certificate/2"
MAX_NOTES = 100


@dataclass(frozen=True)
class Certificate:
    """`provenance` holds notes on how it was made: scalars, and `figures`, a mapping of scalars. No proof reads it."""

    name: str
    proof: Proof | PiecewiseProof
    provenance: Mapping[str, Any] = field(default_factory=dict)


def encode(certificate: Certificate) -> bytes:
    """A claim of one ellipsoid is written as format 1, whose fields programs read."""
    name, proof, notes = certificate.name, certificate.proof, dict(certificate.provenance)
    if isinstance(proof, Proof):
        layout = Layout(proof.problem.states, proof.problem.inputs)
        stated, problem = FORMAT, layout.problem().write((name, proof.problem))
        claim, witness = layout.claim(), layout.witness()
        notes |= {"averaged": True} if proof.problem.data and proof.problem.data.averaged else {}
    else:
        general = PiecewiseLayout()
        stated, problem = PIECEWISE_FORMAT, general.write_problem(name, proof.problem)
        claim, witness = general.claim(proof.problem), general.witness(proof.problem, proof.claim)
    parts = {"problem": problem, "claim": claim.write(proof.claim), "witness": witness.write(proof.witness)}
    return dump({"format": stated, **parts, "provenance": notes})


def decode(content: bytes) -> Certificate:
    """Raises `InvalidInput`, with the place, for anything but a well-formed certificate. It proves nothing."""
    document = object_of(parse(content))
    if (stated := document.get("format")) not in (FORMAT, PIECEWISE_FORMAT):
        found = f"its format is {excerpt(stated)}" if isinstance(stated, str) else "it states no format"
        raise InvalidInput(f"not a {FORMAT} file, nor a {PIECEWISE_FORMAT} one: {found}")
    keys_of(document, ("format", "problem", "claim", "witness", "provenance"))
    provenance = read_at("provenance", _provenance, document["provenance"])
    return (_of_ellipsoid if stated == FORMAT else _of_pieces)(document, provenance)


def _of_ellipsoid(document: dict[str, Any], provenance: dict[str, Any]) -> Certificate:
    layout = read_at("problem", _layout_for, document["problem"])
    name, problem = read_at("problem", layout.problem().read, document["problem"])
    if problem.data and provenance.get("averaged") is True:  # format 1 has no key for this assumption
        problem = replace(problem, data=replace(problem.data, averaged=True))
    claim = read_at("claim", layout.claim().read, document["claim"])
    read_at("claim", claim.check_shape, problem)
    witness = read_at("witness", layout.witness().read, document["witness"])
    return Certificate(name, Proof(problem, claim, witness), provenance)


def _of_pieces(document: dict[str, Any], provenance: dict[str, Any]) -> Certificate:
    layout = PiecewiseLayout()
    name, problem = read_at("problem", layout.read_problem, document["problem"])
    claim = read_at("claim", layout.claim(problem).read, document["claim"])
    read_at("claim", claim.check_shape, problem)
    witness = read_at("witness", layout.witness(problem, claim).read, document["witness"])
    return Certificate(name, PiecewiseProof(problem, claim, witness), provenance)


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
