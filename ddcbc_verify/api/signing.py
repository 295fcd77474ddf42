"""Write and sign a certificate. Nothing is signed on a result's word: the bytes themselves must hold a proof."""

import os
from dataclasses import dataclass, replace

from ddcbc_verify.certificate.codecs import MAX_TEXT
from ddcbc_verify.certificate.files import PathLike, certificate_path, signature_path, write_files
from ddcbc_verify.certificate.format import MAX_NOTES, Certificate, decode, digest_of, encode
from ddcbc_verify.certificate.keys import Key, create_default_key, existing_key
from ddcbc_verify.certificate.signature import fingerprint_of, public_blob, sign_bytes
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.outputs.wording import plain_figures
from ddcbc_verify.verification.verdicts import check_once


@dataclass(frozen=True)
class Sealed:
    """A result and, if it is proved, the bytes of its certificate, which have been read back and checked."""

    result: Result
    content: bytes | None = None


def sign(result: Result, folder: PathLike = "certificates", key: PathLike | Key | None = None) -> Result:
    """Write `folder/<name>.cert.json` and its signature, and return the result with their details.

    A result that is not proved writes nothing and comes back without a certificate. So does one whose proof the
    checker rejects, as "undecided". `key` is an OpenSSH Ed25519 private key; the default is DDCBC_SIGNING_KEY, or
    else the user's own key, created on first use. Raises `InvalidInput` for a bad key or folder.
    """
    return publish(seal(result), folder, key)


def seal(result: Result) -> Sealed:
    """The part of signing that needs no key."""
    if result.verdict != "proved":
        return Sealed(result)
    if result.problem is None or result.claim is None or result.witness is None:
        return _withheld(result, "the result holds no proof")
    try:
        proof = Proof(result.problem, result.claim, result.witness)
        content = encode(Certificate(result.name, proof, _provenance(result)))
        written = decode(content).proof
    except InvalidInput as error:
        return _withheld(result, f"the proof does not fit the certificate format ({error})")
    if written != proof:
        return _withheld(result, "the proof does not read back as it was written")
    if faults := [part for part in check_once(proof).obligations if part.status != "proved"]:
        return _withheld(result, f"the checker rejects {faults[0].name}: {faults[0].reason}")
    return Sealed(replace(result, horizon=proof.claim.horizon), content)


def publish(sealed: Sealed, folder: PathLike, key: PathLike | Key | None) -> Result:
    """Sign and write what `seal` made, in this process or in one that it started."""
    result = replace(sealed.result, certificate=None, digest=None, signature=None, signer=None, fingerprint=None)
    path = certificate_path(folder, result.name)
    if sealed.content is None:
        stale = f"{path} is from an earlier run. It is unchanged, and says nothing about this result."
        return replace(result, notices=(*result.notices, stale)) if os.path.lexists(path) else result
    opened = key if isinstance(key, Key) else existing_key(key)
    opened, notices = (opened, ()) if opened else create_default_key()
    write_files({signature_path(path): sign_bytes(sealed.content, opened), path: sealed.content})
    fingerprint = fingerprint_of(public_blob(opened))
    return replace(
        result,
        certificate=path,
        digest=digest_of(sealed.content),
        signature=f"Signed with the key {fingerprint}.",
        fingerprint=fingerprint,
        notices=result.notices + notices,
    )


def _withheld(result: Result, cause: str) -> Sealed:
    return Sealed(replace(result, verdict="undecided", message=f"not signed: {cause}", horizon=None, obligations=()))


def _provenance(result: Result) -> dict[str, object]:
    """No time, path or optional checker: the same inputs give the same bytes."""
    figures = {
        label[:MAX_TEXT]: value[:MAX_TEXT] if isinstance(value, str) else value
        for label, value in list(plain_figures(result).items())[:MAX_NOTES]
    }
    return {
        "tool": f"ddcbc-verify {VERSION}",
        "method": result.method,
        "noise_from_rounding": bool(result.noise_from_rounding),
        "figures": figures,
    }
