"""How a case differs from the problem that a certificate was made for. Only meaning counts, never spelling."""

from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction

from ddcbc_verify.core.errors import excerpt, listed
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Bounds, Halfspace, Region

MAX_LISTED = 4


def changes(certified: Problem, current: Problem) -> tuple[str, ...]:
    """One sentence for each part that differs. The samples are not compared, as a case has none."""
    if certified.states != current.states or certified.inputs != current.inputs:
        # Every other part refers to variables by position, so it cannot be compared.
        parts = {
            "states": _sequence(certified.states, current.states),
            "inputs": _sequence(certified.inputs, current.inputs),
        }
    else:
        parts = {
            "dictionary": _sequence(certified.dictionary, current.dictionary),
            "noise": _noise(certified, current),
            "sets.state": _region(certified.state_set, current.state_set, current.names),
            "sets.input": _region(certified.input_set, current.input_set, current.names),
            "sets.initial": _region(certified.initial_set, current.initial_set, current.names),
            "sets.unsafe": _unsafe(certified.unsafe_sets, current.unsafe_sets, current.names),
            "model": _model(certified, current),
            "log": _log(certified, current),
        }
    return tuple(f"{part}: {text}" for part, found in parts.items() if (text := listed(list(found), MAX_LISTED)))


def _sequence(old: Sequence[str | Expression], new: Sequence[str | Expression]) -> Iterator[str]:
    for verb, items, others in (("added", new, set(old)), ("removed", old, set(new))):
        yield from (f"{verb} {excerpt(getattr(item, 'text', str(item)))}" for item in items if item not in others)
    if set(old) == set(new) and old != new:
        yield "the order differs"


def _noise(old: Problem, new: Problem) -> Iterator[str]:
    for name, was, now in zip(new.states, old.noise, new.noise, strict=True):
        if was != now:
            yield f"{name} was {format_number(was)} and is now {format_number(now)}"


def _region(old: Region, new: Region, names: Sequence[str]) -> Iterator[str]:
    for name, was, now in zip(names, old.bounds, new.bounds, strict=True):
        if was != now:
            yield f"{name} was {_range(was)} and is now {_range(now)}"
    for verb, faces, others in (("added", new.where, old.where), ("removed", old.where, new.where)):
        known = set(map(_face_meaning, others))
        yield from (f"{verb} {face.describe(names)}" for face in faces if _face_meaning(face) not in known)


def _unsafe(old: Sequence[Region], new: Sequence[Region], names: Sequence[str]) -> Iterator[str]:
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


def _model(old: Problem, new: Problem) -> Iterator[str]:
    if old.model is not None and new.model is not None:
        for name, was, now in zip(new.states, old.model, new.model, strict=True):
            if was != now:
                yield f"{name} was {excerpt(was.text)} and is now {excerpt(now.text)}"
    elif old.model != new.model:
        yield "added" if old.model is None else "removed"


def _log(old: Problem, new: Problem) -> Iterator[str]:
    if old.data is not None and new.data is not None:
        if old.data.steps != new.data.steps:
            yield f"it had {old.data.steps} steps and now has {new.data.steps}"
        elif old.data.digest != new.data.digest:
            yield "its values differ"
    elif old.data != new.data:
        yield "added" if old.data is None else "removed"


def _range(bounds: Bounds) -> str:
    low, high = (None if end is None else format_number(end) for end in bounds)
    return f"[{low or '-inf'}, {high or 'inf'}]"


def _face_meaning(face: Halfspace) -> tuple[Hashable, Fraction]:
    scale = abs(min(face.normal)[1])
    return frozenset((index, weight / scale) for index, weight in face.normal), face.limit / scale


def _region_meaning(region: Region) -> Hashable:
    return region.bounds, frozenset(map(_face_meaning, region.where))
