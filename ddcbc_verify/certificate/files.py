"""Bounded reading, and writing that leaves either the new files or the old ones."""

import os
import re
import stat
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ddcbc_verify.core.errors import InvalidInput

PathLike = str | os.PathLike[str]

SUFFIX = ".cert.json"
MAX_STEM_BYTES = 200

_NOT_IN_STEM = re.compile(r'^\.|[/\\<>:"|?*]' if os.name == "nt" else r"^\.|[/\\]")


def file_stem(name: str) -> str:
    """`name`, changed only where it would leave its folder, hide the file or be no file name."""
    printable = "".join(letter if letter.isprintable() else "_" for letter in name)
    return _NOT_IN_STEM.sub("_", printable).encode()[:MAX_STEM_BYTES].decode(errors="ignore") or "_"


def certificate_path(folder: PathLike, name: str) -> Path:
    return Path(folder) / (file_stem(name) + SUFFIX)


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
                if len(content := stream.read(limit + 1)) <= limit:
                    return content
    except (OSError, ValueError) as error:
        raise InvalidInput(f"{path}: cannot be read ({_cause(error)})") from None
    raise InvalidInput(f"{path}: is larger than the limit of {limit / 2**20:g} MiB")


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write all the files or none. Each appears whole, through a rename."""
    drafts: dict[Path, Path] = {}
    replaced: dict[Path, Path | None] = {}
    try:
        for path, content in files.items():
            drafts[path] = _draft(path, content)
        for path, draft in drafts.items():
            # The last rename completes the change, so only the earlier ones need a way back.
            if len(replaced) < len(drafts) - 1:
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
    draft = path.parent / f".ddcbc-{os.urandom(8).hex()}.tmp"
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
        try:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        except BaseException:
            draft.unlink()
            raise
    return draft


def _restore(replaced: Mapping[Path, Path | None]) -> None:
    for path, earlier in replaced.items():
        with suppress(OSError):
            if earlier is None:
                path.unlink()
            else:
                os.replace(earlier, path)


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
