"""The `sets` section of a case."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from ddcbc_verify.case.entry import Entry, has_workable_size
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Apply, Number, parse_expression
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.polynomials import affine_form
from ddcbc_verify.core.sets import Bounds, Halfspace, Region

SET_KEYS = ("state", "input", "initial", "unsafe", "epsilon")

_RELATION = re.compile(r"(<=|>=|=<|=>|==|<|>|=)")


@dataclass(frozen=True)
class Sets:
    state: Region
    input: Region
    initial: Region
    unsafe: tuple[Region, ...]
    widened_inputs: Region | None


def read_sets(section: Entry, states: Sequence[str], inputs: Sequence[str]) -> Sets:
    fields = section.fields(SET_KEYS)
    names = (*states, *inputs)
    state, limits = (_region(fields.get(key, Entry("")), names) for key in ("state", "input"))
    initial = _region(fields.get("initial", Entry("")), names, single_values=True)
    for key, other, region, own in (("state", "input", state, states), ("input", "state", limits, inputs)):
        for index in sorted(region.mentioned):
            if names[index] not in own:
                raise fields[key].error(f"{names[index]} is not one of the {key}s; bound it under sets.{other}")
    unsafe = []
    for entry in fields.get("unsafe", Entry("")).items():
        unsafe.append(_region(entry, names))
        if not unsafe[-1].faces:
            raise entry.error("an unsafe set without any bound is the whole space")
    widened = None
    if "epsilon" in fields:
        initial, widened = _apply_epsilon(fields["epsilon"], limits, initial, names, len(states))
    return Sets(state, limits, initial, tuple(unsafe), widened)


def _region(entry: Entry, names: Sequence[str], *, single_values: bool = False) -> Region:
    given = entry.by_name((*names, "where"), "name")
    constraints = given.pop("where").items() if "where" in given and "where" not in names else []
    bounds = [_bounds(given[name], single_values) if name in given else (None, None) for name in names]
    where = []
    for constraint in constraints:
        for face in _halfspaces(constraint, names):
            if len(face.normal) > 1:
                where.append(face)
                continue
            ((index, weight),) = face.normal
            (low, high), edge = bounds[index], face.limit / weight
            if weight > 0:
                high = edge if high is None else min(high, edge)
            else:
                low = edge if low is None else max(low, edge)
            if low is not None and high is not None and low > high:
                raise constraint.error(f"{excerpt(constraint.text())} leaves no value for {names[index]}")
            bounds[index] = (low, high)
    return Region(tuple(bounds), tuple(where))


def _bounds(entry: Entry, single_value: bool) -> Bounds:
    if entry.is_null:
        raise entry.error("expected [low, high]; to have no bound, leave the name out")
    if not entry.is_list and not entry.is_mapping:
        # Read as one value, `u: 15` for ±15 or `x: 0-10` for a range would silently be another specification.
        if not single_value or re.search(r"[\d.]\s*-", entry.plain()):
            raise entry.error(f"expected [low, high], not {excerpt(entry.text())}")
        return entry.number(), entry.number()
    ends = entry.items()
    if len(ends) != 2:
        commas = "; numbers take a decimal point, not a comma" if len(ends) in (3, 4) else ""
        raise entry.error(f"expected two values, [low, high], but found {len(ends)}{commas}")
    if ends[0].infinite_sign > 0 or ends[1].infinite_sign < 0:
        raise entry.error("the bounds are reversed; write [low, high]")
    low, high = (None if end.is_null or end.infinite_sign else end.number() for end in ends)
    if low is not None and high is not None and low > high:
        raise entry.error(f"the bounds [{format_number(low)}, {format_number(high)}] are reversed; write [low, high]")
    return low, high


def _halfspaces(entry: Entry, names: Sequence[str]) -> list[Halfspace]:
    """A chain of linear comparisons. Sets are closed, so `<` means `<=`."""
    text = entry.plain()
    parts = _RELATION.split(text)
    if len(parts) == 1 or "!=" in text:
        raise entry.error(f"{excerpt(text)} is not a constraint such as 'u1 + u2 <= 1'")
    with entry.blamed():
        sides = [parse_expression(side.strip(), names).tree for side in parts[::2]]
        forms = [
            affine_form(Apply("+", (left, Apply("*", (Number(Fraction(-1)), right)))))
            for left, right in pairwise(sides)
        ]
    faces = []
    for relation, form in zip(parts[1::2], forms, strict=True):
        if form is None:
            raise entry.error(f"{excerpt(text)} is not linear with rational coefficients")
        slopes, constant = form
        if not slopes:
            raise entry.error(f"{excerpt(text)} compares no variable")
        if not all(map(has_workable_size, (*slopes.values(), constant))):
            raise entry.error(f"a number in {excerpt(text)} is beyond the limits of 1e-100 to 1e100")
        for sign in (1,) if "<" in relation else (-1,) if ">" in relation else (1, -1):
            faces.append(Halfspace(tuple((index, sign * slopes[index]) for index in sorted(slopes)), -sign * constant))
    return faces


def _apply_epsilon(
    entry: Entry, limits: Region, initial: Region, names: Sequence[str], first_input: int
) -> tuple[Region, Region]:
    """With the input set written Cⱼ·u ≤ 1, inputs start in Cⱼ·u ≤ 1 − ε₂ and range over Cⱼ·u ≤ 1 + ε₁."""
    if len(entry.items()) != 2:
        raise entry.error("expected two values, [ε₁, ε₂]")
    outer, inner = (item.between(0, 1) for item in entry.items())
    if not limits.faces:
        raise entry.error("there is no sets.input to scale")
    for face in limits.faces:
        if face.limit <= 0:
            raise entry.error(f"0 must lie strictly inside the input set, which has {face.describe(names)}")
    start = _scaled(limits, 1 - inner)
    for face in initial.faces:
        if face.normal[-1][0] >= first_input and face not in start.faces:
            raise entry.error(
                f"it sets the initial inputs, which clashes with {face.describe(names)} in sets.initial; keep only one"
            )
    where = (*(face for face in initial.where if face not in start.where), *start.where)
    return Region(initial.bounds[:first_input] + start.bounds[first_input:], where), _scaled(limits, 1 + outer)


def _scaled(region: Region, factor: Fraction) -> Region:
    return Region(
        tuple((low and low * factor, high and high * factor) for low, high in region.bounds),
        tuple(Halfspace(face.normal, face.limit * factor) for face in region.where),
    )
