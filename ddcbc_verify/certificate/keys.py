"""Finding, opening and creating the signing key. No message here shows a key, or text that may be one."""

import base64
import os
import re
from collections.abc import Callable
from pathlib import Path

from cryptography.exceptions import InvalidTag, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ddcbc_verify.certificate.files import WIDE_TEXT, PathLike, create_private, is_wide_text, read_bytes, write_files
from ddcbc_verify.certificate.signature import KEY_TYPE, public_blob
from ddcbc_verify.core.errors import InvalidInput

KEY_VARIABLE = "DDCBC_SIGNING_KEY"
PASSPHRASE_VARIABLE = "DDCBC_KEY_PASSPHRASE"
MAX_BYTES = 2**20
CIPHERS = ("aes256-ctr", "aes256-cbc", "aes256-gcm@openssh.com")

Key = Ed25519PrivateKey
Ask = Callable[[str], str]

_HOW_TO_MAKE = "make one with `ssh-keygen -t ed25519`"
_HEADER = re.compile(rb"openssh-key-v1\0{4}.([\w@.-]{1,64})\0", re.DOTALL)
_KEY_TEXT = re.compile(r"PRIVATE KEY|\n|[A-Za-z0-9+/]{70}")


def existing_key(path: PathLike | None = None, ask: Ask | None = None) -> Key | None:
    """The key in the file, or else in the environment, or else the user's default key if there is one.

    `ask` gets the passphrase of an encrypted key where the environment has none.
    """
    if path is not None:
        return _from_file(os.fspath(path), "the key", ask)
    setting = os.environ.get(KEY_VARIABLE)
    if setting is None:
        default = default_key_path()
        return _from_file(str(default), "the key", ask) if os.path.lexists(default) else None
    if not setting.strip():
        # A CI job without access to its secret must not go on with a key of its own making.
        raise InvalidInput(f"{KEY_VARIABLE} is set but empty")
    if "PRIVATE KEY-----" in setting:
        return _opened(os.fsencode(setting.replace("\\n", "\n")), KEY_VARIABLE, ask)
    if not os.path.exists(os.path.expanduser(setting)):
        raise InvalidInput(f"{KEY_VARIABLE} holds neither an OpenSSH private key nor the path of a file")
    return _from_file(setting, KEY_VARIABLE, ask)


def create_default_key() -> tuple[Key, tuple[str, ...]]:
    """The key, and a notice if this call made it. Of several processes that try at once, all get the same key."""
    path, key = default_key_path(), Key.generate()
    text = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
    )
    if not create_private(path, text):
        return _from_file(str(path), "the key", None), ()
    write_files({Path(f"{path}.pub"): b"%s %s\n" % (KEY_TYPE, base64.b64encode(public_blob(key)))})
    return key, (f"No key was given, so a signing key was created: {path}. Auditors need its public half, {path}.pub.",)


def default_key_path() -> Path:
    folder = os.environ.get("XDG_CONFIG_HOME", "")
    if not os.path.isabs(folder):
        folder = (os.name == "nt" and os.environ.get("APPDATA")) or os.path.expanduser("~/.config")
    if not os.path.isabs(folder):
        raise InvalidInput(f"there is no home folder for a signing key; give one with --key or {KEY_VARIABLE}")
    return Path(folder, "ddcbc-verify", "signing_key")


def _from_file(name: str, what: str, ask: Ask | None) -> Key:
    path = Path(os.path.expanduser(name))
    if _KEY_TEXT.search(name) and not os.path.exists(path):
        raise InvalidInput(f"{what} names no file; the text of a key belongs in {KEY_VARIABLE}")
    return _opened(read_bytes(path, MAX_BYTES, allow_pipe=True), str(path), ask)


def _opened(text: bytes, source: str, ask: Ask | None) -> Key:
    if text.lstrip().startswith((b"ssh-", b"ecdsa-", b"sk-")):
        raise InvalidInput(f"{source}: this is a public key; signing needs the private one")
    if is_wide_text(text):
        raise InvalidInput(f"{source}: {WIDE_TEXT}")
    cipher = _cipher(text)
    if cipher not in (None, "none", *CIPHERS):
        raise InvalidInput(
            f"{source}: the key is encrypted with the cipher {cipher}, which is not supported; "
            f"change it with `ssh-keygen -p -Z {CIPHERS[0]} -f KEY`"
        )
    try:
        key = _decrypted(text, source, ask) if cipher in CIPHERS else serialization.load_ssh_private_key(text, None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        raise InvalidInput(f"{source}: not a usable OpenSSH private key; {_HOW_TO_MAKE}") from None
    if not isinstance(key, Key):
        raise InvalidInput(f"{source}: not an Ed25519 key; {_HOW_TO_MAKE}")
    return key


def _cipher(text: bytes) -> str | None:
    """The first field of an OpenSSH private key, which is never encrypted."""
    body = text.partition(b"-----BEGIN OPENSSH PRIVATE KEY-----")[2].partition(b"-----")[0]
    try:
        header = _HEADER.match(base64.b64decode(body))
    except ValueError:
        return None
    return header[1].decode() if header else None


def _decrypted(text: bytes, source: str, ask: Ask | None) -> serialization.SSHPrivateKeyTypes:
    passphrase = os.environ.get(PASSPHRASE_VARIABLE) or (ask and ask(f"Passphrase for {source}: "))
    if not passphrase:
        raise InvalidInput(f"{source}: the key is encrypted; put its passphrase in {PASSPHRASE_VARIABLE}")
    try:
        return serialization.load_ssh_private_key(text, os.fsencode(passphrase))
    except (ValueError, InvalidTag):
        raise InvalidInput(f"{source}: the passphrase is wrong") from None
