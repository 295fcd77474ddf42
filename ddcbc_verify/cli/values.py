"""The kinds of value that options take. Each refuses a bad one by saying what it expected."""

import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from ddcbc_verify.core.errors import excerpt, near_miss

MAX_TIMEOUT = 10**6


def path(text: str) -> Path:
    """An unset shell variable must not come to mean the current folder."""
    if not text:
        raise click.BadParameter("the path is empty")
    return Path(text)


def file_names(context: click.Context, parameter: click.Parameter, start: str) -> list[CompletionItem]:
    """Leaves the completion of a path to the shell."""
    return [CompletionItem(start, type="file")]


PATH: dict[str, Any] = {"type": path, "shell_complete": file_names}


def one_of(names: Iterable[str]) -> dict[str, Any]:
    """The settings of an option that takes one of these words."""
    choices = tuple(names)

    def read(text: str) -> str:
        if text not in choices:
            hint = near_miss(text, choices) or f"; choose from {', '.join(choices)}"
            raise click.BadParameter(f"invalid choice {excerpt(text)}{hint}")
        return text

    def complete(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
        return [name for name in choices if name.startswith(start)]

    return {"type": read, "shell_complete": complete, "metavar": f"[{'|'.join(choices)}]"}


def whole(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and int(text) >= least):
            raise click.BadParameter(f"expected a whole number from {least}, not {excerpt(text)}")
        return int(text)

    return read


def jobs(text: str) -> int:
    if text != "auto":
        return whole(1)(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def seconds(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number <= MAX_TIMEOUT:
        raise click.BadParameter(f"expected seconds, above 0 and at most {MAX_TIMEOUT}, not {excerpt(text)}")
    return number


def assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise click.BadParameter(f"expected NAME=VALUE, such as x1=0.5, not {excerpt(text)}") from None
