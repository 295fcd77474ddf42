"""Exceptions as results, so that one bad case is an answer like any other."""

import sys
from collections.abc import Callable
from dataclasses import replace

from ddcbc_verify.core.errors import DdcbcError, InvalidInput, Untrusted, excerpt
from ddcbc_verify.core.result import Result


def failed(known: Result, error: Exception) -> Result:
    """`known` with the verdict that the error stands for. The traceback of a bug goes to standard error."""
    if isinstance(error, InvalidInput):
        return replace(known, verdict="invalid", message=str(error))
    if isinstance(error, Untrusted):
        return replace(known, verdict="untrusted", message=str(error))
    if isinstance(error, DdcbcError | MemoryError):
        return replace(
            known, verdict="undecided", message=str(error) if isinstance(error, DdcbcError) else "out of memory"
        )
    import traceback

    lines = "".join(traceback.format_exception(error)).split("\n")
    print(*(line if line.isprintable() else ascii(line) for line in lines), sep="\n", end="", file=sys.stderr)
    cause = f"{type(error).__name__}: {excerpt(str(error), 200)}"
    return replace(known, verdict="error", message=f"this is a bug in ddcbc-verify, not a verdict ({cause})")


def failure(name: str, error: Exception) -> Result:
    return failed(Result(name, "error", ""), error)


def answered(name: str, work: Callable[[], Result]) -> Result:
    try:
        return work()
    except Exception as error:
        return failure(name, error)
