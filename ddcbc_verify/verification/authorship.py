"""Who signed a certificate's bytes, and whether they were allowed to."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ddcbc_verify.certificate.files import read_bytes
from ddcbc_verify.certificate.signature import fingerprint_of, verify_bytes
from ddcbc_verify.certificate.signers import Signer, principals_of
from ddcbc_verify.core.errors import InvalidInput, Untrusted
from ddcbc_verify.core.result import Result

MAX_SIGNATURE_BYTES = 2**20


def with_signer(result: Result, content: bytes, path: Path, listed: Sequence[Signer] | None) -> Result:
    if not os.path.lexists(path):
        if listed is not None:
            raise Untrusted(f"the certificate is not signed: there is no {path}")
        return replace(result, signature="Not signed: there is no signature file.")
    try:
        key = verify_bytes(content, read_bytes(path, MAX_SIGNATURE_BYTES))
    except InvalidInput as error:
        raise Untrusted(str(error)) from None
    fingerprint = fingerprint_of(key)
    if listed is None:
        sentence = f"Signed with the key {fingerprint}. Whose it is was not checked; --signers does that."
        return replace(result, signature=sentence, fingerprint=fingerprint)
    signer = principals_of(key, listed)
    sentence = f"Signed by {signer}, with the key {fingerprint}."
    return replace(result, signature=sentence, signer=signer, fingerprint=fingerprint)
