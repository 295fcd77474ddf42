"""Changes to a case that were tried, and with which the checker proved what the case requires."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import reaches
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.core.numbers import Vector, format_number, rounded
from ddcbc_verify.core.phrases import duration
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.identification.consistency import MARGIN_TEXT, WHY_MARGIN, bound_with_margin
from ddcbc_verify.identification.diagnosis import least_bounds
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.prover.plant_set import admitted_by
from ddcbc_verify.prover.specification import find_clash
from ddcbc_verify.synthesis.search import Found, search

SECONDS = 15
"""No new trial starts after this long."""
_MAX_LISTED = 6


@dataclass(frozen=True)
class Change:
    """`detail` follows `name` in a sentence."""

    name: str
    detail: str
    case: Case


def changes_that_work(
    case: Case, admitted: Admitted | None, found: Found, progress: Callable[[str], None]
) -> list[str]:
    """The mildest change of each kind. Kinds take turns, so that each is tried before the time is up."""
    advice = []
    if found.proof is not None:
        horizon = found.proof.claim.horizon
        advice.append(f"A finite horizon works: with 'require: {{horizon: {horizon}}}' this claim is certified.")
    if case.settings.method != "invariant":
        return [*advice, "The default method, 'invariant', usually reaches further."]
    deadline = time.monotonic() + SECONDS
    kinds = [_smaller_starts(case), _wider(case, "input"), _wider(case, "state"), _less_noise(case, admitted)]
    worked = []
    while kinds and time.monotonic() < deadline:
        kind = kinds.pop(0)
        if (change := next(kind, None)) is None:
            continue
        progress(f"trying {change.name}")
        if _works(change.case, admitted if change.case.problem.noise == case.problem.noise else None):
            worked.append(
                f"Tried, and proved safe {duration(case.required_horizon)}, with {change.name}{change.detail}."
            )
        else:
            kinds.append(kind)
    return advice + (worked or ["None of the smaller initial sets, wider limits or noise bounds tried was enough."])


def _works(case: Case, admitted: Admitted | None) -> bool:
    try:
        if find_clash(case.problem):
            return False
        proof = search(case, admitted or admitted_by(case), lambda _: None, quick=True).proof
    except DdcbcError:
        return False
    return proof is not None and reaches(proof.claim.horizon, case.required_horizon)


def _with(case: Case, **changes: Any) -> Case:
    return replace(case, problem=replace(case.problem, **changes))


def _smaller_starts(case: Case) -> Iterator[Change]:
    problem = case.problem
    if middle := Polyhedron(problem.initial_set).inner_point():
        for factor in (Fraction(7, 10), Fraction(1, 2), Fraction(1, 4), Fraction(1, 10), Fraction(1, 100)):
            smaller = _scaled(problem.initial_set, middle, factor)
            if smaller != problem.initial_set:
                yield Change(
                    "a smaller initial set", f": {_written(smaller, problem)}", _with(case, initial_set=smaller)
                )


def _wider(case: Case, kind: str) -> Iterator[Change]:
    problem = case.problem
    region = problem.input_set if kind == "input" else problem.state_set
    if region.faces and (middle := Polyhedron(region).inner_point()):
        for factor in (Fraction(5, 4), 2, 4, 10, 40, 200, 1000):
            wider = _scaled(region, middle, Fraction(factor))
            if wider != region:
                changed = _with(case, **{f"{kind}_set": wider})
                yield Change(f"wider {kind} limits", f": {_written(wider, problem)}", changed)


def _less_noise(case: Case, admitted: Admitted | None) -> Iterator[Change]:
    """Down to a margin above what the log allows. Whether the plant is that quiet is for the user to say."""
    if admitted is None or case.noise_from_rounding:
        return
    problem, last = case.problem, case.problem.noise
    least = least_bounds(admitted.identified.regression).tolist()
    why = f"that stays {MARGIN_TEXT} or more above the least that fits the log, as {WHY_MARGIN}"
    for share in (0.5, 0.2, 0.02):
        noise = tuple(
            max(min(rounded(low + share * (float(own) - low), 3, +1), own), bound_with_margin(low))
            for low, own in zip(least, problem.noise, strict=True)
        )
        if any(new < old for new, old in zip(noise, last, strict=True)):
            bounds = [f"{name}: {format_number(bound)}" for name, bound in zip(problem.states, noise, strict=True)]
            detail = f"if the plant is really that quiet: {_listed(bounds)} ({why})"
            yield Change("less noise", f", {detail}", _with(case, noise=noise))
            last = noise


def _scaled(region: Region, middle: Vector, factor: Fraction) -> Region:
    def moved(end: Fraction | None, fixed: Fraction) -> Fraction | None:
        return None if end is None else fixed + factor * (end - fixed)

    bounds = tuple((moved(low, at), moved(high, at)) for (low, high), at in zip(region.bounds, middle, strict=True))
    where = tuple(Halfspace(face.normal, face.limit + (factor - 1) * face.slack(middle)) for face in region.where)
    return Region(bounds, where)


def _written(region: Region, problem: Problem) -> str:
    """As in a case file."""
    entries = [
        f"{name}: [{'-.inf' if low is None else format_number(low)}, {'.inf' if high is None else format_number(high)}]"
        for name, (low, high) in zip(problem.names, region.bounds, strict=True)
        if (low, high) != (None, None)
    ]
    if region.where:
        entries.append(f"where: {[face.describe(problem.names) for face in region.where]}")
    return _listed(entries)


def _listed(entries: list[str]) -> str:
    return "{" + ", ".join(entries[:_MAX_LISTED]) + (", and the rest alike}" if entries[_MAX_LISTED:] else "}")
