"""The file that holds a case's certificate. It has the same name on every system."""

import hashlib
import os
import re
import unicodedata
from pathlib import Path

from ddcbc_verify.certificate.files import SUFFIX, PathLike

MAX_STEM_BYTES = 200

_NOT_ON_POSIX = re.compile(r"^\.|[/\\]")
_NOT_ON_WINDOWS = re.compile(r'^\.|[/\\<>:"|?*]')
_WINDOWS_DEVICE = re.compile(r"^(?=(?:CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(?:COM|LPT)[0-9¹²³]) *(?:\.|$))", re.IGNORECASE)


def file_stem(name: str) -> str:
    """`name`, if every system takes it. A name that has to change gets a digest too, which keeps it apart."""
    name = as_text(name)
    stem = _WINDOWS_DEVICE.sub("_", _cleaned(name, _NOT_ON_WINDOWS))
    if stem == name:
        return stem
    return f"{stem}-{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:8]}"


def former_stems(name: str) -> set[str]:
    """What the first release called the file, which depended on the system."""
    return {_cleaned(as_text(name), rule) for rule in (_NOT_ON_POSIX, _NOT_ON_WINDOWS)} - {file_stem(name)}


def certificate_path(folder: PathLike, stem: str) -> Path:
    """In UTF-8, whatever the locale."""
    return Path(folder) / os.fsdecode((stem + SUFFIX).encode())


def comparable(stem: str) -> str:
    """A file's stem, however the locale has read it and the file system has stored its accents."""
    try:
        stem = os.fsencode(stem).decode()
    except UnicodeError:
        stem = as_text(stem)
    return unicodedata.normalize("NFC", stem)


def folded(stem: str) -> str:
    """The same for two stems that some file system takes for one."""
    return comparable(stem).casefold()


def as_text(name: str) -> str:
    """A name that came from a file's, with the UTF-8 that an ASCII locale left undecoded."""
    try:
        return name.encode(errors="surrogateescape").decode()
    except UnicodeError:
        return name


def _cleaned(name: str, forbidden: re.Pattern[str]) -> str:
    printable = "".join(letter if letter.isprintable() else "_" for letter in name)
    return forbidden.sub("_", printable).encode()[:MAX_STEM_BYTES].decode(errors="ignore") or "_"
