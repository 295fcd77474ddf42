"""Z3's opinion. Only a worker process imports this."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import z3

from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.answers import Answer
from ddcbc_verify.smt.argument import Argument, arguments
from ddcbc_verify.smt.smtlib import Query

_MAX_MEGABYTES = 3000

z3.set_param("memory_max_size", _MAX_MEGABYTES)
_EXPAND = z3.With("simplify", som=True, som_blowup=2**31 - 1, sort_sums=True, arith_lhs=True)
_NONLINEAR = z3.Then("simplify", "solve-eqs", "simplify", "qfnra-nlsat")
_TACTICS = {
    "identity": _EXPAND,
    "linear": z3.Then("simplify", "smt"),
    "nonlinear": _NONLINEAR,
    "term": _NONLINEAR,
}


def opinion(proof: Proof, names: Sequence[str]) -> Iterator[list[Query] | Answer]:
    """First the lemmas about terms, for dReal. Then an answer for each obligation, given the transcendental ones."""
    built = arguments(proof, names)
    yield [query for argument in built for query in argument.queries if query.kind in ("term", "transcendental")]
    settled: set[Query] = set()
    for argument in built:
        yield _answer(argument, settled)


def _answer(argument: Argument, settled: set[Query]) -> Answer:
    for query in argument.queries:
        if query.kind == "transcendental" or query in settled:
            continue
        answer, values = solve(query)
        if answer == query.expected:
            settled.add(query)
        elif answer == "sat" and (query in argument.whole or query.kind == "term"):
            return Answer(argument.obligation, f"{query.title} is false", values, exact=True)
        else:
            return Answer(argument.obligation, f"the query '{query.title}' is {answer}, not {query.expected}")
    return Answer(argument.obligation, argument.gap)


def solve(query: Query) -> tuple[str, dict[str, Fraction]]:
    """`unsat`, `sat` with the values of the variables (irrational ones rounded), or `unknown`."""
    solver = _TACTICS[query.kind].solver()
    solver.from_string(query.body)
    answer = str(solver.check())
    if answer != "sat" or query.expected == "sat":
        return answer, {}
    model = solver.model()
    return answer, {symbol.name(): _rational(model[symbol]) for symbol in model.decls() if z3.is_arith(model[symbol])}


def _rational(value: Any) -> Fraction:
    return Fraction((value.approx(30) if z3.is_algebraic_value(value) else value).as_fraction())
