"""A case from a file or from Python values. Both go through the same checks."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from ddcbc_verify.case.data_section import MAX_COUNT, SIMULATE_KEYS, read_skips, read_tables
from ddcbc_verify.case.document import parse_document, read_text
from ddcbc_verify.case.entry import Entry, entry_of
from ddcbc_verify.case.experiment import NOISE_SHARE, simulate, with_rates
from ddcbc_verify.case.outline import Outline, file_name, read_method, read_outline
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import InvalidInput, listed
from ddcbc_verify.core.problem import Rms
from ddcbc_verify.logs.files import PathLike
from ddcbc_verify.logs.formats.arrays import array_tables
from ddcbc_verify.logs.rounding import rounding_noise
from ddcbc_verify.logs.runaway import without_runaway
from ddcbc_verify.logs.table import Table
from ddcbc_verify.logs.terms import assemble_for


def load_case(path: PathLike, *, method: str | None = None, every: int | None = None) -> Case:
    """Read a case file and its logs. `method` and `every` override `synthesis.method` and `data.every`."""
    outline = _read(Path(path))
    if method is not None:
        settings = replace(outline.case.settings, method=read_method(entry_of(method, "method"), outline.case.problem))
        outline = replace(outline, case=replace(outline.case, settings=settings))
    if every is not None:
        outline = replace(outline, reading=replace(outline.reading, every=entry_of(every, "every").whole(1, MAX_COUNT)))
    return _completed(outline, Path(path).parent)


def as_case(case: Case | PathLike) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def build_case(**keys: Any) -> Case:
    """A case from the keys of a case file, given as Python values.

    Numbers may be int, float, str, Fraction or NumPy scalars, and expressions strings or SymPy expressions.
    `data` is one run or a list of runs, each a mapping from names to columns or a 2-D array with a column for each
    state, input and disturbance. It may also be the `data` section of a case file, in which `arrays` can take the
    place of `file`.
    """
    data = keys.get("data")
    arrays = None
    if isinstance(data, Mapping) and "arrays" in data:
        arrays, keys["data"] = data["arrays"], {key: value for key, value in data.items() if key != "arrays"}
    elif data is not None and not _is_section(data):
        arrays = keys.pop("data")
    outline = read_outline(entry_of(keys), "case", has_arrays=arrays is not None)
    if arrays is None:
        return _completed(outline, Path())
    return _with_tables(outline, array_tables(arrays, outline.reading))


def collect(case_path: PathLike, *, steps: int | None = None, runs: int | None = None, seed: int | None = None) -> str:
    """The CSV text of a simulated experiment on the case's model. The arguments override `data.simulate`."""
    outline = _read(Path(case_path))
    if outline.case.problem.model is None:
        raise InvalidInput(f"{case_path}: there is no 'model' to simulate")
    plan = _plan(outline) | entry_of({"steps": steps, "runs": runs, "seed": seed}).fields(SIMULATE_KEYS)
    return simulate(outline.case.problem, plan).as_csv(outline.reading)


def case_name(path: PathLike) -> str | None:
    """A case's name, without checking anything else in it; `None` if the file is a claim and not a case."""
    with suppress(InvalidInput):
        root = parse_document(read_text(Path(path))[0], str(path))
        fields = (
            {key.plain().casefold(): value for key, value in root.content} if isinstance(root.content, tuple) else {}
        )
        if fields.keys() & {"k", "law"} and "states" not in fields:
            return None
        if "name" in fields and not fields["name"].is_null:
            return file_name(fields["name"])
    return Path(path).stem


def _read(path: Path) -> Outline:
    text, notices = read_text(path)
    outline = read_outline(parse_document(text, str(path)), path.stem)
    return replace(outline, case=replace(outline.case, notices=notices + outline.case.notices))


def _plan(outline: Outline) -> dict[str, Entry]:
    return outline.data.get("simulate", Entry("")).fields(SIMULATE_KEYS)


def _completed(outline: Outline, folder: Path) -> Case:
    if "simulate" in outline.data:
        return _simulated(outline)
    if "file" not in outline.data:
        return outline.case
    return _with_tables(outline, read_tables(outline.data, outline.reading, folder))


def _simulated(outline: Outline) -> Case:
    """A bound of 0, or nearly so, is raised to cover the simulation's rounding, which is not the user's doing."""
    given = outline.case.problem
    table = simulate(given, _plan(outline)).as_table()
    log, _ = assemble_for([table], [0], with_rates(outline.reading), given)
    errors = rounding_noise(given, log)
    if given.rms:
        rms = (
            Rms(_covering(old.log, error), _covering(old.running, error), old.memory)
            for old, error in zip(given.rms, errors, strict=True)
        )
        problem = replace(given, data=log.summary(), rms=tuple(rms))
    else:
        problem = replace(given, data=log.summary(), noise=tuple(map(_covering, given.noise, errors)))
    bounds = zip(given.states, given.rms or given.noise, problem.rms or problem.noise, strict=True)
    notices = outline.case.notices
    if outline.noise_given and (raised := [state for state, old, new in bounds if new != old]):
        notices += (f"the noise bound of {listed(raised)} is raised to cover the simulation's rounding",)
    return replace(outline.case, problem=problem, log=log, noise_from_rounding=not outline.noise_given, notices=notices)


def _covering(bound: Fraction, rounding: Fraction) -> Fraction:
    return max(bound, NOISE_SHARE * bound + rounding)


def _with_tables(outline: Outline, tables: Sequence[Table]) -> Case:
    problem = outline.case.problem
    log, notices = assemble_for(tables, read_skips(outline.data, len(tables)), outline.reading, problem)
    noise = problem.noise if outline.noise_given else rounding_noise(problem, log)
    problem = replace(problem, noise=noise, data=log.summary())
    notices = outline.case.notices + notices
    case = replace(outline.case, problem=problem, log=log, noise_from_rounding=not outline.noise_given, notices=notices)
    return case if outline.noise_given else without_runaway(case)


def _is_section(data: object) -> bool:
    if isinstance(data, Mapping):
        return "file" in data or "simulate" in data
    first = data[0] if isinstance(data, list | tuple) and data else data
    return isinstance(first, str | Path)
