"""A first case file for a log, with guesses for the user to correct."""

import json
import math
import os
import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, listed
from ddcbc_verify.core.expressions import FUNCTION_NAMES
from ddcbc_verify.core.numbers import brief, exact, format_number
from ddcbc_verify.logs.files import PathLike
from ddcbc_verify.logs.reader import read_log, survey_log
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.runs import is_clock
from ddcbc_verify.logs.table import RUN_HEADINGS, Mask, bare, names_clock, without_unit
from ddcbc_verify.numerics.evaluate import Array

GUESS_ROWS = 20_000

_INPUT_NAME = re.compile(
    r"(?:u|in|q(?=\d)|tau)\d*|.*(?:input|cmd|command|control|ctrl|heater|pump|pwm|duty|throttle|valve|torque|force).*"
)
_STATE_NAME = re.compile(r"[xy]\d*|.*(?:temp|level|speed|pos|vel|angle|state|output).*")
_REFERENCE_NAME = re.compile(r"(?:sp|ref)\d*|.*(?:setpoint|reference|target).*")

_TEMPLATE = """\
# A case to start from. Every GUESS comes from the log's names and numbers alone: check each one.
# `ddcbc-verify inspect` then shows whether the log supports the case.

# GUESS: which columns are states, and which are inputs.
states: [{states}]
inputs: [{inputs}]

# GUESS: the plant is linear about some operating point (1 is the constant term).
# List every nonlinear term that it may have, such as sin({first}) or {first}^2.
dictionary: [1]

# The largest error of one step. Left out, only the log's rounding is allowed for, which suits simulated data.
# A measured log needs a bound that you can vouch for; a linear fit misses this log by up to:
# noise: {{{misses}}}

data:
{data}

sets:
  # GUESS: the logged ranges. Write the limits that the plant must keep.
  state:
{state}
  input:
{input}
  # GUESS: a small box around the logged mean. Write where the plant may start.
  initial:
{initial}
  # Regions to avoid, if there are any:
  # unsafe:
  #   - {{{first}: [low, high]}}

# To accept nothing less than safety for ever:
# require: {{horizon: infinite}}
"""


def starter_case(log_path: PathLike, relative_to: PathLike) -> str:
    """The text of a commented case for the log, to be saved in the folder `relative_to`."""
    path = Path(log_path)
    survey = survey_log(path)
    if len(survey.numbers) < 2:
        raise InvalidInput(f"{path}: a case needs two named columns of numbers or more, a state and an input")
    values = read_log(path, Reading(survey.numbers[:1], survey.numbers[1:], sheet=survey.sheet)).values
    columns = dict(zip(survey.numbers, values.T, strict=True))
    clocks = [heading for heading, column in columns.items() if _keeps_time(heading, column)]
    signals = {
        heading: column
        for heading, column in columns.items()
        if heading not in clocks and bare(heading) not in RUN_HEADINGS and len(np.unique(column[column == column])) > 1
    }
    measured = {heading: column for heading, column in signals.items() if not _REFERENCE_NAME.fullmatch(bare(heading))}
    signals = measured if len(measured) >= 2 else signals
    if len(signals) < 2:
        raise InvalidInput(f"{path}: a case needs a state and an input, but fewer than two of its signals vary")
    joined = np.ones(len(values) - 1, dtype=bool)
    for heading, column in columns.items():
        if heading in clocks or bare(heading) in RUN_HEADINGS:
            joined &= np.diff(column) > 0 if heading in clocks else np.diff(column) == 0
    misses, surprises = _linear_fit(np.column_stack(list(signals.values())), joined, path)
    inputs = _inputs(signals, surprises)
    states = [heading for heading in signals if heading not in inputs]
    names = _identifiers(states, inputs)

    data = [f"file: {_quoted(_relative(path, Path(relative_to)))}"]
    if survey.sheet is not None:
        data.append(f"sheet: {_quoted(survey.sheet)}")
    if renamed := [f"  {name}: {_quoted(heading)}" for heading, name in names.items() if name != heading]:
        data += ["columns:", *renamed]
    times = [*(stamp for stamp in survey.stamps if _stamps_keep_time(path, stamp, states[0], survey.sheet)), *clocks]
    if times:
        data.append(f"time: {_quoted(times[0])}  # GUESS; a gap in it splits the run")
    data += _hold_advice(np.column_stack([signals[heading] for heading in inputs]))
    if unused := [_quoted(heading) for heading in columns if heading not in signals and heading not in times[:1]]:
        data.append(f"# Left out as constant, or as a counter or set point: {listed(unused, 20)}")

    miss_of = dict(zip(signals, misses, strict=True))
    return _TEMPLATE.format(
        states=", ".join(names[heading] for heading in states),
        inputs=", ".join(names[heading] for heading in inputs),
        first=names[states[0]],
        misses=", ".join(f"{names[heading]}: {brief(miss_of[heading], 2)}" for heading in states),
        data="\n".join(f"  {line}" for line in data),
        state="\n".join(f"    {names[heading]}: {_range(signals[heading])}" for heading in states),
        input="\n".join(f"    {names[heading]}: {_range(signals[heading])}" for heading in inputs),
        initial="\n".join(f"    {names[heading]}: {_middle(signals[heading])}" for heading in states),
    )


def _keeps_time(heading: str, column: Array) -> bool:
    """Named like a clock and running like one, or so even that it can be nothing else."""
    steps = np.diff(column)
    even = len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    return bool(even or (names_clock(heading) and is_clock(column)))


def _stamps_keep_time(path: Path, heading: str, beside: str, sheet: str | None) -> bool:
    try:
        times = read_log(path, Reading((beside,), time=heading, sheet=sheet)).times
    except InvalidInput:
        return False
    return times is not None and is_clock(times)


def _linear_fit(values: Array, joined: Mask, path: Path) -> tuple[Array, Array]:
    """Each column's largest error when predicted from the row before, and the unexplained share of its moves."""
    complete = np.asarray(~np.isnan(values).any(axis=1))
    usable = np.flatnonzero(complete[:-1] & complete[1:] & joined)[:GUESS_ROWS]
    if not len(usable):
        raise InvalidInput(f"{path}: no two rows in succession are complete")
    scale = np.nanmax(np.abs(values), axis=0) + np.finfo(float).tiny
    before, after = values[:-1][usable] / scale, values[1:][usable] / scale
    terms = np.column_stack([before - before.mean(axis=0), np.ones(len(before))])
    errors = after - terms @ np.linalg.lstsq(terms, after)[0]
    moves = np.linalg.norm(after - before, axis=0)
    return np.abs(errors).max(axis=0) * scale, np.linalg.norm(errors, axis=0) / np.where(moves > 0, moves, 1)


def _inputs(signals: dict[str, Array], surprises: Array) -> list[str]:
    """By name if names tell; else those that the past does not predict, or that are held for long."""
    unnamed = [heading for heading in signals if not _STATE_NAME.fullmatch(bare(heading))]
    named = [heading for heading in unnamed if _INPUT_NAME.fullmatch(bare(heading))]
    if 0 < len(named) < len(signals):
        return named
    held = (np.mean(np.diff(column) == 0) for column in signals.values())
    scores = dict(
        zip(signals, (surprise + share for surprise, share in zip(surprises, held, strict=True)), strict=True)
    )
    ranked = sorted(unnamed or signals, key=lambda heading: -scores[heading])[: len(signals) - 1]
    return [heading for heading in signals if heading in ranked and scores[heading] >= 0.8 * scores[ranked[0]]]


def _identifiers(states: Sequence[str], inputs: Sequence[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for prefix, headings in (("x", states), ("u", inputs)):
        for number, heading in enumerate(headings, 1):
            text = heading.replace("(", "") if re.fullmatch(r"[\w.]+\(\d+\)", heading) else without_unit(heading)
            name = "_".join(re.findall(r"\w+", text))[:40]
            name = name if name.isidentifier() else f"{prefix}{number}"
            while name in (*FUNCTION_NAMES, "pi", "where", *names.values()):
                name += "_"
            names[heading] = name
    return names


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


def _range(column: Array) -> str:
    return _interval(float(np.nanmin(column)), float(np.nanmax(column)))


def _middle(column: Array) -> str:
    low, high = float(np.nanmin(column)), float(np.nanmax(column))
    half = (high - low) / 20
    centre = min(max(float(np.nanmean(column)), low + 4 * half), high - 4 * half)
    return _interval(centre - half, centre + half)


def _interval(low: float, high: float) -> str:
    """Widened to short numbers."""
    unit = Fraction(10) ** (math.floor(math.log10(max(high - low, 1e-90))) - 1)
    ends = math.floor(exact(low) / unit) * unit, math.ceil(exact(high) / unit) * unit
    return f"[{', '.join(map(format_number, ends))}]"


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
