"""Detached OpenSSH signatures (PROTOCOL.sshsig) with Ed25519 keys."""

import base64
import hashlib
import re
from collections.abc import Iterator

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ddcbc_verify.certificate.files import WIDE_TEXT, is_wide_text
from ddcbc_verify.core.errors import Untrusted, excerpt

NAMESPACE = "ddcbc"
KEY_TYPE = b"ssh-ed25519"

_MAGIC = b"SSHSIG"
_PREAMBLE = _MAGIC + (1).to_bytes(4)
_BEGIN, _END = b"-----BEGIN SSH SIGNATURE-----", b"-----END SSH SIGNATURE-----"
_HASHES = (b"sha512", b"sha256")
_DAMAGED = "the signature is damaged, or is no OpenSSH signature"
_LINE_ENDS = (
    "the certificate's line ends were converted after signing, as Git's core.autocrlf does; "
    "put `*.cert.json -text` in .gitattributes, and restore the file"
)
_ENCODING = "the certificate was saved as UTF-16 or with a byte order mark after signing; restore the file"


def sign_bytes(content: bytes, key: Ed25519PrivateKey) -> bytes:
    """The text that `ssh-keygen -Y sign -n ddcbc` writes."""
    signature = _pack(KEY_TYPE, key.sign(_message(content, _HASHES[0])))
    blob = _PREAMBLE + _pack(public_blob(key), NAMESPACE.encode(), b"", _HASHES[0], signature)
    return b"\n".join([_BEGIN, *re.findall(rb".{1,70}", base64.b64encode(blob)), _END, b""])


def verify_bytes(content: bytes, armoured: bytes) -> bytes:
    """The public key that signed `content`, as OpenSSH encodes it. That key may be anyone's."""
    public, namespace, reserved, algorithm, signature = _unpack(_unarmoured(armoured), 5)
    if not public.startswith(_pack(KEY_TYPE)):
        raise Untrusted("the signature is not by an Ed25519 key, the only kind that is supported")
    if namespace != NAMESPACE.encode():
        raise Untrusted(f"the signature is for the namespace {excerpt(namespace.decode('latin-1'))}, not {NAMESPACE!r}")
    (_, point), (kind, raw) = _unpack(public, 2), _unpack(signature, 2)
    if reserved or algorithm not in _HASHES or kind != KEY_TYPE:
        raise Untrusted(_DAMAGED)

    def is_signed(text: bytes) -> bool:
        try:
            Ed25519PublicKey.from_public_bytes(point).verify(raw, _message(text, algorithm))
        except (InvalidSignature, ValueError):
            return False
        return True

    if is_signed(content):
        return public
    causes = (cause for cause, earlier in _before_conversion(content) if is_signed(earlier))
    cause = next(causes, "one of the two files has changed since signing")
    raise Untrusted(f"the signature does not match: {cause}")


def public_blob(key: Ed25519PrivateKey) -> bytes:
    return _pack(KEY_TYPE, key.public_key().public_bytes_raw())


def fingerprint_of(public: bytes) -> str:
    """As `ssh-keygen -l` prints it."""
    return "SHA256:" + base64.b64encode(hashlib.sha256(public).digest()).decode().rstrip("=")


def _before_conversion(content: bytes) -> Iterator[tuple[str, bytes]]:
    """What the file held, if Git or an editor has only converted it. This words the refusal, and never lifts it."""
    unix = content.replace(b"\r\n", b"\n")
    yield _LINE_ENDS, unix
    yield _LINE_ENDS, unix.replace(b"\n", b"\r\n")
    for ending in (b"", b"\n"):
        yield "the line end after the certificate's last line has changed since signing", unix.rstrip(b"\n") + ending
    text = content.decode("utf-16" if is_wide_text(content) else "utf-8-sig", errors="replace")
    yield _ENCODING, text.replace("\r\n", "\n").encode()


def _message(content: bytes, algorithm: bytes) -> bytes:
    return _MAGIC + _pack(NAMESPACE.encode(), b"", algorithm, hashlib.new(algorithm.decode(), content).digest())


def _unarmoured(armoured: bytes) -> bytes:
    if is_wide_text(armoured):
        raise Untrusted(f"the signature {WIDE_TEXT}")
    lines = armoured.strip().splitlines()
    text = b"".join(lines[1:-1])
    try:
        blob = base64.b64decode(text)
    except ValueError:
        raise Untrusted(_DAMAGED) from None
    # Encoding again catches stray characters, and changes to the spare bits of the last one.
    if lines[:1] + lines[-1:] != [_BEGIN, _END] or base64.b64encode(blob) != text or not blob.startswith(_PREAMBLE):
        raise Untrusted(_DAMAGED)
    return blob.removeprefix(_PREAMBLE)


def _pack(*strings: bytes) -> bytes:
    return b"".join(len(string).to_bytes(4) + string for string in strings)


def _unpack(blob: bytes, count: int) -> list[bytes]:
    strings, end = [], 0
    for _ in range(count):
        start, end = end + 4, end + 4 + int.from_bytes(blob[end : end + 4])
        strings.append(blob[start:end])
    if end != len(blob):
        raise Untrusted(_DAMAGED)
    return strings
