"""Which faces the filter and the monitor test. See docs/soundness/filter.md."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.pieces import CLOCK, LEVEL, PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Bounds
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.verification.ranges import ANYWHERE, Box, hull, meet, tolerances, widened, within


@dataclass(frozen=True)
class Face:
    """`form` ≤ 0. The choice of inputs changes only `movers`. If `held`, the law's inputs are known to meet it."""

    form: Poly
    movers: frozenset[str] = frozenset()
    held: bool = False


Group = list[list[Face]]
"""Met if all the faces of one of its options are."""


@dataclass(frozen=True)
class Filter:
    """`box` is what a request is cut to, and `group_of` gives each input its group. No groups is no filter."""

    groups: Sequence[Group] = ()
    group_of: Sequence[int] = ()
    box: Sequence[tuple[float, float]] = ()
    law_passes: bool = False
    from_first: bool = False
    """Whether each held face is in every open piece too, and so holds at first inputs that are not the law's."""


def plan_filter(listing: Listing) -> Filter:
    problem, claim = listing.problem, listing.claim
    settled = _settled(problem, claim)
    pieces = [[face.substituted(settled.get) for face in piece] for piece in claim.pieces]
    is_open = [claim.is_open(problem, piece) for piece in claim.pieces]
    opened = [piece for piece, flag in zip(pieces, is_open, strict=True) if flag]
    if not opened or (box := _requests(listing, opened)) is None:
        return Filter()
    landing = [piece for piece, flag in zip(pieces, is_open, strict=True) if not flag] or pieces
    counts = Counter(key for piece in landing for key in {*map(_key, piece)})
    movers, tolerance = _movers(problem, claim), tolerances(problem)
    applied = {
        name: (Fraction(low) - tolerance.get(name, 0), Fraction(high) + tolerance.get(name, 0))
        for name, (low, high) in zip(problem.inputs, box, strict=True)
    }
    everywhere = set.intersection(*({*map(_key, piece)} for piece in opened))
    from_first = all(counts[key] < len(landing) or key in everywhere for piece in opened for key in map(_key, piece))
    options = []
    for piece in opened:
        faces = [
            Face(face, frozenset(filter(movers.get, face.variables)), counts[_key(face)] == len(landing))
            for face in piece
            if not _kept(face, applied)
        ]
        # An update that is undefined at the request must fail a test.
        unnamed = sorted(movers.keys() - set(problem.inputs).union(*(face.variables for face in piece)))
        faces += [Face(Poly.variable(name) - listing.precision.largest / 4, frozenset([name])) for name in unnamed]
        options.append(sorted((face for face in faces if face.movers or not face.held), key=lambda f: len(f.movers)))
    if len(options) > 1:
        return Filter([options], [0] * len(problem.inputs), box, from_first=from_first)
    group_of = _subsystems(options[0], movers, len(problem.inputs))
    groups: list[Group] = [[[]] for _ in range(1 + max(group_of))]
    for face in options[0]:
        groups[group_of[min(_moved_by(face, movers), default=0)]][0].append(face)
    return Filter(groups, group_of, box, law_passes=len(pieces) == 1, from_first=from_first)


def _settled(problem: Problem, claim: PiecewiseClaim) -> dict[str, Poly]:
    """The hidden variables that have the same value at every sample."""
    schedule = claim.schedule
    still = schedule and not schedule.drift(schedule.start, problem.continuous)
    return {CLOCK: Poly()} | ({LEVEL: Poly.constant(schedule.start)} if schedule and still else {})


def _requests(listing: Listing, opened: Sequence[Sequence[Poly]]) -> list[tuple[float, float]] | None:
    """A box of commands outside which none is acceptable, rounded inwards."""
    problem, precision, box = listing.problem, listing.precision, []
    flat = [within(tuple(face for face in piece if face.degree == 1), listing.ranges) for piece in opened]
    for name, tolerance in zip(problem.inputs, problem.tolerance or [Fraction(0)] * len(problem.inputs), strict=True):
        bounds = widened(hull(*(ranges[name] for ranges in flat)), -tolerance)
        low, high = meet(bounds, (-precision.largest, precision.largest))
        assert low is not None and high is not None
        if low > high or precision.rounded(low, 1) > high:
            return None
        box.append((precision.rounded(low, 1), precision.rounded(high, -1)))
    return box


def _kept(face: Poly, applied: dict[str, tuple[Fraction, Fraction]]) -> bool:
    """Whether cutting the request to its box meets the face. So a request may rest on a limit."""
    if face.degree > 1 or any(name not in applied for name in face.variables):
        return False
    return bool(sum(weight * applied[m[0]][weight > 0] if m else weight for m, weight in face.items()) <= 0)


def _key(face: Poly) -> Hashable:
    return frozenset(face.items())


def _movers(problem: Problem, claim: PiecewiseClaim) -> dict[str, list[int]]:
    """The variables that the choice of inputs changes, each with those inputs."""
    found, first = {name: [k] for k, name in enumerate(problem.inputs)}, len(problem.states)
    for cell in claim.controller.memory if problem.is_sampled else ():
        if inputs := [index - first for index in cell.next.variables if 0 <= index - first < len(problem.inputs)]:
            found[cell.name] = inputs
    return found


def _moved_by(face: Face, movers: dict[str, list[int]]) -> list[int]:
    return [k for name in face.movers for k in movers[name]]


def _subsystems(faces: Iterable[Face], movers: dict[str, list[int]], inputs: int) -> list[int]:
    """Inputs that share a face get the same number."""
    parents = list(range(inputs))

    def root(k: int) -> int:
        while parents[k] != k:
            parents[k] = parents[parents[k]]
            k = parents[k]
        return k

    for face in faces:
        shared = _moved_by(face, movers)
        for k in shared[1:]:
            parents[root(k)] = root(shared[0])
    numbers: dict[int, int] = {}
    return [numbers.setdefault(root(k), len(numbers)) for k in range(inputs)]


def plan_monitor(listing: Listing) -> list[Group]:
    """The certified set as far as the states and inputs show it; then the limits, and each unsafe set's outside."""
    problem, pieces = listing.problem, listing.claim.pieces
    if listing.ellipsoid:
        return [[[Face(pieces[0][0] + Poly.variable(LEVEL))]]]
    seen, signals = {*problem.states, *problem.inputs}, set(listing.claim.controller.names(problem))

    def option(faces: Iterable[Poly]) -> list[Face]:
        shadows = (_shadow(face, face.variables - seen, signals, listing.ranges) for face in faces)
        return [Face(face) for face in shadows if face.variables] or [Face(Poly.constant(Fraction(-1)))]

    limits = [face for region in (problem.state_set, problem.input_set) for face in region.constraints(problem.names)]
    outsides = [[option([-face]) for face in region.constraints(problem.names)] for region in problem.unsafe_sets]
    return [[*map(option, pieces)], [option(limits)], *outsides]


def _shadow(face: Poly, unseen: set[str], signals: set[str], ranges: Box) -> Poly:
    """At most `face`, whatever the unseen variables are. Those that are left in it have bounds."""
    for name in sorted(unseen):
        slope, (low, high) = face.derivative(name), ranges.get(name, ANYWHERE)
        bend = slope.derivative(name)
        if name in signals and slope.degree == 1 and bend.get((), 0) > 0:
            face -= slope * slope * (1 / Fraction(2 * bend[()]))
        elif slope.degree == 0 and (end := low if slope.get((), 0) > 0 else high) is not None:
            face = face.substituted({name: Poly.constant(end)}.get)
    bounds: list[Bounds] = [ranges.get(name, ANYWHERE) for name in unseen & face.variables]
    return Poly() if any(None in ends for ends in bounds) else face
