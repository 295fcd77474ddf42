"""Exceptions as results, so that one bad case is an answer like any other."""

import errno
import sys
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace

from ddcbc_verify.core.errors import DdcbcError, InvalidInput, Untrusted, excerpt
from ddcbc_verify.core.result import Result

_ROOM_BYTES = 2**28
"""More than any library needs to load, or any thread to start."""


def failed(known: Result, error: BaseException) -> Result:
    """`known` with the verdict that the error stands for. The traceback of a bug goes to standard error."""
    if _for_lack_of_memory(error):
        return replace(known, verdict="undecided", message="out of memory")
    if isinstance(error, InvalidInput):
        return replace(known, verdict="invalid", message=str(error))
    if isinstance(error, Untrusted):
        return replace(known, verdict="untrusted", message=str(error))
    if isinstance(error, DdcbcError):
        return replace(known, verdict="undecided", message=str(error))
    lines = "".join(traceback.format_exception(error)).split("\n")
    print(*(line if line.isprintable() else ascii(line) for line in lines), sep="\n", end="", file=sys.stderr)
    cause = f"{type(error).__name__}: {excerpt(str(error), 200)}"
    return replace(known, verdict="error", message=f"this is a bug in ddcbc-verify, not a verdict ({cause})")


def failure(name: str, error: BaseException) -> Result:
    return failed(Result(name, "error", ""), error)


def answered(name: str, work: Callable[[], Result]) -> Result:
    try:
        return work()
    except Exception as error:
        return failure(name, error)


def _for_lack_of_memory(error: BaseException) -> bool:
    """Libraries say so in many ways: as a failed import, a thread that does not start, or a damaged file."""
    causes = list(_causes(error))
    if any(isinstance(cause, MemoryError) or getattr(cause, "errno", None) == errno.ENOMEM for cause in causes):
        return True
    unloaded = any(
        isinstance(cause, ImportError | SystemError) and not isinstance(cause, ModuleNotFoundError) for cause in causes
    )
    return (unloaded or not isinstance(error, DdcbcError)) and not _has_room()


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__


def _has_room() -> bool:
    try:
        bytes(_ROOM_BYTES)  # reserved, and never touched
    except MemoryError:
        return False
    return True
