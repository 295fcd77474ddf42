"""Rigorous bounds on each variable of a certified closed loop, from the limits and from the faces."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from flint import arb_mat, ctx, fmpq, fmpq_mat

from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import PRECISION, Interval, Undefined, of_ball, point, power, shorten, sqrt
from ddcbc_verify.checker.matrices import is_semidefinite
from ddcbc_verify.checker.pieces.schedule import travel
from ddcbc_verify.checker.rejection import Rejected, fraction, rational
from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.expressions import Apply, Node, variables_of
from ddcbc_verify.core.pieces import CLOCK, LEVEL, Piece, PiecewiseClaim, energy
from ddcbc_verify.core.problem import MAX_VARIABLES, Problem
from ddcbc_verify.core.sets import Bounds

Box = dict[str, Bounds]
"""By name. A variable that is left out is unbounded."""
ANYWHERE: Bounds = (None, None)


def meet(*parts: Bounds) -> Bounds:
    lows, highs = ([part[side] for part in parts] for side in (0, 1))
    return (
        max((end for end in lows if end is not None), default=None),
        min((end for end in highs if end is not None), default=None),
    )


def hull(*parts: Bounds) -> Bounds:
    lows, highs = ([end for part in parts if (end := part[side]) is not None] for side in (0, 1))
    return min(lows) if len(lows) == len(parts) else None, max(highs) if len(highs) == len(parts) else None


def widened(bounds: Bounds, by: Fraction) -> Bounds:
    low, high = bounds
    return None if low is None else low - by, None if high is None else high + by


def as_interval(bounds: Bounds) -> Interval | None:
    low, high = bounds
    return None if low is None or high is None else Interval(rational(min(low, high)), rational(max(low, high)))


def limits(problem: Problem) -> Box:
    """The bounds that the specification itself puts on the states and inputs."""
    regions = [problem.state_set, problem.input_set, problem.domain or problem.state_set]
    present = problem.states + problem.inputs
    return {name: meet(*(region.bounds[i] for region in regions)) for i, name in enumerate(present)}


def certified_ranges(problem: Problem, claim: PiecewiseClaim) -> Box:
    """Where each variable is on any run that the claim covers, with the filter or without. Inputs are as applied."""
    known = limits(problem) | {CLOCK: (Fraction(0), Fraction(1)), LEVEL: _levels(claim, problem.continuous)}
    known |= {energy(x): (Fraction(0), rms.running**2) for x, rms in zip(problem.states, problem.rms, strict=False)}
    boxes = [within(piece, known) for piece in claim.pieces]
    box = {name: hull(*(part.get(name, ANYWHERE) for part in boxes)) for name in claim.variables(problem)}
    controller = claim.controller
    names = controller.names(problem)
    for cell in controller.memory:
        # A sampled controller reads its memory once before any piece holds it.
        start, errors = widened((cell.start, cell.start), cell.rounding), cell.rounding
        clamped = widened(_values(cell.next.tree, names, {}), errors)
        box[cell.name] = hull(start, meet(box[cell.name], clamped))
    box |= {name: meet(box[name], bounds) for name, bounds in past_ranges(problem, box).items()}
    if not all(claim.is_open(problem, piece) for piece in claim.pieces):
        box |= _input_ranges(problem, claim, boxes, commanded(problem, box))
    return box


def past_ranges(problem: Problem, box: Box) -> Box:
    """A past value was once a present one, unless it was given at the start."""
    first, found = len(problem.states) + len(problem.inputs), dict[str, Bounds]()
    given: dict[int, list[Bounds]] = {}
    for region in problem.initial_sets if problem.past else ():
        named = region.named(problem.names)
        for index, past in enumerate(problem.past, first):
            if problem.names[index] in named:
                given.setdefault(past.variable, []).append(region.bounds[index])
    for name, past in zip(problem.names[first:], problem.past, strict=False):
        found[name] = hull(box.get(problem.names[past.variable], ANYWHERE), *given.get(past.variable, ()))
    return found


def tolerances(problem: Problem) -> dict[str, Fraction]:
    """For each present or past input that has one."""
    found = dict(zip(problem.inputs, problem.tolerance, strict=False))
    for name, past in zip(problem.names[len(problem.states) + len(problem.inputs) :], problem.past, strict=False):
        found[name] = found.get(problem.names[past.variable], Fraction(0))
    return {name: tolerance for name, tolerance in found.items() if tolerance}


def commanded(problem: Problem, box: Box) -> Box:
    """The ranges as the controller sees them: it knows its commands, and not what was applied."""
    return box | {name: widened(box.get(name, ANYWHERE), by) for name, by in tolerances(problem).items()}


def _input_ranges(problem: Problem, claim: PiecewiseClaim, boxes: Sequence[Box], seen: Box) -> Box:
    """An input is the law's, or else it is in an open piece."""
    controller = claim.controller
    names, limited, tolerance = controller.names(problem), limits(problem), tolerances(problem)
    opened = [box for box, piece in zip(boxes, claim.pieces, strict=True) if claim.is_open(problem, piece)]
    found = {}
    for name, law, rounding in zip(problem.inputs, controller.law, controller.rounding, strict=True):
        lawful = widened(_values(law.tree, names, seen), rounding + tolerance.get(name, 0))
        found[name] = meet(limited[name], hull(lawful, *(box[name] for box in opened)))
    return found


def _levels(claim: PiecewiseClaim, continuous: bool) -> Bounds:
    if (schedule := claim.schedule) is None:
        return ANYWHERE
    sign, first = schedule.direction(continuous), abs(schedule.drift(schedule.start, continuous))
    decay = (0 if continuous else 1) - schedule.rate
    distances = [first / (decay or 1)] if decay > 0 or not first else []
    if schedule.limit is not None:
        distances.append(abs(schedule.limit - schedule.start))
    elif claim.horizon != INFINITE:
        with suppress(Undefined):
            distances.append(fraction(travel(schedule, claim.horizon, continuous).hi))
    end = schedule.start + sign * min(distances) if distances else None
    return (schedule.start, end) if sign > 0 else (end, schedule.start)


def _values(node: Node, names: Sequence[str], box: Box) -> Bounds:
    """A saturation bounds even what is unbounded."""
    if isinstance(node, Apply) and node.op in ("min", "max"):
        parts = [_values(argument, names, box) for argument in node.args]
        return (hull(*parts)[0], meet(*parts)[1]) if node.op == "min" else (meet(*parts)[0], hull(*parts)[1])
    spans = {index: as_interval(box.get(names[index], ANYWHERE)) for index in variables_of(node)}
    if all(spans.values()):
        with suppress(Undefined):
            values = enclose(node, {index: span for index, span in spans.items() if span})
            return fraction(values.lo), fraction(values.hi)
    return ANYWHERE


def within(piece: Piece, known: Box) -> Box:
    """`known`, narrowed by each face in turn."""
    box = dict(known)

    def narrow(found: Iterable[tuple[str, Bounds]]) -> None:
        for name, bounds in found:
            box[name] = meet(box.get(name, ANYWHERE), bounds)

    def is_loose(face: Poly) -> bool:
        return any(None in box.get(name, ANYWHERE) for name in face.variables)

    for face in piece:
        narrow(_by_summands(face, box) if face.degree == 1 else _around_ellipsoid(face, box))
    for face in filter(is_loose, [*piece, *piece, _around_slabs([*filter(is_loose, piece)])]):
        narrow(_around_ellipsoid(face, box))
        narrow(_by_summands(face, box))
    return box


def _around_slabs(faces: Sequence[Poly]) -> Poly:
    """Opposite flat faces f and g have f·g ≥ 0. The sum of those products is an ellipsoid, if they span the space."""
    flat = [face * (1 / Fraction(max(abs(face[m]) for m in face if m))) for face in faces if face.degree == 1]
    by_normal = {frozenset((face - face.get((), 0)).items()): face for face in flat}
    pairs = ((face, by_normal.get(frozenset((-face + face.get((), 0)).items()))) for face in flat)
    total = Poly.sum(-face * opposite for face, opposite in pairs if opposite)
    return total if len(total.variables) <= MAX_VARIABLES else Poly()


def _least(monomial: Monomial, weight: Fraction, box: Mapping[str, Bounds]) -> Fraction | None:
    if len(monomial) == 1:
        end = box.get(monomial[0], ANYWHERE)[weight < 0]
        return None if end is None else weight * end
    product = point(rational(weight))
    for name in set(monomial):
        if (span := as_interval(box.get(name, ANYWHERE))) is None:
            return Fraction(0) if weight > 0 and not any(monomial.count(each) % 2 for each in monomial) else None
        product *= span ** monomial.count(name)
    return fraction(product.lo)


def _by_summands(face: Poly, box: Box) -> Iterable[tuple[str, Bounds]]:
    """Each summand is at most what the others leave, which bounds a variable or an even power of one."""
    least = {monomial: _least(monomial, weight, box) for monomial, weight in face.items()}
    unbounded = [monomial for monomial, value in least.items() if value is None]
    total = sum((value for value in least.values() if value is not None), Fraction(0))
    for monomial in (unbounded or face) if len(unbounded) < 2 else ():
        end, degree = ((least[monomial] or 0) - total) / face[monomial], len(monomial)
        if degree == 1:
            yield monomial[0], (None, end) if face[monomial] > 0 else (end, None)
        elif len(set(monomial)) == 1 and degree % 2 == 0 and face[monomial] > 0 and end > 0:
            with suppress(Undefined):
                root = fraction(shorten(power(point(rational(end)), point(fmpq(1, degree))).hi, 1))
                yield monomial[0], (-root, root)


def _around_ellipsoid(face: Poly, box: Box) -> Iterable[tuple[str, Bounds]]:
    """Where zᵀQz + 2·lᵀz ≤ room and Q is positive definite, (zᵢ + (Q⁻¹l)ᵢ)² ≤ (room + lᵀQ⁻¹l)·Q⁻¹ᵢᵢ."""
    squared = sorted(m[0] for m, weight in face.items() if len(m) == 2 and m[0] == m[1] and weight > 0)
    if not squared:
        return
    at = {name: k for k, name in enumerate(squared)}
    form, line, room = fmpq_mat(len(at), len(at)), fmpq_mat(len(at), 1), fmpq(0)
    for monomial, weight in face.items():
        if len(monomial) == 1 and monomial[0] in at:
            line[at[monomial[0]], 0] = rational(weight) / 2
        elif len(monomial) == 2 and monomial[0] in at and monomial[1] in at:
            form[at[monomial[0]], at[monomial[1]]] += rational(weight) / 2
            form[at[monomial[1]], at[monomial[0]]] += rational(weight) / 2
        elif (least := _least(monomial, weight, box)) is not None:
            room -= rational(least)
        else:
            return
    with suppress(Undefined, Rejected):
        if is_semidefinite(form, strictly=True):
            with ctx.workprec(2 * PRECISION):
                inverse = arb_mat(form).inv(nonstop=True)
                shift = inverse * arb_mat(line)
                level = (arb_mat(line).transpose() * shift)[0, 0] + room
                parts = [(of_ball(-shift[k, 0]), of_ball(level * inverse[k, k]).hi) for k in range(len(at))]
            for name, (middle, square) in zip(squared, parts, strict=True):
                reach = sqrt(point(max(square, fmpq(0)))).hi
                yield name, (fraction(shorten(middle.lo - reach, -1)), fraction(shorten(middle.hi + reach, 1)))
