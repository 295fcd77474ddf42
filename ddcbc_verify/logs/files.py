"""Opening a user's file, and finding out how its text is encoded."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss

PathLike = str | os.PathLike[str]

MAX_LOG_BYTES = 2**31
SHIFT_JIS = "cp932"

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", SHIFT_JIS, "gbk", "cp949", "cp850", "mac-roman")


@contextmanager
def opened(path: Path, limit: int) -> Iterator[BinaryIO]:
    """A regular file of at most `limit` bytes. A failure to read it becomes `InvalidInput`."""
    if "\0" in str(path):
        raise InvalidInput(f"{str(path)!r} is not a file name")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InvalidInput(f"{path}: is {'a folder' if path.is_dir() else 'not a regular file'}")
        if status.st_size > limit:
            raise InvalidInput(f"{path}: is larger than the limit of {limit // 2**20} MiB")
        if status.st_size == 0:
            raise InvalidInput(f"{path}: the file is empty")
        with path.open("rb") as stream:
            yield stream
    except FileNotFoundError:
        neighbours = []
        with suppress(OSError):
            neighbours = os.listdir(path.parent)[:1000]
        raise InvalidInput(f"{path}: no such file{near_miss(path.name, neighbours)}") from None
    except OSError as error:
        raise InvalidInput(f"{path}: cannot be read ({error.strerror or error})") from None


def encodings_of(start: bytes) -> tuple[str, ...]:
    """The encodings that a file with these first bytes may have, the likeliest first."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return (encoding,)
    even, odd = start[:400:2], start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > 2 * low.count(0):
            return (encoding,)
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    faults, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    if not faults:
        return ("utf-8",)
    if _is_shift_jis(start):
        return tuple(dict.fromkeys((SHIFT_JIS, *_CODE_PAGES, "utf-8")))
    # A stray byte, as from a serial line, does not undo the UTF-8 around it.
    return ("utf-8", *_CODE_PAGES) if 2 * faults <= beyond_ascii else (*_CODE_PAGES, "utf-8")


def _is_shift_jis(start: bytes) -> bool:
    """Kana and common kanji start with bytes that other code pages seldom use, and never twice in a row."""
    try:
        text = codecs.getincrementaldecoder(SHIFT_JIS)().decode(start)
    except UnicodeDecodeError:
        return False
    words = re.findall("[\u3041-\u30ff\u4e00-\u9fff]{2,}", text)
    leads = [letter.encode(SHIFT_JIS)[0] for letter in "".join(words)[:1000]]
    return 4 * sum(lead <= 0x98 for lead in leads) > 3 * len(leads)


def check_unpacked(source: str, size: int) -> None:
    if size > MAX_LOG_BYTES:
        raise InvalidInput(f"{source}: unpacks to more than the limit of {MAX_LOG_BYTES // 2**20} MiB")


@contextmanager
def damage_reported(source: str, kind: str) -> Iterator[None]:
    """Around a library's reader, which may raise nearly anything on a damaged file."""
    try:
        yield
    except (InvalidInput, MemoryError):
        raise
    except Exception as error:
        raise InvalidInput(f"{source}: cannot be read as {kind} ({excerpt(str(error), 120)})") from None
