"""Changes to a case that were tried, and that the checker proved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from ddcbc_verify.advice.experiment import experiment_needed
from ddcbc_verify.advice.rereading import rereadings
from ddcbc_verify.advice.structure.bounds import bounded
from ddcbc_verify.advice.trials import Trials
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.numbers import Vector, format_number, rounded
from ddcbc_verify.core.phrases import duration
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.identification.consistency import MARGIN_TEXT, WHY_MARGIN
from ddcbc_verify.numerics.polyhedra import Polyhedron

SECONDS = 4
"""Of processor time, for all the trials on a small plant."""
_MAX_LISTED, _MAX_SIZE = 6, 400
_SMALLER = tuple(map(Fraction, ("0.7", "0.5", "0.25", "0.1", "0.01")))
_WIDER = tuple(map(Fraction, ("1.25", "2", "4", "10", "40", "200", "1000")))


@dataclass(frozen=True)
class Change:
    """`detail` follows `name` in a sentence."""

    name: str
    detail: str
    case: Case


def what_works(case: Case, progress: Callable[[str], None], *, form_is_wrong: bool) -> Iterator[str]:
    """The sets are changed only on a form of the plant that the log bears out."""
    trials = Trials(case, SECONDS, progress)
    if case.problem.size > _MAX_SIZE or not trials.affordable:
        return
    proved, best, mended = f"Tried, and proved safe {duration(case.required_horizon)}, with", None, False
    for best in rereadings(case, trials):
        if mended := trials.proves("another reading of the log", best.case):
            yield f"{proved} {best.keys}. {best.why}"
            break
    if form_is_wrong:
        if mended or best is None:
            return
        yield f"The log is better read with {best.keys}, though that alone gave no proof."
        case, proved = best.case, f"{proved} that reading and"
    changes = _mildest(case, trials)
    yield from (f"{proved} {change.name}{change.detail}." for change in changes)
    if not mended:
        if not changes and trials.count:
            yield "None of the changes that were tried was enough."
        yield from experiment_needed(case)


def _mildest(case: Case, trials: Trials) -> list[Change]:
    """Of each kind, by bisection. Kinds take turns, so that each is tried before the time is up."""
    sets = _smaller_starts(case), _wider(case, "input"), _wider(case, "state")
    kinds = (_free_period(case), *sets, _less_noise(case), _calmer(case))
    ladders, worked = [list(kind) for kind in kinds], dict[int, Change]()
    while any(ladders):
        for kind, ladder in enumerate(ladders):
            if ladder and trials.affordable:
                change = ladder[at := len(ladder) // 2]
                if trials.proves(change.name, change.case):
                    worked[kind], ladders[kind] = change, ladder[:at]
                else:
                    ladders[kind] = ladder[at + 1 :]
            else:
                ladder.clear()
    return [worked[kind] for kind in sorted(worked)]


def _with(case: Case, **changes: Any) -> Case:
    return replace(case, problem=replace(case.problem, **changes))


def _free_period(case: Case) -> Iterator[Change]:
    """Not where difference quotients may have been divided by it."""
    problem = case.problem
    if problem.is_sampled and problem.period and not (problem.data and problem.data.quotients):
        yield Change("another period", ": leave 'period' out, and one is chosen", _with(case, period=None))


def _smaller_starts(case: Case) -> Iterator[Change]:
    problem = case.problem
    middles = [_middle(region) for region in problem.initial_sets]
    for factor in _SMALLER if all(middles) else ():
        smaller = [_scaled(old, middle, factor) for old, middle in zip(problem.initial_sets, middles, strict=True)]
        if tuple(smaller) != problem.initial_sets:
            text = ", ".join(_written(region, problem) for region in smaller)
            changed = _with(case, initial_set=smaller[0], further_initial_sets=tuple(smaller[1:]))
            yield Change("a smaller initial set", f": [{text}]" if smaller[1:] else f": {text}", changed)


def _wider(case: Case, kind: str) -> Iterator[Change]:
    problem = case.problem
    region = problem.input_set if kind == "input" else problem.state_set
    if region.faces and (middle := _middle(region)):
        for factor in _WIDER:
            if (wider := _scaled(region, middle, factor)) != region:
                changed = _with(case, **{f"{kind}_set": wider})
                yield Change(f"wider {kind} limits", f": {_written(wider, problem)}", changed)


def _less_noise(case: Case) -> Iterator[Change]:
    """Down to a margin above what the log allows. Whether the plant is that quiet is for the user to say."""
    problem, last = case.problem, case.problem.noise
    if case.noise_from_rounding or not any(problem.noise):
        return
    floors = (Fraction(0),) * len(last) if case.log is None else bounded(case, None).problem.noise
    why = f" (that stays {MARGIN_TEXT} or more above the least that fits the log, as {WHY_MARGIN})" * bool(case.log)
    for share in (Fraction(1, 2), Fraction(1, 5), Fraction(1, 50)):
        pairs = zip(floors, problem.noise, strict=True)
        noise = tuple(min(rounded(low + share * (own - low), 3, +1), own) if low < own else low for low, own in pairs)
        if any(new < old for new, old in zip(noise, last, strict=True)):
            bounds = [f"{name}: {format_number(bound)}" for name, bound in zip(problem.states, noise, strict=True)]
            detail = f", if the plant is really that quiet: {_listed(bounds)}{why}"
            yield Change("less noise", detail, _with(case, noise=noise))
            last = noise


def _calmer(case: Case) -> Iterator[Change]:
    for factor in _SMALLER[:-1] if case.problem.disturbances else ():
        signals = []
        for signal in case.problem.disturbances:
            cut = (1 - factor) * (signal.high - signal.low) / 2
            signals.append(replace(signal, low=signal.low + cut, high=signal.high - cut))
        ranges = [f"{signal.name}: [{format_number(signal.low)}, {format_number(signal.high)}]" for signal in signals]
        detail = f", if they really stay there: {_listed(ranges)}"
        yield Change("narrower disturbances", detail, _with(case, disturbances=tuple(signals)))


def _middle(region: Region) -> Vector:
    """Empty where the set cannot be scaled."""
    return () if region.curved else Polyhedron(region).inner_point() or ()


def _scaled(region: Region, middle: Vector, factor: Fraction) -> Region:
    def moved(end: Fraction | None, fixed: Fraction) -> Fraction | None:
        return None if end is None else fixed + factor * (end - fixed)

    bounds = tuple((moved(low, at), moved(high, at)) for (low, high), at in zip(region.bounds, middle, strict=True))
    where = tuple(Halfspace(face.normal, face.limit + (factor - 1) * face.slack(middle)) for face in region.where)
    return replace(region, bounds=bounds, where=where)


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
