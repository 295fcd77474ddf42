"""The comparisons under `where`."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

from ddcbc_verify.case.entry import Entry, has_workable_size
from ddcbc_verify.case.variables import Variables
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Apply, Node, Number, parse_expression
from ddcbc_verify.core.polynomials import expand
from ddcbc_verify.core.problem import MAX_DEGREE
from ddcbc_verify.core.sets import Halfspace

_RELATION = re.compile(r"(<=|>=|=<|=>|==|<|>|=)")


def read_constraint(entry: Entry, variables: Variables, *, is_limit: bool) -> Iterator[Halfspace | Poly]:
    """The faces of a chain of comparisons. Sets are closed, which asks for less only where the set `is_limit`."""
    text = entry.plain()
    parts = _RELATION.split(text)
    if len(parts) == 1 or "!=" in text:
        raise entry.error(f"{excerpt(text)} is not a constraint such as 'u1 + u2 <= 1'")
    with entry.blamed():
        sides = [parse_expression(side.strip(), variables.positions).tree for side in parts[::2]]
    entry.report_towers()
    relations = parts[1::2]
    if is_limit and {"<", ">"}.intersection(relations):
        entry.notice(f"sets are closed, so {excerpt(text)} is read as allowing equality")
    if "<" in text and ">" in text:
        entry.notice(f"{excerpt(text)} is read as all of its comparisons at once, and not as a choice between them")
    for relation, (left, right) in zip(relations, pairwise(sides), strict=True):
        difference = _polynomial(entry, Apply("+", (left, Apply("*", (Number(Fraction(-1)), right)))), variables)
        for sign in (1,) if "<" in relation else (-1,) if ">" in relation else (1, -1):
            face = difference * sign
            yield face if face.degree > 1 else _halfspace(face, variables)


def _polynomial(entry: Entry, tree: Node, variables: Variables) -> Poly:
    shown, result = excerpt(entry.plain()), Poly()
    with entry.blamed():
        expanded = expand(tree)
    for monomial, coefficient in expanded.items():
        powers = {variables.names[atom]: power for atom, power in monomial if isinstance(atom, int)}
        if len(powers) < len(monomial):
            raise entry.error(
                f"{shown} is not linear or polynomial with rational coefficients; "
                "write abs(x) <= 1 as -1 <= x <= 1, square a root, multiply by a divisor, and give pi as a decimal"
            )
        if sum(powers.values()) > MAX_DEGREE:
            raise entry.error(f"the degree of {shown} is past the limit of {MAX_DEGREE}")
        if not has_workable_size(coefficient):
            raise entry.error(f"a number in {shown} is beyond the limits of 1e-100 to 1e100")
        result[tuple(name for name in sorted(powers) for _ in range(powers[name]))] = coefficient
    if not result.degree:
        raise entry.error(f"{shown} compares no variable")
    return result


def _halfspace(face: Poly, variables: Variables) -> Halfspace:
    normal = sorted((variables.positions[monomial[0]], weight) for monomial, weight in face.items() if monomial)
    return Halfspace(tuple(normal), -face.get((), Fraction(0)))
