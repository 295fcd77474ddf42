"""Shows that the facts of one cell cannot all hold, by the cheapest method that suits their degree."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.derivations import Product, Rule
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import LEVEL
from ddcbc_verify.prover.pieces.ellipsoids import refute_by_ellipsoid, tangents_along
from ddcbc_verify.prover.pieces.linear import LinearSystem
from ddcbc_verify.prover.pieces.quadratic import QuadraticSystem, corner_variables
from ddcbc_verify.prover.pieces.squares import refute_by_squares
from ddcbc_verify.prover.pieces.systems import Answer, System
from ddcbc_verify.prover.pieces.terms import is_kink

_MAX_CORNERS = 10
_MAX_JOINT_FACES = 16
"""Against a linear goal. More are a network's, which one program would take together at the cube of their number."""
_FAINT = 1e-6
"""A variable is faint if it moves no fact by more than this share of what the others can."""


def refute(system: System) -> Answer:
    if rules := _by_empty_range(system):
        return Answer(rules)
    corners, answer = corner_variables(system), Answer()
    degrees = {
        name: max((sum(v not in corners for v in monomial) for monomial in fact.form), default=0)
        for name, fact in system.facts.items()
    }
    curved = [name for name, fact in system.facts.items() if fact.form.degree > 1 and not name.startswith("term[")]
    if system.degree(system.goals) <= 1:
        if curved and (rules := refute_by_ellipsoid(system)):
            return Answer(rules)
        answer = LinearSystem(system).refute()
        # A linear goal on a saturation is tight, so only its branches settle it.
        if answer.rules or not curved or _names_kink(system):
            return answer
        if sum(name.startswith("face[") for name in curved) > _MAX_JOINT_FACES:
            return Answer(points=answer.points, tangents=tangents_along(system))
    if rules := _at_corners(system):
        return Answer(rules)
    faint = _faint_variables(system, _FAINT)
    if max(degrees[name] for name in curved or system.goals) > 2:
        return refute_by_squares(system, faint)
    found = QuadraticSystem(system, faint).refute()
    if not (found.rules or found.is_clear) and (fainter := _faint_variables(system, _FAINT**2)) != faint:
        found = QuadraticSystem(system, fainter).refute()
    return replace(found, points=found.points + answer.points)


def _names_kink(system: System) -> bool:
    named = {name for goal in system.goals for name in system.facts[goal].form.variables}
    terms = (system.scope.terms[int(name[5:-1])] for name in named if name.startswith("term["))
    return len(named) == 1 and any(map(is_kink, terms))


def _by_empty_range(system: System) -> list[Rule] | None:
    for name in dict.fromkeys((LEVEL, *system.variables)):
        low, high = system.scope.ranges.get(name, (None, None))
        if low is not None and high is not None and low > high:
            ends = [Product(Fraction(1), (f"{side}[{name}]",)) for side in ("low", "high")]
            return system.accepted(ends, rounded(fraction(low - high), 1, -1))
    return None


def _at_corners(system: System) -> list[Rule] | None:
    """A convex goal on a mere box, such as an initial set in an ellipsoid, is decided at the box's corners."""
    if len(system.goals) != 1 or len(system.facts) > 1:
        return None
    fact = system.facts[system.goals[0]]
    names = sorted(name for name in fact.form.variables if (name, name) in fact.form)
    if fact.relation != ">" or not 0 < len(names) <= _MAX_CORNERS:
        return None
    return system.accepted([Product(Fraction(1), (system.goals[0],))], Fraction(0), names)


def _faint_variables(system: System, share: float) -> set[str]:
    """Roundings and the like. They can be left to the checker's ranges only if all that they multiply has one."""
    spans = {name: system.span(name) for name in system.variables}
    if not np.isfinite([*spans.values()]).all():
        return set()
    faint = {name for name in system.variables if name in system.scope.bounds}
    for fact in system.facts.values():
        effects: dict[str, float] = {}
        for monomial, weight in fact.form.items() if faint & fact.form.variables else ():
            sizes = [max(map(abs, spans[name])) for name in monomial]
            for k, name in enumerate(monomial):
                others = np.prod(sizes[:k] + sizes[k + 1 :])
                effects[name] = effects.get(name, 0) + abs(float(weight)) * others * (spans[name][1] - spans[name][0])
        largest = max(effects.values(), default=0)
        faint -= {name for name, effect in effects.items() if effect > share * largest}
    return faint
