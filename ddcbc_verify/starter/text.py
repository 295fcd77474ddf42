"""The case file that `init` writes."""

import json
import os
import textwrap
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ddcbc_verify.core.errors import listed
from ddcbc_verify.core.numbers import brief, format_number
from ddcbc_verify.logs.files import PathLike
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.starter.columns import Columns, guessed_columns, named_columns
from ddcbc_verify.starter.ranges import Interval, around_mean, logged_range
from ddcbc_verify.starter.reasons import Sections, chosen_sections

_WIDTH = 118


def starter_case(
    log_path: PathLike,
    relative_to: PathLike,
    *,
    states: Sequence[str] = (),
    inputs: Sequence[str] = (),
    disturbances: Sequence[str] = (),
) -> str:
    """The text of a commented case for the log, to be saved in the folder `relative_to`.

    Where any columns are named, it also chooses how to read the log, the past values, and the bounds on the noise.
    """
    path, named = Path(log_path), bool(states or inputs or disturbances)
    columns = named_columns(path, states, inputs, disturbances) if named else guessed_columns(path)
    sections = chosen_sections(columns) if named else _plain_sections(columns)
    lines = [
        "# A case to start from. Every GUESS comes from the log's names and numbers alone: check each one.",
        "# `ddcbc-verify inspect` then shows whether the log supports the case.",
        "",
        *["# GUESS: which columns are states, and which are inputs."] * (not (states and inputs)),
        *_signals(columns),
        "",
        *sections.plant,
        "",
        "data:",
        *(f"  {line}" for line in (*_source(path, Path(relative_to), columns), *sections.data)),
        "",
        *sections.outlook,
        "sets:",
        *(f"  {line}" for line in _sets(columns, sections.skip)),
        "",
        "require: {horizon: infinite}",
    ]
    return "".join(f"{part}\n" for line in lines for part in _wrapped(line))


def _plain_sections(columns: Columns) -> Sections:
    first, inputs = columns.reading.names[0], columns.table.values[:, columns.reading.input_columns]
    misses = (f"{name}: {brief(miss, 2)}" for name, miss in zip(columns.reading.names, columns.misses, strict=False))
    plant = [
        "# GUESS: the plant is linear about some operating point (1 is the constant term).",
        f"# List every nonlinear term that it may have, such as sin({first}) or {first}^2.",
        "dictionary: [1]",
        "",
        "# The largest error of one step. Left out, only the log's rounding is allowed for, as suits a simulation.",
        "# For a measured log, give `init` --states and --inputs: it then chooses the step, past values and bounds.",
        "# A linear fit misses this log by up to:",
        f"# noise: {{{', '.join(misses)}}}",
    ]
    return Sections(plant, _hold_advice(inputs))


def _hold_advice(inputs: Array) -> list[str]:
    changes = np.flatnonzero((np.abs(np.diff(inputs, axis=0)) > 0).any(axis=1)) + 1
    hold = int(np.gcd.reduce(np.diff(changes))) if len(changes) > 10 else 1
    if hold == 1:
        return []
    skip = [f"# skip: {changes[0] % hold}"] if changes[0] % hold else []
    return [
        f"# The inputs are held for {hold} rows. Longer steps stand out better from noise:",
        f"# every: {hold}",
        *skip,
    ]


def _signals(columns: Columns) -> Iterator[str]:
    reading = columns.reading
    yield f"states: [{', '.join(reading.names[: len(reading.states)])}]"
    yield f"inputs: [{', '.join(reading.names[reading.input_columns])}]"
    if columns.idle:
        yield f"# Left out, since they never move in this log: {_headings(columns.idle)}. Keep them as they were."
    if reading.disturbances:
        yield "# GUESS: the logged ranges. Write what they may do in future."
        yield "disturbances:"
        yield from _box(columns, slice(reading.input_columns.stop, None), logged_range, 0)


def _source(path: Path, folder: Path, columns: Columns) -> Iterator[str]:
    reading = columns.reading
    yield f"file: {_quoted(_relative(path, folder))}"
    if reading.sheet is not None:
        yield f"sheet: {_quoted(reading.sheet)}"
    pairs = zip(reading.names, reading.signals, strict=True)
    if renamed := [f"  {name}: {_quoted(heading)}" for name, heading in pairs if name != heading]:
        yield from ("columns:", *renamed)
    if reading.time is not None:
        yield f"time: {_quoted(reading.time)}  # GUESS; a gap in it splits the run"
    if columns.unused:
        why = "Left out as constant, or as a counter or set point" if columns.misses else "Not used"
        yield f"# {why}: {_headings(columns.unused)}"


def _sets(columns: Columns, skip: int) -> Iterator[str]:
    states = slice(len(columns.reading.states))
    yield "# GUESS: the logged ranges. Write the limits that the plant must keep."
    yield from ("state:", *_box(columns, states, logged_range, skip))
    yield from ("input:", *_box(columns, columns.reading.input_columns, logged_range, skip))
    yield "# GUESS: a small box around the logged mean. Write where the plant may start."
    yield from ("initial:", *_box(columns, states, around_mean, skip))
    yield "# Regions to avoid, if there are any:"
    yield from ("# unsafe:", f"#   - {{{columns.reading.names[0]}: [low, high]}}")


def _box(columns: Columns, some: slice, interval: Callable[[Array], Interval], skip: int) -> Iterator[str]:
    for name, column in zip(columns.reading.names[some], columns.table.values[skip:].T[some], strict=True):
        yield f"  {name}: [{', '.join(map(format_number, interval(column)))}]"


def _wrapped(line: str) -> list[str]:
    """A comment stays one, whatever a message has put in it."""
    if not line.lstrip().startswith("# ") or (len(line) <= _WIDTH and line.isprintable()):
        return [line]
    lead = line[: line.index("#") + 2]
    words = "".join(letter if letter.isprintable() else " " for letter in line[len(lead) :])
    return [lead + part for part in textwrap.wrap(words, _WIDTH - len(lead), break_on_hyphens=False)]


def _headings(headings: Sequence[str]) -> str:
    return listed(list(map(_quoted, headings)), 20)


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
