"""Everything that a case says, checked, before any log is read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from ddcbc_verify.case.data_section import data_fields, read_reading
from ddcbc_verify.case.domains import undefined_start
from ddcbc_verify.case.entry import Entry
from ddcbc_verify.case.regions import read_sets
from ddcbc_verify.core.case import METHODS, SOLVERS, Case, Settings
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.problem import MAX_TERMS, Data, Problem, check_names
from ddcbc_verify.logs.reading import Reading

CASE_KEYS = (
    *("name", "states", "inputs", "dictionary", "noise", "data", "model", "sets", "require", "synthesis"),
    "$schema",
)
REQUIRE_KEYS = ("horizon",)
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
    fields = root.fields(CASE_KEYS, required=("states", "inputs", "sets"))
    states, inputs = _names(fields["states"]), _names(fields["inputs"])
    with fields["states"].blamed():  # on their own first, so that the error names the right line
        check_names(states, ["any_input"])
    with fields["inputs"].blamed():
        check_names(states, inputs)
    names = states + inputs
    terms = fields.get("dictionary", Entry("")).items()
    if len(terms) > MAX_TERMS:
        raise fields["dictionary"].error(f"more terms than the limit of {MAX_TERMS}")
    dictionary = tuple(term.expression(names) for term in terms)
    equations = _per_state(fields["model"], states) if "model" in fields else []
    model = tuple(equation.expression(names) for equation in equations) or None
    noise = _noise(fields["noise"], states) if "noise" in fields else (Fraction(0),) * len(states)
    sets = read_sets(fields["sets"], states, inputs)
    data = data_fields(fields["data"], has_model=model is not None, has_arrays=has_arrays) if "data" in fields else {}
    if not (data or has_arrays or model):
        raise root.error("the case needs 'data', 'model' or both")
    unread = Data("", 0) if data or has_arrays else None
    with fields["sets"].blamed():
        problem = Problem(
            states, inputs, dictionary, noise, sets.state, sets.input, sets.initial, sets.unsafe, unread, model
        )
    for entry, expression in zip((*terms, *equations), (*dictionary, *(model or ())), strict=True):
        if reason := undefined_start(expression.tree, problem):
            raise entry.error(f"{excerpt(expression.text)} is undefined on part of sets.initial: {reason}")
    required = fields.get("require", Entry("")).fields(REQUIRE_KEYS)
    case = Case(
        name=file_name(fields["name"]) if "name" in fields else default_name,
        problem=problem,
        log=None,
        required_horizon=required["horizon"].horizon() if required else 1,
        settings=_settings(fields.get("synthesis", Entry(""))),
        widened_inputs=sets.widened_inputs,
    )
    return Outline(case, "noise" in fields, read_reading(data, states, inputs), data)


def _names(entry: Entry) -> tuple[str, ...]:
    if entry.is_list:
        return tuple(item.plain() for item in entry.items())
    return tuple(entry.plain().replace(",", " ").split())


def file_name(entry: Entry) -> str:
    name = entry.text()
    if _NOT_IN_FILE_NAME.search(name) or not name.isprintable() or not name.strip("."):
        raise entry.error(f"{excerpt(name)} cannot name the certificate's file; use no slash or control character")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise entry.error(f"is longer than the limit of {MAX_NAME_BYTES} bytes")
    return name


def _per_state(entry: Entry, states: Sequence[str]) -> list[Entry]:
    """One entry for each state, given by name or in order."""
    if not entry.is_mapping:
        if len(entry.items()) != len(states):
            raise entry.error(f"expected one entry for each of the {len(states)} states, not {len(entry.items())}")
        return entry.items()
    given = entry.by_name(states, "state")
    for state in states:
        if state not in given:
            raise entry.error(f"the state {state} is missing")
    return [given[state] for state in states]


def _noise(entry: Entry, states: Sequence[str]) -> tuple[Fraction, ...]:
    items = _per_state(entry, states) if entry.is_list or entry.is_mapping else [entry] * len(states)
    for item in items:
        if item.number() < 0:
            raise item.error("a noise bound cannot be negative")
    return tuple(item.number() for item in items)


def _settings(section: Entry) -> Settings:
    readers: dict[str, Any] = {
        "method": lambda entry: entry.choice(METHODS),
        "varpi": _positive,
        "violation": lambda entry: entry.between(0, 1),
        # People write both β and the confidence 1 − β; no one wants a guarantee that mostly fails.
        "confidence": lambda entry: min(entry.between(0, 1), 1 - entry.number()),
        "seed": lambda entry: entry.whole(0, MAX_SEED),
        "solver": lambda entry: entry.choice(SOLVERS),
    }
    return Settings(**{key: readers[key](entry) for key, entry in section.fields(SYNTHESIS_KEYS).items()})


def _positive(entry: Entry) -> Fraction:
    if entry.number() <= 0:
        raise entry.error(f"expected a positive number, not {excerpt(entry.text())}")
    return entry.number()
