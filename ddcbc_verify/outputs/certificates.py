"""Write and sign a certificate. Nothing is signed on a result's word: the bytes themselves must hold a proof."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from ddcbc_verify.certificate.codecs import MAX_TEXT
from ddcbc_verify.certificate.document import MAX_BYTES, parse
from ddcbc_verify.certificate.files import PathLike, read_bytes, signature_path, write_files
from ddcbc_verify.certificate.format import MAX_NOTES, Certificate, decode, digest_of, encode
from ddcbc_verify.certificate.keys import Key, create_default_key, existing_key
from ddcbc_verify.certificate.names import certificate_path, file_stem, folded, former_stems
from ddcbc_verify.certificate.signature import fingerprint_of, public_blob, sign_bytes
from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.outputs.wording import plain_figures
from ddcbc_verify.verification.verdicts import check_once


@dataclass(frozen=True)
class Sealed:
    """A result and, if it is proved, the bytes of its certificate, which have been read back and checked."""

    result: Result
    content: bytes | None = None


def seal(result: Result) -> Sealed:
    """The part of signing that needs no key."""
    if result.verdict != "proved":
        return Sealed(result)
    try:
        if (proof := result.proof) is None:
            return _withheld(result, "the result holds no proof")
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
    path = certificate_path(folder, file_stem(result.name))
    result = replace(result, notices=(*result.notices, *_under_former_names(folder, result.name)))
    if sealed.content is None:
        stale = f"{path} is from an earlier run. It is unchanged, and says nothing about this result."
        return replace(result, notices=(*result.notices, stale)) if os.path.lexists(path) else result
    _spare_other_cases(path, result.name)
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


def _under_former_names(folder: PathLike, name: str) -> list[str]:
    paths = (certificate_path(folder, stem) for stem in sorted(former_stems(name)))
    return [
        f"{path} is from an earlier run, under a name that is no longer written. Remove it and its signature once "
        "the case is signed again."
        for path in paths
        if _name_in(path) == name
    ]


def _spare_other_cases(path: Path, name: str) -> None:
    """Some file systems ignore letter case, and the first release gave several names one file."""
    owner = _name_in(path)
    if owner is None or file_stem(owner) == file_stem(name):
        return
    if folded(file_stem(name)) in map(folded, {file_stem(owner), *former_stems(owner)}):
        raise InvalidInput(f"{path}: is the certificate of {excerpt(owner)}; remove it, or choose another 'name'")


def _name_in(path: Path) -> str | None:
    try:
        name = parse(read_bytes(path, MAX_BYTES))["problem"]["name"]
    except (InvalidInput, LookupError, TypeError):
        return None
    return name if isinstance(name, str) else None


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
        **({} if result.runs is None else {"runs": result.runs}),
        **({"every": result.every} if result.every > 1 else {}),
        **({"shift": result.shift} if result.shift else {}),
        "figures": figures,
    }
