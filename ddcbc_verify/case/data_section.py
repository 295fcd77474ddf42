"""The `data` section of a case: where the log is, and how it is to be read."""

from collections.abc import Mapping, Sequence

from ddcbc_verify.case.entry import Entry
from ddcbc_verify.logs.reading import Reading

DATA_KEYS = ("file", "columns", "time", "skip", "every", "decimal", "sheet", "simulate")
SIMULATE_KEYS = ("steps", "runs", "seed")

MAX_COUNT = 10**9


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


def read_reading(data: Mapping[str, Entry], states: Sequence[str], inputs: Sequence[str]) -> Reading:
    names = (*states, *inputs)
    renamed = data.get("columns", Entry("")).by_name(names, "name")
    marks = {".": ".", "point": ".", ",": ",", "comma": ","}
    if "decimal" in data and data["decimal"].plain() not in marks:
        raise data["decimal"].error("expected 'point' or 'comma'")
    return Reading(
        columns=tuple(renamed[name].text() if name in renamed else name for name in names),
        time=data["time"].text() if "time" in data else None,
        every=data["every"].whole(1, MAX_COUNT) if "every" in data else 1,
        decimal=marks[data["decimal"].plain()] if "decimal" in data else None,
        sheet=data["sheet"].text() if "sheet" in data else None,
    )
