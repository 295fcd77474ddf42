"""A case from a file or from Python values. Both go through the same checks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddcbc_verify.core.case import METHODS, Case
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.inputs.arrays import channels_of, read_channels
from ddcbc_verify.inputs.document import parse_document, read_text
from ddcbc_verify.inputs.entry import Entry, entry_of
from ddcbc_verify.inputs.experiment import as_csv, as_table, simulate
from ddcbc_verify.inputs.files import PathLike, damage_reported
from ddcbc_verify.inputs.logs import read_log
from ddcbc_verify.inputs.outline import MAX_COUNT, SIMULATE_KEYS, Outline, read_outline
from ddcbc_verify.inputs.rounding import rounding_noise
from ddcbc_verify.inputs.steps import assemble
from ddcbc_verify.inputs.table import Table


def load_case(path: PathLike, *, method: str | None = None, every: int | None = None) -> Case:
    """Read a case file and its logs. `method` and `every` override `synthesis.method` and `data.every`."""
    outline = _read(Path(path))
    if method is not None:
        settings = replace(outline.case.settings, method=entry_of(method, "method").choice(METHODS))
        outline = replace(outline, case=replace(outline.case, settings=settings))
    if every is not None:
        outline = replace(outline, reading=replace(outline.reading, every=entry_of(every, "every").whole(1, MAX_COUNT)))
    return _completed(outline, Path(path).parent)


def build_case(**keys: Any) -> Case:
    """A case from the keys of a case file, given as Python values.

    Numbers may be int, float, str, Fraction or NumPy scalars, and expressions strings or SymPy expressions.
    `data` is one run or a list of runs, each a mapping from names to columns or a 2-D array with a column for each
    entry of ζ. It may also be the `data` section of a case file, in which `arrays` can take the place of `file`.
    """
    data = keys.get("data")
    arrays = None
    if isinstance(data, Mapping) and "arrays" in data:
        arrays, keys["data"] = data["arrays"], {key: value for key, value in data.items() if key != "arrays"}
    elif data is not None and not _is_section(data):
        arrays = keys.pop("data")
    outline = read_outline(entry_of(keys), "case", has_arrays=arrays is not None)
    return _completed(outline, Path()) if arrays is None else _with_tables(outline, _array_tables(arrays, outline))


def collect(case_path: PathLike, *, steps: int | None = None, runs: int | None = None, seed: int | None = None) -> str:
    """The CSV text of a simulated experiment on the case's model. The arguments override `data.simulate`."""
    outline = _read(Path(case_path))
    if outline.case.problem.model is None:
        raise InvalidInput(f"{case_path}: there is no 'model' to simulate")
    plan = _plan(outline) | entry_of({"steps": steps, "runs": runs, "seed": seed}).fields(SIMULATE_KEYS)
    return as_csv(simulate(outline.case.problem, plan), outline.reading)


def _read(path: Path) -> Outline:
    return read_outline(parse_document(read_text(path), str(path)), path.stem)


def _plan(outline: Outline) -> dict[str, Entry]:
    return outline.data.get("simulate", Entry("")).fields(SIMULATE_KEYS)


def _completed(outline: Outline, folder: Path) -> Case:
    problem = outline.case.problem
    if "simulate" in outline.data:
        case = _with_tables(outline, [as_table(simulate(problem, _plan(outline)))])
        return replace(case, notices=())  # its runs are separate by design
    if "file" not in outline.data:
        return outline.case
    paths = [folder / entry.text().replace("\\", "/") for entry in outline.data["file"].items()]
    return _with_tables(outline, [read_log(path, outline.reading, len(problem.states)) for path in paths])


def _with_tables(outline: Outline, tables: Sequence[Table]) -> Case:
    skips = [0] * len(tables)
    if skip := outline.data.get("skip"):
        skips = [entry.whole(0, MAX_COUNT) for entry in skip.items()] * (1 if skip.is_list else len(tables))
        if len(skips) != len(tables):
            raise skip.error(f"expected one number, or one for each of the {len(tables)} logs")
    problem = outline.case.problem
    log, notices = assemble(tables, skips, outline.reading, problem)
    noise = problem.noise if outline.noise_given else rounding_noise(problem, log)
    problem = replace(problem, noise=noise, data=log.summary())
    return replace(outline.case, problem=problem, log=log, noise_from_rounding=not outline.noise_given, notices=notices)


def _is_section(data: object) -> bool:
    if isinstance(data, Mapping):
        return "file" in data or "simulate" in data
    first = data[0] if isinstance(data, list | tuple) and data else data
    return isinstance(first, str | Path)


def _array_tables(data: Any, outline: Outline) -> list[Table]:
    reading, states = outline.reading, len(outline.case.problem.states)
    with damage_reported("data", "arrays of numbers"):
        several = isinstance(data, list | tuple) and bool(data) and (_is_named(data[0]) or np.ndim(data[0]) == 2)
    runs = data if several or getattr(data, "ndim", 0) == 3 else [data]
    tables = []
    for number, run in enumerate(runs, 1):
        source = f"data, run {number}" if len(runs) > 1 else "data"
        if _is_named(run):
            channels = channels_of(
                run if hasattr(run, "keys") else {name: run[name] for name in run.dtype.names}, source
            )
        else:
            with damage_reported(source, "arrays of numbers"):
                rows = np.asanyarray(run)
            if rows.ndim != 2 or rows.shape[1] != len(reading.columns):
                raise InvalidInput(
                    f"{source}: expected a row for each sample and {len(reading.columns)} columns, states then "
                    f"inputs, but the shape is {rows.shape}"
                )
            channels = channels_of(dict(zip(reading.columns, rows.T, strict=True)), source)
        if not channels:
            raise InvalidInput(f"{source}: a step needs two rows")
        tables.append(read_channels(channels, source, reading, states))
    return tables


def _is_named(run: object) -> bool:
    """A mapping, a data frame or a structured array."""
    return hasattr(run, "keys") or bool(getattr(getattr(run, "dtype", None), "names", None))
