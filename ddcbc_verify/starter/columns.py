"""Which of a log's columns are states and inputs: as the user says, or as their names and numbers suggest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.core.expressions import FUNCTION_NAMES
from ddcbc_verify.logs.reader import read_log, survey_log
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.runs import is_clock
from ddcbc_verify.logs.table import RUN_HEADINGS, Mask, Survey, Table, bare, matches, names_clock, without_unit
from ddcbc_verify.numerics.evaluate import Array

GUESS_ROWS = 20_000

_INPUT_NAME = re.compile(
    r"(?:u|in|q(?=\d)|tau)\d*|.*(?:input|cmd|command|control|ctrl|heater|pump|pwm|duty|throttle|valve|torque|force).*"
)
_STATE_NAME = re.compile(r"[xy]\d*|.*(?:temp|level|speed|pos|vel|angle|state|output).*")
_REFERENCE_NAME = re.compile(r"(?:sp|ref)\d*|.*(?:setpoint|reference|target).*")
_COMMA = re.compile(r",(?![^()\[\]]*[)\]])")
"""One that is outside brackets, unlike that of `y(:,2)`."""


@dataclass(frozen=True, eq=False)
class Columns:
    """`reading` gives `table`. `idle` has the headings that were named, but never move."""

    reading: Reading
    table: Table
    unused: tuple[str, ...]
    idle: tuple[str, ...] = ()
    misses: tuple[float, ...] = ()
    """Where the columns were guessed: each state's largest error under a linear fit."""


def guessed_columns(path: Path) -> Columns:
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
    times = [*(stamp for stamp in survey.stamps if _stamps_keep_time(path, stamp, states[0], survey.sheet)), *clocks]
    names, time = _identifiers([states, inputs], {}), next(iter(times), None)
    reading = Reading(tuple(states), tuple(inputs), names=names, time=time, sheet=survey.sheet)
    table = Table(str(path), np.column_stack([signals[heading] for heading in reading.signals]), np.arange(len(values)))
    unused = tuple(heading for heading in columns if heading not in signals and heading != time)
    miss_of = dict(zip(signals, misses.tolist(), strict=True))
    return Columns(reading, table, unused, misses=tuple(miss_of[heading] for heading in states))


def named_columns(path: Path, states: Sequence[str], inputs: Sequence[str], disturbances: Sequence[str]) -> Columns:
    """Each entry is a heading, `name=heading`, or several of those between commas. What is left out is guessed."""
    survey, given = survey_log(path), dict[str, str]()
    groups = [_headings(entries, survey, given) for entries in (states, inputs, disturbances)]
    taken = [heading for group in groups for heading in group]
    if twice := [heading for heading in dict.fromkeys(taken) if taken.count(heading) > 1]:
        raise InvalidInput(f"{path}: the column {excerpt(twice[0])} is named twice")
    if not (groups[0] and groups[1]):
        guess = guessed_columns(path).reading
        for group, guessed, flag in zip(groups, (guess.states, guess.inputs), ("--states", "--inputs"), strict=False):
            group += [heading for heading in guessed if heading not in taken] * (not group)
            if not group:
                raise InvalidInput(f"{path}: no other column looks like one for {flag}; name it")
    reading = Reading(tuple(groups[0]), tuple(groups[1]), tuple(groups[2]), sheet=survey.sheet)
    table = read_log(path, reading)
    moving = [len(np.unique(column[column == column])) > 1 for column in table.values.T]
    idle = tuple(heading for heading, moves in zip(reading.signals, moving, strict=True) if not moves)
    groups = [[heading for heading in group if heading not in idle] for group in groups]
    for kind, left, named in (("state", groups[0], reading.states), ("input", groups[1], reading.inputs)):
        if not left:
            raise InvalidInput(
                f"{path}: no {kind} moves in this log ({listed(list(map(excerpt, named)))}), so the inputs' effect "
                "cannot be learnt; log a run in which each input takes random steps across its range"
            )
    time = table.clock if table.clock and table.times is not None and is_clock(table.times) else None
    names = _identifiers(groups, given)
    reading = Reading(tuple(groups[0]), tuple(groups[1]), tuple(groups[2]), names, time=time, sheet=survey.sheet)
    unused = tuple(heading for heading in survey.numbers if heading not in (*reading.signals, *idle, table.clock))
    return Columns(reading, replace(table, values=table.values[:, moving]), unused, idle)


def _headings(entries: Sequence[str], survey: Survey, given: dict[str, str]) -> list[str]:
    """As the log spells them, with the names that the user gave them put in `given`. A matrix gives every channel."""
    headings = []
    for entry in entries:
        for item in [entry] if entry in survey.numbers else filter(None, map(str.strip, _COMMA.split(entry))):
            name, equals, rest = map(str.strip, item.partition("="))
            renamed = bool(equals) and name.isidentifier() and item not in survey.numbers
            wanted = rest if renamed else item
            channels = [h for h in survey.numbers if re.fullmatch(rf"{re.escape(wanted)}\(\d+\)", h)]
            found = [survey.numbers[at] for at in matches(survey.numbers, [wanted])[0]]
            # The reader knows further spellings, and says what is wrong with the rest.
            headings += found if len(found) == 1 else channels if channels and not renamed else [wanted]
            if renamed:
                given[headings[-1]] = name
    return headings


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


def _identifiers(groups: Sequence[Sequence[str]], given: Mapping[str, str]) -> tuple[str, ...]:
    """For the states, the inputs and the disturbances."""
    names: list[str] = []
    for prefix, headings in zip("xud", groups, strict=False):
        for number, heading in enumerate(headings, 1):
            channel = re.fullmatch(r"([\w.]+)\([:,]*(\d+)[:,]*\)", heading)
            name = "_".join(re.findall(r"\w+", "".join(channel.groups()) if channel else without_unit(heading)))[:40]
            name = name if name.isidentifier() else f"{prefix}{number}"
            while name in (*FUNCTION_NAMES, "pi", "where", *names, *given.values()):
                name += "_"
            names.append(given.get(heading, name))
    return tuple(names)
