"""The file that a command writes. It is checked before the work starts, and never one of the command's inputs."""

import os
from pathlib import Path

from ddcbc_verify.certificate.files import SUFFIX, write_files
from ddcbc_verify.cli.console import Console
from ddcbc_verify.core.errors import InvalidInput

STANDARD_OUTPUT = Path("-")


def check_destination(path: Path | None, *inputs: Path | str | None, replace: bool = True) -> None:
    if path is None or path == STANDARD_OUTPUT:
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


def save(path: Path | None, text: str, console: Console) -> bool:
    """Write UTF-8. True if it went to a file."""
    content = text.encode(errors="backslashreplace")
    if path is None or path in (STANDARD_OUTPUT, Path("/dev/stdout")):
        console.write(content)
        return False
    if os.path.isfile(path) or not os.path.exists(path):
        write_files({Path(os.path.realpath(path)) if os.path.islink(path) else path: content})
        return True
    try:
        path.write_bytes(content)  # a device or a pipe, which a rename would destroy
    except OSError as error:
        raise InvalidInput(f"{path}: cannot be written ({error.strerror})") from None
    return False
