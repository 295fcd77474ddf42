"""The sets of a case."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ddcbc_verify.case.constraints import read_constraint
from ddcbc_verify.case.entry import Entry
from ddcbc_verify.case.variables import Variables
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.problem import MAX_CONSTRAINTS, Problem
from ddcbc_verify.core.sets import Bounds, Halfspace, Region

SET_KEYS = ("state", "input", "initial", "unsafe", "domain", "epsilon")


def read_sets(fields: Mapping[str, Entry], reach: Entry | None, variables: Variables) -> dict[str, Any]:
    """The sets of a `Problem`, from the `fields` of that section and from `require.reach`."""
    starts, unsafe = (fields.get(key, Entry("")).items() for key in ("initial", "unsafe"))
    if "initial" in fields and not starts:
        raise fields["initial"].error("the list of sets is empty")
    if len(others := starts[1:] + unsafe) > MAX_CONSTRAINTS:
        raise others[-1].error(f"more initial and unsafe sets than the limit of {MAX_CONSTRAINTS}")
    initial, *further = (_initial(entry, variables) for entry in starts or [Entry("")])
    return {
        "state_set": _limits(fields.get("state", Entry("")), variables, "state"),
        "input_set": _limits(fields.get("input", Entry("")), variables, "input"),
        "initial_set": initial,
        "further_initial_sets": tuple(further),
        "unsafe_sets": tuple(_unsafe(entry, variables) for entry in unsafe),
        "domain": _of_states(fields["domain"], variables, is_limit=False) if "domain" in fields else None,
        "reach": _of_states(reach, variables, is_limit=True) if reach else None,
    }


def _limits(entry: Entry, variables: Variables, kind: str) -> Region:
    region = _region(entry, variables, is_limit=True)
    for index in _positions(region, variables):
        if (other := variables.kinds[index]) != kind:
            raise entry.error(f"{variables.names[index]} is not one of the {kind}s; bound it under sets.{other}")
    return region


def _initial(entry: Entry, variables: Variables) -> Region:
    """An input or a past value that is left out has a start of its own, so it matters that one was named."""
    region = _region(entry, variables, single_values=True)
    named = {variables.positions.get(name, 0) for name in entry.names()}.difference(_positions(region, variables))
    return replace(region, unbounded=frozenset(index for index in named if index >= len(variables.states)))


def _unsafe(entry: Entry, variables: Variables) -> Region:
    region = _region(entry, variables)
    if not _positions(region, variables):
        raise entry.error("an unsafe set without any bound is the whole space")
    return region


def _of_states(entry: Entry, variables: Variables, *, is_limit: bool) -> Region:
    region = _region(entry, variables, is_limit=is_limit)
    if not (positions := _positions(region, variables)):
        raise entry.error("a set without any bound is the whole space; leave the key out")
    if positions[-1] >= len(variables.states):
        raise entry.error(f"this set can bound only states, and {variables.names[positions[-1]]} is not one")
    return region


def _positions(region: Region, variables: Variables) -> list[int]:
    return sorted(variables.positions[name] for name in region.named(variables.names))


def _region(entry: Entry, variables: Variables, *, single_values: bool = False, is_limit: bool = False) -> Region:
    names = variables.names
    given = entry.by_name((*names, "where"), "name")
    section = given.pop("where") if "where" in given and "where" not in variables.positions else Entry([])
    if section.content == "" and section.place:
        section.notice("has no value, and counts as left out")
    constraints = section.items()
    if len(constraints) > MAX_CONSTRAINTS + 2 * len(names):
        raise entry.error(f"more constraints than the limit of {MAX_CONSTRAINTS}")
    bounds = [_bounds(given[name], single_values) if name in given else (None, None) for name in names]
    where, curved = [], []
    for constraint in constraints:
        for face in read_constraint(constraint, variables, is_limit=is_limit):
            if isinstance(face, Poly):
                curved.append(face)
            elif len(face.normal) > 1:
                where.append(face)
            else:
                _narrow(bounds, face, constraint, names)
    region = Region(tuple(bounds), tuple(where), tuple(curved))
    if variables.disturbances:
        mentioned = region.named(names).union(given)
        for name in (signal.name for signal in variables.disturbances if signal.name in mentioned):
            raise entry.error(f"{name} is a disturbance, which no set can bound; its range is under 'disturbances'")
    return region


def _narrow(bounds: list[Bounds], face: Halfspace, constraint: Entry, names: Sequence[str]) -> None:
    """A constraint on one variable is a bound."""
    ((index, weight),) = face.normal
    (low, high), edge = bounds[index], face.limit / weight
    if weight > 0:
        high = edge if high is None else min(high, edge)
    else:
        low = edge if low is None else max(low, edge)
    if low is not None and high is not None and low > high:
        raise constraint.error(f"{excerpt(constraint.text())} leaves no value for {names[index]}")
    bounds[index] = (low, high)


def _bounds(entry: Entry, single_value: bool) -> Bounds:
    if entry.is_null:
        raise entry.error("expected [low, high]; to have no bound, leave the name out")
    # Read as one value, `u: 15` for ±15 or `x: 0-10` for a range would silently be another specification.
    if single_value and isinstance(entry.content, str) and not re.search(r"[\d.]\s*-|\+\s*-", entry.plain()):
        return entry.number(), entry.number()
    return entry.range()


def with_epsilon(entry: Entry, problem: Problem) -> tuple[Problem, Region]:
    """With the input set written Cⱼ·u ≤ 1, inputs start in Cⱼ·u ≤ 1 − ε₂ and range over Cⱼ·u ≤ 1 + ε₁."""
    limits, initial, names, first_input = problem.input_set, problem.initial_set, problem.names, len(problem.states)
    if len(entry.items()) != 2:
        raise entry.error("expected two values, [ε₁, ε₂]")
    outer, inner = (item.between(0, 1) for item in entry.items())
    if not limits.faces:
        raise entry.error("there is no sets.input to scale")
    for face in limits.faces:
        if face.limit <= 0:
            raise entry.error(f"0 must lie strictly inside the input set, which has {face.describe(names)}")
    start = _scaled(limits, 1 - inner)
    clashes = [f"the open range of {names[index]}" for index in sorted(initial.unbounded)] + [
        face.describe(names) for face in initial.faces if face.normal[-1][0] >= first_input and face not in start.faces
    ]
    if clashes:
        raise entry.error(f"it sets the initial inputs, which clashes with {clashes[0]} in sets.initial; keep only one")
    where = (*(face for face in initial.where if face not in start.where), *start.where)
    initial = Region(initial.bounds[:first_input] + start.bounds[first_input:], where)
    with entry.blamed():
        return replace(problem, initial_set=initial), _scaled(limits, 1 + outer)


def _scaled(region: Region, factor: Fraction) -> Region:
    return Region(
        tuple((low and low * factor, high and high * factor) for low, high in region.bounds),
        tuple(Halfspace(face.normal, face.limit * factor) for face in region.where),
    )
