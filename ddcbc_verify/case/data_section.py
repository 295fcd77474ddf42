"""The `data` section of a case: where the log is, and how it is to be read."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from ddcbc_verify.case.entry import Entry
from ddcbc_verify.core.errors import listed
from ddcbc_verify.logs.reader import read_log
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.signal_files import read_signal_files
from ddcbc_verify.logs.table import Table

DATA_KEYS = (
    "file",
    "columns",
    "time",
    "next",
    "rates",
    "shift",
    "skip",
    "every",
    "average",
    "decimal",
    "sheet",
    "simulate",
)
SIMULATE_KEYS = ("steps", "runs", "seed")

MAX_COUNT = 10**9

_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_Meaning = TypeVar("_Meaning")


def data_fields(entry: Entry, *, has_model: bool, has_arrays: bool) -> dict[str, Entry]:
    """`data: log.csv` is short for `data: {file: log.csv}`."""
    fields = entry.fields(DATA_KEYS) if entry.is_mapping else {"file": entry}
    if has_arrays + ("file" in fields) + ("simulate" in fields) != 1:
        raise entry.error("give exactly one source: 'file' or 'simulate'")
    if "file" in fields and not fields["file"].items():
        raise fields["file"].error("the list of logs is empty")
    if "simulate" in fields:
        if not has_model:
            raise fields["simulate"].error("there is no 'model' to simulate")
        for key in fields.keys() - {"simulate"}:
            raise fields[key].error("applies to a 'file', not to 'simulate'")
    return fields


def read_reading(
    data: Mapping[str, Entry],
    states: Sequence[str],
    inputs: Sequence[str],
    disturbances: Sequence[str] = (),
    *,
    past: Sequence[tuple[int, int]] = (),
    continuous: bool = False,
    period: float | None = None,
) -> Reading:
    """`past`, `continuous` and `period` come from the rest of the case, and are as in `Reading`."""
    names = (*states, *inputs, *disturbances)
    renamed = data.get("columns", Entry("")).by_name(names, "name")
    shifts = data.get("shift", Entry("")).by_name(names, "name")
    rows = {name: shifts[name].whole(-MAX_COUNT, MAX_COUNT) for name in names if name in shifts}
    latest = max((rows.get(name, 0) for name in states), default=0)
    if early := [name for name in inputs if rows.get(name, 0) < latest]:
        data["shift"].notice(
            f"takes a delay of {listed(early)} out of the log, and the proof does not cover it; "
            "if the running loop has that delay too, give 'past' values of the input instead"
        )
    if "rates" in data and not continuous:
        raise data["rates"].error("derivatives need 'time: continuous'")
    average = "average" in data and _one_of(data["average"], _SWITCHES, "true or false")
    if average and "every" not in data:
        data["average"].notice("has no effect unless a step has several rows; see data.every")

    def headings(group: Sequence[str]) -> tuple[str, ...]:
        return tuple(renamed[name].text() if name in renamed else name for name in group)

    reading = partial(
        Reading,
        states=headings(states),
        inputs=headings(inputs),
        disturbances=headings(disturbances),
        names=names,
        past=tuple(past),
        next_states=_state_columns(data["next"], states) if "next" in data else (),
        continuous=continuous,
        rates=_state_columns(data["rates"], states) if "rates" in data else (),
        period=period,
        time=data["time"].text() if "time" in data else None,
        shifts=tuple((at, rows[name]) for at, name in enumerate(names) if name in rows),
        every=data["every"].whole(1, MAX_COUNT) if "every" in data else 1,
        average=average,
        decimal=_one_of(data["decimal"], _MARKS, "'point' or 'comma'") if "decimal" in data else None,
        sheet=data["sheet"].text() if "sheet" in data else None,
    )
    with data.get("next", data.get("average", Entry(""))).blamed():  # the keys that others can clash with
        return reading()


def read_tables(data: Mapping[str, Entry], reading: Reading, folder: Path) -> list[Table]:
    """One table for each run in `data.file`, whose paths are relative to `folder`."""
    return [
        read_signal_files(_signal_paths(run, reading, folder), reading)
        if run.is_mapping
        else read_log(_path(run, folder), reading)
        for run in data["file"].items()
    ]


def read_skips(data: Mapping[str, Entry], count: int) -> list[int]:
    """The rows to drop from each of `count` tables."""
    if "skip" not in data:
        return [0] * count
    skip = data["skip"]
    skips = [entry.whole(0, MAX_COUNT) for entry in skip.items()] * (1 if skip.is_list else count)
    if len(skips) != count:
        raise skip.error(f"expected one number, or one for each of the {count} logs")
    return skips


def _signal_paths(run: Entry, reading: Reading, folder: Path) -> list[Path]:
    """A file for each column. A next state or derivative is in its state's file, unless its heading has its own."""
    results = reading.next_states + reading.rates
    files = run.by_name((*reading.names, *results), "name")
    if missing := [name for name in reading.names if name not in files]:
        raise run.error(f"name a file for {listed(missing)} too")
    entries = [files[name] for name in reading.names]
    entries += [files.get(heading, entry) for heading, entry in zip(results, entries, strict=False)]
    return [_path(entry, folder) for entry in entries]


def _path(entry: Entry, folder: Path) -> Path:
    return folder / entry.text().replace("\\", "/")


def _state_columns(entry: Entry, states: Sequence[str]) -> tuple[str, ...]:
    given = entry.by_name(states, "state")
    if missing := [state for state in states if state not in given]:
        raise entry.error(f"name a column for {listed(missing)} too")
    return tuple(given[state].text() for state in states)


def _one_of(entry: Entry, meanings: Mapping[str, _Meaning], expected: str) -> _Meaning:
    if entry.plain().casefold() not in meanings:
        raise entry.error(f"expected {expected}")
    return meanings[entry.plain().casefold()]
