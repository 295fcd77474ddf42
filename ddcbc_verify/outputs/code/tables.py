"""A listing as the numbers that `Routines` read, each rounded to the safe side."""

import math
from collections.abc import Iterable, Sequence, Sized
from fractions import Fraction
from itertools import accumulate
from typing import Any

from ddcbc_verify.checker.intervals import Undefined, exp, point
from ddcbc_verify.checker.pieces.schedule import travel
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.errors import InvalidInput, demand
from ddcbc_verify.core.expressions import positions_of
from ddcbc_verify.core.pieces import LEVEL
from ddcbc_verify.core.problem import past_name
from ddcbc_verify.core.sets import Bounds
from ddcbc_verify.outputs.code.faces import Group, plan_filter, plan_monitor
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.routines import Tables
from ddcbc_verify.verification.precision import Precision
from ddcbc_verify.verification.ranges import ANYWHERE, tolerances

ATTEMPTS = 24
"""The request itself, 22 halvings, and one more or else the law's inputs."""


def tabulate(listing: Listing) -> Tables:
    problem, claim, precision = listing.problem, listing.claim, listing.precision
    controller, plan, checks = claim.controller, plan_filter(listing), plan_monitor(listing)
    tested = [face for group in plan.groups for option in group for face in option]
    filtered, watched = _variables(plan.groups), _variables(checks)
    signals = controller.names(problem)
    hidden = sorted((filtered | watched) - set(signals))
    names, seen = (*signals, *hidden), len(problem.states) + len(problem.inputs)
    at, tracking = positions_of(names), LEVEL in filtered
    centred = _curved([*plan.groups, *checks]) | set(names[seen:])
    origin = [_origin(listing.ranges.get(name, ANYWHERE)) if name in centred else Fraction(0) for name in names]
    origin[: problem.size] = listing.ellipsoid.center if listing.ellipsoid else origin[: problem.size]
    origin = [Fraction(precision.rounded(value)) for value in origin]

    def radius(name: str) -> float:
        low, high = listing.ranges[name]
        if low is None or high is None:
            return math.inf
        return precision.rounded(max(origin[at[name]] - low, high - origin[at[name]]), 1)

    given_first = controller.first is not None and not controller.delayed
    tolerance, proofs_own = tolerances(problem), set(hidden)
    kept = [*listing.past_start, *(cell.start for cell in controller.memory), *[Fraction(0)] * (2 * tracking)]
    later = (past_name(names[p.variable], p.lag - 1) if p.lag > 1 else names[p.variable] for p in problem.past)
    return Tables(
        states=len(problem.states),
        inputs=len(problem.inputs),
        pasts=len(problem.past),
        cells=len(controller.memory),
        first_cell=problem.size,
        size=len(names),
        delayed=controller.delayed,
        given_first=given_first,
        sampled=problem.is_sampled,
        first_input=[*map(precision.rounded, listing.start)],
        first_kept=[math.nan if value is None else precision.rounded(value) for value in kept],
        present=[past.variable for past in problem.past],
        later=[at[name] for name in later],
        law_low=[-math.inf if low is None else precision.rounded(low, 1) for low, _ in listing.clamps],
        law_high=[math.inf if high is None else precision.rounded(high, -1) for _, high in listing.clamps],
        tracking=tracking,
        level=at.get(LEVEL, 0),
        **_level(listing, tracking),
        filtering=bool(plan.groups),
        law_passes=plan.law_passes,
        first_is_fixed=given_first and not plan.from_first,
        attempts=ATTEMPTS,
        wanted_low=[low for low, _ in plan.box],
        wanted_high=[high for _, high in plan.box],
        group_of=plan.group_of,
        groups=len(plan.groups),
        faces=len(tested),
        held=[int(face.held) for face in tested],
        unknown=[
            radius(name) if name in proofs_own else precision.rounded(tolerance.get(name, Fraction(0)), 1)
            for name in names
        ],
        checks=len(checks),
        unseen=[radius(name) if i >= seen and name in watched else 0.0 for i, name in enumerate(names)],
        caution=0.0 if listing.ellipsoid else -1.0,
        threshold=precision.rounded(listing.ellipsoid.gamma) if listing.ellipsoid else 0.0,
        origin=[*map(float, origin)],
        **_polynomials([*plan.groups, *checks], at, origin, precision),
        epsilon=float(4 * precision.unit),
        tiny=float(4 * precision.smallest / precision.unit),
    )


def _variables(groups: Iterable[Group]) -> set[str]:
    return {name for group in groups for option in group for face in option for name in face.form.variables}


def _curved(groups: Iterable[Group]) -> set[str]:
    forms = (face.form for group in groups for option in group for face in option)
    return {name for form in forms for monomial in form if len(monomial) > 1 for name in monomial}


def _origin(bounds: Bounds) -> Fraction:
    """Far from 0, a polynomial is a small difference of large numbers."""
    low, high = bounds
    return Fraction(0) if low is None or high is None or 4 * abs(low + high) <= high - low else (low + high) / 2


def _starts(lists: Iterable[Sized]) -> list[int]:
    return [*accumulate(map(len, lists), initial=0)]


def _polynomials(
    groups: Sequence[Group], at: dict[str, int], origin: Sequence[Fraction], precision: Precision
) -> dict[str, Any]:
    shifted = {name: Poly.variable(name) + origin[i] for name, i in at.items() if origin[i]}
    options = [option for group in groups for option in group]
    parts = []
    for face in (face for option in options for face in option):
        whole = face.form.substituted(shifted.get)
        moving = Poly({monomial: weight for monomial, weight in whole.items() if not face.movers.isdisjoint(monomial)})
        parts += [whole - moving, moving]
    monomials = [monomial for part in parts for monomial in part]
    roundings = [len(part) + 8 * part.degree + 4 for part in parts]
    demand(100 * max(roundings) * precision.unit < 1, f"a face is too long to evaluate in {precision.name} precision")
    return {
        "group_start": _starts(groups),
        "option_start": _starts(options),
        "part_start": _starts(parts),
        "term_start": _starts(monomials),
        "weight": [precision.rounded(Fraction(weight)) for part in parts for weight in part.values()],
        "factor": [at[name] for monomial in monomials for name in monomial],
        "allowance": [4 * count * float(precision.unit) for count in roundings],
    }


def _level(listing: Listing, tracking: bool) -> dict[str, Any]:
    """From one sample to the next, the distance d that the level has moved becomes gain·d + rise."""
    schedule, period, precision = listing.claim.schedule, listing.claim.period, listing.precision
    if schedule is None or not tracking:
        return {"level_start": 0.0, "level_sign": 0.0, "level_gain": (), "level_rise": (), "level_room": ()}
    try:
        gain = exp(point(rational(schedule.rate * period))) if period else point(rational(schedule.rate))
        rise = travel(schedule, period or 1, bool(period))
    except Undefined:
        raise InvalidInput("the certificate's level moves too far in one step to be followed") from None
    room = None if schedule.limit is None else abs(schedule.limit - schedule.start)

    def outwards(ends: Iterable[Any], floor: Fraction) -> list[float]:
        """With room for the rounding of the product and the sum."""
        pairs = zip(map(fraction, ends), (-1, 1), strict=True)
        return [precision.rounded(end * (1 + side * 4 * precision.unit) + side * floor, side) for end, side in pairs]

    return {
        "level_start": precision.rounded(schedule.start),
        "level_sign": float(schedule.direction(listing.problem.continuous)),
        "level_gain": outwards((gain.lo, gain.hi), Fraction(0)),
        "level_rise": outwards((rise.lo, rise.hi), 4 * precision.smallest),
        "level_room": [math.inf if room is None else precision.rounded(room, side) for side in (-1, 1)],
    }
