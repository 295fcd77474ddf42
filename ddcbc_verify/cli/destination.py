"""The files that a command writes. Each is tried before the work starts, and none may be one of the inputs."""

import errno
import os
from pathlib import Path
from tempfile import NamedTemporaryFile

from ddcbc_verify.certificate.files import SUFFIX, write_files
from ddcbc_verify.cli.console import Console
from ddcbc_verify.core.errors import InvalidInput

STANDARD_OUTPUT = Path("-")
MAX_NAME_BYTES = 255


def check_destination(path: Path | None, *inputs: Path | str | None, replace: bool = True) -> None:
    if path is None or is_standard_output(path):
        return
    if os.path.isdir(path):
        raise InvalidInput(f"{path}: is a folder; name a file")
    if path.name.endswith((SUFFIX, f"{SUFFIX}.sig")):
        raise InvalidInput(f"{path}: that name is for a certificate; choose another")
    if os.path.isfile(path):
        if any(other and os.path.exists(other) and path.samefile(other) for other in inputs):
            raise InvalidInput(f"{path}: is an input of this command; write to another file")
        if not replace:
            raise InvalidInput(f"{path}: exists already; choose another name with -o, or replace it with --force")
    if not _is_device(path):
        _try_creating(Path(os.path.realpath(path)), path)
    elif not os.access(path, os.W_OK):
        raise InvalidInput(f"{path}: cannot be written ({os.strerror(errno.EACCES)})")


def check_folder(folder: Path) -> None:
    _try_creating(folder.absolute() / "file", folder)


def check_apart(*files: Path | None, folder: Path | None = None) -> None:
    """No file may be another, or stand where another output needs a folder."""
    given = [path for path in files if path and not is_standard_output(path) and not _is_device(path)]
    places = [Path(os.path.realpath(path)) for path in (*given, folder) if path]
    for path, place in zip(given, places, strict=False):
        if sum(other.is_relative_to(place) for other in places) > 1:
            raise InvalidInput(f"{path}: is needed for another output of this command; choose another name")


def is_standard_output(path: Path) -> bool:
    return path in (STANDARD_OUTPUT, Path("/dev/stdout"))


def save(path: Path | None, text: str, console: Console) -> bool:
    """Write UTF-8. True if it went to a file."""
    content = text.encode(errors="backslashreplace")
    if path is None or is_standard_output(path):
        console.write(content)
        return False
    if not _is_device(path):
        write_files({Path(os.path.realpath(path)) if os.path.islink(path) else path: content})
        return True
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InvalidInput(f"{path}: cannot be written ({error.strerror})") from None
    return False


def deliver(path: Path | None, text: str, console: Console) -> int:
    if save(path, text, console):
        console.say(f"Wrote {path}")
    return 0


def _is_device(path: Path) -> bool:
    """Or a pipe: either is written to in place, as a rename would destroy it."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _try_creating(path: Path, shown: Path) -> None:
    """Make a file in the nearest folder that exists. Permissions alone say nothing of a full disk, or to root."""
    nearest = next((folder for folder in path.parents if os.path.lexists(folder)), path.parent)
    try:
        if any(len(os.fsencode(part)) > MAX_NAME_BYTES for part in path.relative_to(nearest).parts):
            raise InvalidInput(f"{shown}: cannot be written ({os.strerror(errno.ENAMETOOLONG)})")
        with NamedTemporaryFile(dir=nearest, prefix=".ddcbc-", buffering=0) as trial:
            trial.write(b"\n")
    except OSError as error:
        raise InvalidInput(
            f"{shown}: cannot be written, as {nearest} is no writable folder ({error.strerror})"
        ) from None
    except ValueError as error:
        raise InvalidInput(f"{shown}: cannot be written ({error})") from None
