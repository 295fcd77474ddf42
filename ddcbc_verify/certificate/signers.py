"""OpenSSH's allowed_signers files. Every option is honoured, or the file is refused."""

import base64
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ddcbc_verify.certificate.files import WIDE_TEXT, PathLike, is_wide_text, read_bytes
from ddcbc_verify.certificate.patterns import effective, matches
from ddcbc_verify.certificate.signature import NAMESPACE, fingerprint_of
from ddcbc_verify.core.errors import InvalidInput, Untrusted, excerpt, near_miss

MAX_BYTES = 4 * 2**20

_OPTIONS = ("cert-authority", "namespaces", "valid-after", "valid-before")
_BLANKS = " \t\r"
_NAMES = re.compile(r'([^ \t\r"]*+)(?:"([^"]*)"|(?!"))')
"""As in OpenSSH, a closing quote ends the names."""
_FIELD = re.compile(r'(?:[^ \t\r"]+|"[^"]*"?)++')
_OPTION = re.compile(r'([\w-]+)(?:="([^"\\]*)")?(?:,(?!$)|$)')
_TIME = re.compile(r"([0-9]{8}(?:[0-9]{4}(?:[0-9]{2})?)?)(Z|UTC)?", re.IGNORECASE)


@dataclass(frozen=True)
class Signer:
    """One line. `objection` says why it does not let the key sign certificates now, if it does not."""

    principals: str
    key: bytes
    objection: str | None


def load_signers(path: PathLike) -> tuple[Signer, ...]:
    content = read_bytes(Path(path), MAX_BYTES, allow_pipe=True)
    if is_wide_text(content):
        raise InvalidInput(f"{path}: {WIDE_TEXT}")
    text = content.decode("utf-8-sig", errors="replace")
    signers = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                signers.append(_signer(line.strip(_BLANKS)))
            except InvalidInput as error:
                raise InvalidInput(f"{path}, line {number}: {error}") from None
    return tuple(signers)


def principals_of(key: bytes, signers: Sequence[Signer]) -> str:
    """Whom the list knows by this key. Raises `Untrusted` unless some line lets it sign."""
    lines = [signer for signer in signers if signer.key == key]
    if allowed := dict.fromkeys(line.principals for line in lines if line.objection is None):
        return ",".join(allowed)
    cause = f"listed for {lines[0].principals} but {lines[0].objection}" if lines else "not among the allowed signers"
    raise Untrusted(f"the key that signed, {fingerprint_of(key)}, is {cause}")


def _signer(line: str) -> Signer:
    if not (names := _NAMES.match(line)):
        raise InvalidInput("a quote around the names is not closed")
    principals, fields = names[1] + (names[2] or ""), _FIELD.findall(line[names.end() :])
    if key := _public_key(fields):
        options = {}
    elif key := _public_key(fields[1:]):
        options = _options(fields[0])
    elif _public_key([principals, *fields]):
        raise InvalidInput("a name must come before the key, as in 'you@example.org ssh-ed25519 AAAA…'")
    else:
        raise InvalidInput("expected a name, options if any, and a public key: 'you@example.org ssh-ed25519 AAAA…'")
    if not any(pattern and not pattern.startswith("!") for pattern in principals.split(",")):
        raise InvalidInput(f"{excerpt(principals)} matches no one")
    objection = _objection(options)
    if admitted := effective(principals):
        return Signer(admitted, key, objection)
    return Signer(principals, key, "those patterns match no one, as a name after '!' is ruled out")


def _public_key(fields: list[str]) -> bytes | None:
    """The key, if the first two fields are a type and a key of that type."""
    try:
        kind, key = fields[0].encode(), base64.b64decode(fields[1], validate=True)
    except (IndexError, ValueError):
        return None
    return key if key.startswith(len(kind).to_bytes(4) + kind) else None


def _options(text: str) -> dict[str, str]:
    options: dict[str, str] = {}
    at = 0
    while at < len(text):
        if not (match := _OPTION.match(text, at)):
            raise InvalidInput(f'cannot read the options {excerpt(text)}; write them as name="value",name="value"')
        name, value, at = match[1].lower(), match[2], match.end()
        if name not in _OPTIONS:
            raise InvalidInput(f"the option {excerpt(name)} is not supported{near_miss(name, _OPTIONS)}")
        if name in options:
            raise InvalidInput(f"the option {name} is given twice")
        if (value is None) != (name == "cert-authority"):
            raise InvalidInput(f"the option {name} takes {'a quoted' if value is None else 'no'} value")
        options[name] = value or ""
    return options


def _objection(options: dict[str, str]) -> str | None:
    """A signature has no trustworthy date, so the times apply to the present, as in ssh-keygen."""
    after, before = (_moment(options[name]) if name in options else None for name in ("valid-after", "valid-before"))
    if "cert-authority" in options:
        return "only as a certificate authority (cert-authority), which cannot itself sign"
    if not matches(NAMESPACE, options.get("namespaces", "*")):
        return f"only for the namespaces {excerpt(options['namespaces'])}"
    if after is not None and time.time() < after:
        return f"not yet valid (valid-after {options['valid-after']})"
    if before is not None and time.time() > before:
        return f"expired (valid-before {options['valid-before']})"
    return None


def _moment(text: str) -> float:
    try:
        if match := _TIME.fullmatch(text):
            moment = datetime.strptime(match[1].ljust(14, "0"), "%Y%m%d%H%M%S")
            if (seconds := moment.replace(tzinfo=UTC if match[2] else None).timestamp()) > 0:
                return seconds
    except (ValueError, OverflowError, OSError):
        pass
    raise InvalidInput(
        f"{excerpt(text)} is not a time; write YYYYMMDD[HHMM[SS]], after 1970 began, and Z after it for UTC"
    )
