"""How a case differs from the problem that a certificate was made for. Only meaning counts, never spelling."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import groupby
from typing import TypeVar

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.errors import excerpt, listed
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.problem import Data, Problem, Rms
from ddcbc_verify.core.sets import Bounds, Halfspace, Region

MAX_LISTED = 4

_Value = TypeVar("_Value")


def changes(certified: Problem, current: Problem) -> tuple[str, ...]:
    """One sentence for each part that differs. The samples are not compared, as a case has none."""
    old, new = certified, current
    parts = {
        "states": _sequence(old.states, new.states),
        "inputs": _sequence(old.inputs, new.inputs),
        "past": _sequence(_past_names(old), _past_names(new)),
        "disturbances": _ranges(_disturbances(old), _disturbances(new)),
    }
    # Every other part refers to variables by position, so it cannot be compared unless these agree.
    if (old.states, old.inputs, old.names) == (new.states, new.inputs, new.names):
        parts |= _plant(old, new) | _specification(old, new) | {"log": _log(old.data, new.data)}
    return tuple(f"{part}: {text}" for part, found in parts.items() if (text := listed(list(found), MAX_LISTED)))


def _plant(old: Problem, new: Problem) -> dict[str, Iterator[str]]:
    states, exact = new.states, (Fraction(0),) * len(new.inputs)
    return {
        "time": _values(["it"], [old.continuous], [new.continuous], lambda flag: "continuous" if flag else "discrete"),
        "period": _values(["it"], [old.period], [new.period], format_number),
        "dictionary": _sequence(old.dictionary, new.dictionary),
        "parameters": _ranges(*({part.name: part.bounds for part in side.parameters} for side in (old, new))),
        "equations": _by_state(states, old.equations, new.equations, _text),
        "model": _by_state(states, old.model or (), new.model or (), _text),
        "noise": _values(states, old.noise, new.noise, format_number),
        "rms": _by_state(states, old.rms, new.rms, _rms),
        "tolerance": _values(new.inputs, old.tolerance or exact, new.tolerance or exact, format_number),
    }


def _specification(old: Problem, new: Problem) -> dict[str, Iterator[str]]:
    names, several = new.names, old.further_initial_sets or new.further_initial_sets
    return {
        "sets.state": _region(old.state_set, new.state_set, names),
        "sets.input": _region(old.input_set, new.input_set, names),
        "sets.initial": (
            _union(old.initial_sets, new.initial_sets, names)
            if several
            else _region(old.initial_set, new.initial_set, names)
        ),
        "sets.unsafe": _union(old.unsafe_sets, new.unsafe_sets, names),
        "sets.domain": _region(old.domain, new.domain, names),
        "require.reach": _region(old.reach, new.reach, names),
    }


def _past_names(problem: Problem) -> tuple[str, ...]:
    return problem.names[len(problem.states) + len(problem.inputs) :][: len(problem.past)]


def _disturbances(problem: Problem) -> dict[str, Bounds]:
    return {signal.name: (signal.low, signal.high) for signal in problem.disturbances}


def _sequence(old: Sequence[str | Expression], new: Sequence[str | Expression]) -> Iterator[str]:
    for verb, items, others in (("added", new, set(old)), ("removed", old, set(new))):
        yield from (f"{verb} {excerpt(getattr(item, 'text', str(item)))}" for item in items if item not in others)
    if set(old) == set(new) and old != new:
        yield "the order differs"


def _values(
    names: Sequence[str], old: Sequence[_Value | None], new: Sequence[_Value | None], show: Callable[[_Value], str]
) -> Iterator[str]:
    for name, was, now in zip(names, old, new, strict=True):
        if was != now:
            before, after = ("left out" if value is None else show(value) for value in (was, now))
            yield f"{name} was {before} and is now {after}"


def _by_state(
    states: Sequence[str], old: Sequence[_Value | None], new: Sequence[_Value | None], show: Callable[[_Value], str]
) -> Iterator[str]:
    """For a part that may be left out as a whole."""
    if any(old) and any(new):
        yield from _values(states, old, new, show)
    elif any(old) or any(new):
        yield "removed" if any(old) else "added"


def _ranges(old: Mapping[str, Bounds], new: Mapping[str, Bounds]) -> Iterator[str]:
    yield from _sequence(list(old), list(new))
    kept = [name for name in new if name in old]
    yield from _values(kept, [old[name] for name in kept], [new[name] for name in kept], _range)


def _region(old: Region | None, new: Region | None, names: Sequence[str]) -> Iterator[str]:
    if old is None or new is None:
        if old is not new:
            yield "added" if old is None else "removed"
        return
    yield from _values(names, _stated_bounds(old), _stated_bounds(new), _range)
    for verb, region, other in (("added", new, old), ("removed", old, new)):
        known = {*map(_face_meaning, other.where), *map(_curve_meaning, other.curved)}
        yield from (f"{verb} {face.describe(names)}" for face in region.where if _face_meaning(face) not in known)
        yield from (f"{verb} {_curve(face)}" for face in region.curved if _curve_meaning(face) not in known)


def _stated_bounds(region: Region) -> tuple[Bounds | None, ...]:
    """An input that the initial set leaves out is the claim's to pick, unlike one that it names without bounds."""
    return tuple(
        None if bounds == (None, None) and index not in region.unbounded else bounds
        for index, bounds in enumerate(region.bounds)
    )


def _union(old: Sequence[Region], new: Sequence[Region], names: Sequence[str]) -> Iterator[str]:
    added, removed = _missing_from(old, new), _missing_from(new, old)
    for number in added:
        if number in removed:
            yield from (f"in set {number + 1}, {text}" for text in _region(old[number], new[number], names))
        else:
            yield f"added set {number + 1}"
    yield from (f"removed what was set {number + 1}" for number in removed if number not in added)


def _missing_from(others: Sequence[Region], regions: Sequence[Region]) -> list[int]:
    known = set(map(_region_meaning, others))
    return [number for number, region in enumerate(regions) if _region_meaning(region) not in known]


def _log(old: Data | None, new: Data | None) -> Iterator[str]:
    if old is None or new is None:
        if old is not new:
            yield "added" if old is None else "removed"
        return
    if old.steps != new.steps:
        yield f"it had {old.steps} steps and now has {new.steps}"
    elif old.digest != new.digest:
        yield "its values differ"
    if old.averaged != new.averaged:
        yield f"its inputs are {'now' if new.averaged else 'no longer'} averaged"
    if old.quotients != new.quotients:
        yield f"difference quotients {'now' if new.quotients else 'no longer'} stand in for its derivatives"


def _text(expression: Expression) -> str:
    return excerpt(expression.text)


def _rms(rms: Rms) -> str:
    log, running, memory = map(format_number, (rms.log, rms.running, rms.memory))
    return f"{{log: {log}, running: {running}, memory: {memory}}}"


def _curve(face: Poly) -> str:
    terms = []
    for monomial in sorted(face, key=lambda monomial: (-len(monomial), monomial)):
        powers = (f"{name}^{len(list(copies))}".removesuffix("^1") for name, copies in groupby(monomial))
        terms.append("*".join([format_number(Fraction(face[monomial])), *powers]).removeprefix("1*"))
    return excerpt(f"{' + '.join(terms).replace('+ -', '- ')} <= 0")


def _range(bounds: Bounds) -> str:
    low, high = (None if end is None else format_number(end) for end in bounds)
    return f"[{low or '-inf'}, {high or 'inf'}]"


def _face_meaning(face: Halfspace) -> tuple[Hashable, Fraction]:
    scale = abs(min(face.normal)[1])
    return frozenset((index, weight / scale) for index, weight in face.normal), face.limit / scale


def _curve_meaning(face: Poly) -> Hashable:
    scale = max(map(abs, face.values()), default=1)
    return frozenset((monomial, Fraction(value) / scale) for monomial, value in face.items())


def _region_meaning(region: Region) -> Hashable:
    return _stated_bounds(region), frozenset([*map(_face_meaning, region.where), *map(_curve_meaning, region.curved)])
