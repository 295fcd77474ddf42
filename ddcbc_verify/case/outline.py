"""Everything that a case says, checked, before any log is read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from ddcbc_verify.case.data_section import data_fields, read_reading
from ddcbc_verify.case.entry import Entry
from ddcbc_verify.case.plant import check_defined, read_plant
from ddcbc_verify.case.regions import SET_KEYS, read_sets, with_epsilon
from ddcbc_verify.case.vacuity import report_vacuous_sets
from ddcbc_verify.case.variables import read_variables
from ddcbc_verify.core.case import METHODS, SOLVERS, Case, Settings
from ddcbc_verify.core.errors import excerpt, listed
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.problem import Data, Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.logs.reading import Reading

CASE_KEYS = (
    *("name", "states", "inputs", "dictionary", "noise", "data", "model", "sets", "require", "synthesis"),
    *("past", "parameters", "equations", "disturbances", "rms", "tolerance", "time", "period", "$schema"),
)
REQUIRE_KEYS = ("horizon", "reach")
SYNTHESIS_KEYS = ("method", "varpi", "violation", "confidence", "seed", "solver")

MAX_SEED = 2**64 - 1
MAX_NAME_BYTES = 200

_NOT_IN_FILE_NAME = re.compile(r"[/\\]")


@dataclass(frozen=True)
class Outline:
    """`case` has no log yet, and noise 0 unless `noise_given`. `data` holds the fields of that section."""

    case: Case
    noise_given: bool
    reading: Reading
    data: Mapping[str, Entry] = field(default_factory=dict)


def read_outline(root: Entry, default_name: str, *, has_arrays: bool = False) -> Outline:
    fields = root.fields(CASE_KEYS, required=("states", "sets"))
    required = fields.get("require", Entry("")).fields(REQUIRE_KEYS)
    problem, widened_inputs = _problem(root, fields, required.get("reach"), has_log=has_arrays or "data" in fields)
    data = data_fields(fields["data"], has_model="model" in fields, has_arrays=has_arrays) if "data" in fields else {}
    horizon = required.get("horizon", Entry("0" if problem.continuous else "1"))
    reading = _reading(data, problem)
    case = Case(
        name=file_name(fields["name"]) if "name" in fields else default_name,
        problem=problem,
        log=None,
        required_horizon=horizon.duration(continuous=problem.continuous),
        settings=_settings(fields.get("synthesis", Entry("")), problem),
        widened_inputs=widened_inputs,
        notices=root.reported(),
    )
    return Outline(case, "noise" in fields or "rms" in fields, reading, data)


def read_method(entry: Entry, problem: Problem) -> str:
    if (method := entry.choice(METHODS)) != Settings.method:
        _keep_to_paper(entry, problem)
    return method


def _problem(
    root: Entry, fields: Mapping[str, Entry], reach: Entry | None, *, has_log: bool
) -> tuple[Problem, Region | None]:
    """The problem, as yet without its log, and the input set as `sets.epsilon` widens it."""
    variables = read_variables(fields)
    plant = read_plant(fields, variables, has_log=has_log)
    sets = fields["sets"].fields(SET_KEYS)
    regions = read_sets(sets, reach, variables)
    if not (has_log or plant["model"]):
        raise root.error("the case needs 'data', 'model' or both")
    with root.blamed():
        problem, widened_inputs = Problem(**plant, **regions, data=Data("", 0) if has_log else None), None
    if "epsilon" in sets:
        _keep_to_paper(sets["epsilon"], problem)
        problem, widened_inputs = with_epsilon(sets["epsilon"], problem)
    check_defined(fields, problem)
    report_vacuous_sets(sets, problem)
    return problem, widened_inputs


def _keep_to_paper(entry: Entry, problem: Problem) -> None:
    if problem.is_plain:
        return
    features = {
        **{repr(key): getattr(problem, key) for key in ("past", "disturbances", "equations", "rms", "tolerance")},
        "continuous time": problem.continuous,
        "a plant without inputs": not problem.inputs,
        "several initial sets": problem.further_initial_sets,
        "sets.domain": problem.domain,
        "require.reach": problem.reach,
        "a polynomial 'where'": any(region.curved for region in problem.regions),
    }
    beyond = listed([name for name, used in features.items() if used]) or "so many variables"
    raise entry.error(f"belongs to the paper's methods, which do not cover {beyond}; leave it out")


def _reading(data: Mapping[str, Entry], problem: Problem) -> Reading:
    return read_reading(
        data,
        problem.states,
        problem.inputs,
        [signal.name for signal in problem.disturbances],
        past=[(value.variable, value.lag) for value in problem.past],
        continuous=problem.continuous,
        period=float(problem.period) if problem.period else None,
    )


def file_name(entry: Entry) -> str:
    name = entry.text()
    if _NOT_IN_FILE_NAME.search(name) or not name.isprintable() or not name.strip("."):
        raise entry.error(f"{excerpt(name)} cannot name the certificate's file; use no slash or control character")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise entry.error(f"is longer than the limit of {MAX_NAME_BYTES} bytes")
    return name


def _settings(section: Entry, problem: Problem) -> Settings:
    readers: dict[str, Any] = {
        "method": lambda entry: read_method(entry, problem),
        "varpi": Entry.positive,
        "violation": lambda entry: entry.between(0, 1),
        "confidence": _risk,
        "seed": lambda entry: entry.whole(0, MAX_SEED),
        "solver": lambda entry: entry.choice(SOLVERS),
    }
    return Settings(**{key: readers[key](entry) for key, entry in section.fields(SYNTHESIS_KEYS).items()})


def _risk(entry: Entry) -> Fraction:
    """People write both β and the confidence 1 − β; no one wants a guarantee that mostly fails."""
    if (value := entry.between(0, 1)) <= 1 - value:
        return value
    entry.notice(f"is read as 1 − β, so the guarantee may fail with a chance of {brief(1 - value)}")
    return 1 - value
