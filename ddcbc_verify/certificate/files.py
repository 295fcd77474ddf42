"""Bounded reading, and writing that leaves either the new files or the old ones."""

import os
import re
import stat
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ddcbc_verify.core.errors import InvalidInput

PathLike = str | os.PathLike[str]

SUFFIX = ".cert.json"
WIDE_TEXT = "is UTF-16 text, as Windows PowerShell's `>` and `>>` write it; save it as UTF-8"

_WIDE_LETTERS = re.compile(rb"(?:[ -~]\0){8}")


def signature_path(certificate: Path) -> Path:
    return Path(f"{certificate}.sig")


def read_bytes(path: Path, limit: int, *, allow_pipe: bool = False) -> bytes:
    """A stranger's "file" may be a pipe that never ends, so only the user's own settings may be pipes."""
    try:
        status = path.stat()
        if not (stat.S_ISREG(status.st_mode) or (allow_pipe and stat.S_ISFIFO(status.st_mode))):
            raise InvalidInput(f"{path}: is {'a folder' if path.is_dir() else 'not a regular file'}")
        if status.st_size <= limit:
            with path.open("rb") as stream:
                content = stream.read(status.st_size + 1)  # reading to the limit would reserve that much memory
                if len(content) > status.st_size:
                    content += stream.read(limit + 1 - len(content))
            if len(content) <= limit:
                return content
    except (OSError, ValueError) as error:
        raise InvalidInput(f"{path}: cannot be read ({_cause(error)})") from None
    raise InvalidInput(f"{path}: is larger than the limit of {limit / 2**20:g} MiB")


def is_wide_text(content: bytes) -> bool:
    """Whether text is in UTF-16, wholly or in part, as Windows PowerShell's `>` and `>>` leave it."""
    return b"\0" in content and (content.startswith((b"\xff\xfe", b"\xfe\xff")) or bool(_WIDE_LETTERS.search(content)))


def write_files(files: Mapping[Path, bytes], remove: Iterable[Path] = ()) -> None:
    """Write all the files and remove the others, or change nothing. Each file appears whole, through a rename."""
    drafts: dict[Path, Path] = {}
    replaced: dict[Path, Path | None] = {}
    try:
        for path, content in files.items():
            drafts[path] = _draft(path, content)
        for path in remove:
            replaced[path] = aside = _hidden_beside(path)
            os.replace(path, aside)
        for number, (path, draft) in enumerate(drafts.items(), 1):
            # The last rename completes the change, so only the earlier ones need a way back.
            if number < len(drafts):
                replaced[path] = _draft(path, path.read_bytes()) if path.is_file() else None
            os.replace(draft, path)
    except BaseException as error:
        if any(draft.exists() for draft in drafts.values()):
            _restore(replaced)
        if isinstance(error, OSError | ValueError):
            raise InvalidInput(f"{path}: cannot be written ({_cause(error)})") from None
        raise
    finally:
        for leftover in filter(None, (*drafts.values(), *replaced.values())):
            leftover.unlink(missing_ok=True)


def create_private(path: Path, content: bytes) -> bool:
    """Create a file that only its owner can read. False if it exists, also where another process just made it."""
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft = _draft(path, content, 0o600)
        try:
            os.link(draft, path)
        except FileExistsError:
            return False
        finally:
            draft.unlink()
    except OSError as error:
        raise InvalidInput(f"{path}: cannot be created ({_cause(error)})") from None
    return True


def _draft(path: Path, content: bytes, mode: int = 0o666) -> Path:
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    draft = _hidden_beside(path)
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
        try:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        except BaseException:
            draft.unlink()
            raise
    return draft


def _hidden_beside(path: Path) -> Path:
    return path.parent / f".ddcbc-{os.urandom(8).hex()}.tmp"


def _restore(replaced: Mapping[Path, Path | None]) -> None:
    for path, earlier in replaced.items():
        with suppress(OSError):
            if earlier is None:
                path.unlink()
            else:
                os.replace(earlier, path)


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
