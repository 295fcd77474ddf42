"""Proposes the lemmas and reasons for a loosened bound, a contradiction and a breach. It is not trusted."""

from collections.abc import Sequence
from fractions import Fraction

from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.derivations import Contradiction, Loosen, Rule
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.logic import Gap, require
from ddcbc_verify.smt.pieces.context import Reason
from ddcbc_verify.smt.pieces.formulas import (
    Fact,
    at_least,
    at_most,
    between,
    linear,
    names_in,
    number,
    polynomial,
    total,
    variable,
)
from ddcbc_verify.smt.pieces.guide import NO_REASONS, Guide, Reasons, product_of
from ddcbc_verify.smt.pieces.laws import Summand, nonnegative_sum
from ddcbc_verify.smt.terms import Rational


def loosen(guide: Guide, rule: Loosen) -> None:
    """With S = Σ aₖ ≥ |v|, the identity is Σ λₖ·aₖ² − v² = Σ λₖ·(aₖ − S/λₖ)² + (1 − Σ 1/λₖ)·S² + (S − v)·(S + v)."""
    require(rule.variable in guide.bounds, f"{rule.variable} has no bound")
    bound, context, v = guide.bounds[rule.variable], guide.context, variable(rule.variable)
    weights = {k: weight for k, weight in rule.weights if weight}
    require(all(weight > 0 for weight in weights.values()), "a multiplier is negative")
    peaks, caps = [], []
    for k, (_, form) in bound.summands.items():
        if k not in weights:
            low, high, behind = guide.values(guide.expanded(form))
            if low is None or high is None:
                raise Gap(f"a summand of the bound on {rule.variable} is unbounded")
            peak = number(max(-low, high))
            peaks += [Fact(peak - form), Fact(peak + form)]
            context.show(f"a summand of {rule.variable}", peaks[-2:], behind)
            caps.append(Fact(peak - bound.sizes[k]))
    signs = [sign for k, sign in bound.signs.items() if k not in weights]
    context.show(f"the sizes of the summands of {rule.variable}", caps, [*peaks, *signs], expand=False)

    what, given = f"{rule.variable} is loosened", [*caps, *bound.sides]
    if not weights:
        ends = between(rule.variable, -rule.constant, rule.constant)
        context.show(what, ends, given, expand=False)
        for end in ends:
            guide.learn(end)
        return
    kept = {k: summand for k, summand in bound.summands.items() if k in weights}
    parts = {k: linear([(gain, bound.sizes[k])]) for k, (gain, _) in kept.items()}
    if rule.constant:
        require(0 in weights, "the constant of a loosened bound has no multiplier")
        parts[0] = number(rule.constant)
    width = total(parts.values())
    summands = [Summand(weights[k], (), linear([(1, part), (-1 / weights[k], width)])) for k, part in parts.items()]
    summands += [Summand(weights[k] * gain**2, [bound.squares[k]]) for k, (gain, _) in kept.items()]
    summands.append(Summand(1 - sum(1 / weights[k] for k in parts), (), width))
    summands.append(Summand(1, [Fact(width - v), Fact(width + v)]))
    squares = linear((weights[k] * gain**2, form * form) for k, (gain, form) in kept.items())
    goal = Fact(number(weights.get(0, 0) * rule.constant**2) + squares - v * v)
    context.show(what, [goal], [*given, nonnegative_sum(summands)], expand=False)
    guide.learn(goal, guide.next_name())


def against(guide: Guide, breach: Sequence[Fact], refutation: Sequence[Rule]) -> Reasons | None:
    """What rules out a breach by linear arithmetic alone, or `None` if its refutation has to be followed."""
    if not refutation:
        return _by_spans(guide, breach)
    rule = refutation[0]
    if not isinstance(rule, Contradiction) or any(part.factor or len(part.facts) > 1 for part in rule.products):
        return None
    own = {f"breach[{k}]": fact for k, fact in enumerate(breach)}
    cited = {name for part in rule.products for name in part.facts} - own.keys()
    facts = [guide.fact(name)[0] for name in cited if guide.knows(name)]
    if not all(guide.is_linear(fact.value) for fact in (*facts, *breach)):
        return None
    ranged = (name.partition("[")[2][:-1] for name in cited if not guide.knows(name))
    return guide.behind_spans(names_in([*facts, *breach]).union(ranged)).union(facts)


def _by_spans(guide: Guide, breach: Sequence[Fact]) -> Reasons:
    if all(guide.written(fact.value).degree <= 1 for fact in breach):
        return guide.behind_spans(names_in(breach))
    tried = NO_REASONS
    for reading in (guide.written, guide.expanded):
        for fact in breach:
            low, high, reasons = guide.values(reading(fact.value))
            under = high is not None and (high <= 0 if fact.relation == ">" else high < 0)
            if under or (fact.relation == "=" and low is not None and low > 0):
                return reasons
            tried |= reasons
    return tried


def contradiction(guide: Guide, rule: Contradiction) -> set[Reason]:
    summands, reasons = [], set[Reason]()
    for part in rule.products:
        cited = [*map(guide.fact, part.facts)]
        reasons.update(*(behind for _, behind in cited))
        factor = None if part.factor is None else polynomial(part.factor.items())
        summands.append(Summand(part.weight, [fact for fact, _ in cited], factor))
    products = (product_of(map(guide.expanded, part.factors)) * -part.weight for part in summands)
    rest = Poly.sum([Poly.constant(-rule.margin), *products])
    for name in rest.variables:
        low, high, behind = guide.span(name)
        if low is not None and high is not None and low > high:
            return set(behind)
    if rule.corners:
        return reasons | {nonnegative_sum(summands), _at_corners(guide, rest, rule.corners)}
    squares, behind = squares_under(guide, rest)
    return reasons | {nonnegative_sum(summands + squares), *behind}


def _at_corners(guide: Guide, rest: Poly, corners: Sequence[str]) -> Fact:
    """Shows rest ≥ 0. Between two ends, it is their weighted mean plus a multiple of (v − low)·(high − v)."""
    goal, named = Fact(polynomial(rest.items())), rest.variables
    if not (corners := [name for name in corners if name in named]):
        summands, reasons = squares_under(guide, rest)
    else:
        name, (low, high, reasons) = corners[0], guide.span(corners[0])
        if low is None or high is None:
            raise Gap(f"{name} has no corners, as it is unbounded")
        first, last = (rest.substituted({name: Poly.constant(end)}.get) for end in (low, high))
        above, below = at_least(name, low), at_most(name, high)
        if low == high:
            slope = (rest + first * -1).derivative(name) + (Poly.variable(name) - low) * -rest.get((name, name), 0)
            summands = [Summand(1, [_at_corners(guide, first, corners[1:])])]
            summands.append(Summand(1, [Fact(above.value, "=")], polynomial(slope.items())))
        else:
            share = 1 / Fraction(high - low)
            summands = [
                Summand(share, [below, _at_corners(guide, first, corners[1:])]),
                Summand(share, [above, _at_corners(guide, last, corners[1:])]),
                Summand(-rest.get((name, name), 0), [above, below]),
            ]
    guide.context.show("a corner", [goal], [nonnegative_sum(summands), *reasons])
    return goal


def squares_under(guide: Guide, rest: Poly) -> tuple[list[Summand], Reasons]:
    """Squares that add up to at most `rest`, and the bounds on its other monomials that show this."""
    names = sorted(m[0] for m, weight in rest.items() if len(m) == 2 and m[0] == m[1] and weight > 0)
    place = {name: k for k, name in enumerate(names, 1)}
    form = [[Fraction(0)] * (len(names) + 1) for _ in range(len(names) + 1)]
    others: dict[Monomial, Rational] = {}
    for monomial, weight in rest.items():
        if len(monomial) <= 2 and all(name in place for name in monomial):
            i, j, *_ = *(place[name] for name in monomial), 0, 0
            form[i][j] += weight
        else:
            others[monomial] = weight
    least, _, reasons = guide.values(Poly(others))
    if least is None:
        raise Gap("what is left of a contradiction is unbounded")
    form[0][0] += least
    basis: list[Monomial] = [(), *((name,) for name in names)]
    squares = algebra.squares_of(form, "what is left of a contradiction") if names else []
    return [Summand(weight, (), polynomial((basis[i], x) for i, x in row.items())) for weight, row in squares], reasons
