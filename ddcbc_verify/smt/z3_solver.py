"""Z3's opinion. Only a worker process imports this."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from fractions import Fraction
from typing import Any

import z3

from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.answers import Answer
from ddcbc_verify.smt.argument import Argument, arguments
from ddcbc_verify.smt.smtlib import Query, on_query
from ddcbc_verify.smt.terms import never_forget
from ddcbc_verify.smt.values import intervals

Reply = tuple[str, dict[str, Fraction]]

_MAX_MEGABYTES = 3000
_MAX_THREADS = 4
_TERM_MILLISECONDS = 2000
"""An algebraic envelope that takes longer is left to dReal, as a transcendental one is."""

z3.set_param("memory_max_size", _MAX_MEGABYTES)
never_forget()
intervals()  # loaded now, while there is no proof yet


class _Tactics(threading.local):
    """By kind of query. A Z3 context must stay with one thread."""

    def __init__(self) -> None:
        self.by_kind: dict[str, Any] = {}

    def __getitem__(self, kind: str) -> Any:
        if not self.by_kind:
            context = z3.Context()
            simplify = z3.Tactic("simplify", context)
            nonlinear = z3.Then(simplify, "solve-eqs", simplify, "qfnra-nlsat", ctx=context)
            self.by_kind = {
                "identity": z3.With(
                    simplify, som=True, som_blowup=2**31 - 1, sort_sums=True, arith_lhs=True, ctx=context
                ),
                "linear": z3.Then(simplify, "smt", ctx=context),
                "nonlinear": nonlinear,
                "term": nonlinear,
            }
        return self.by_kind[kind]


_tactics = _Tactics()


def opinion(proof: Proof, names: Sequence[str]) -> Iterator[list[Query] | Answer]:
    """First the lemmas about terms, for dReal. Then an answer for each obligation, with its premises."""
    replies: dict[Query, Future[Reply]] = {}

    def ask(query: Query) -> None:
        if query.kind != "transcendental" and query not in replies:
            replies[query] = pool.submit(solve, query)

    with ThreadPoolExecutor(min(_cores(), _MAX_THREADS)) as pool:
        context = copy_context()
        context.run(on_query.set, ask)
        # `step` has the longest queries, so it goes first and the threads finish together.
        built = context.run(arguments, proof, sorted(names, key=lambda name: name != "step"))
        queries = dict.fromkeys(query for argument in built for query in argument.queries)
        for query in replies.keys() - queries.keys():  # from attempts that came to nothing
            replies.pop(query).cancel()
        for query in queries:
            ask(query)
        yield [query for query in queries if query.about_a_term]
        for argument in sorted(built, key=lambda argument: names.index(argument.obligation)):
            yield _judge(argument, replies)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _judge(argument: Argument, replies: Mapping[Query, Future[Reply]]) -> Answer:
    premises = set()
    for query in argument.queries:
        answer, values = replies[query].result() if query in replies else ("unknown", {})
        if answer == "unknown" and query.about_a_term:
            premises.add(query.order)
        elif answer == "sat" != query.expected and (query in argument.whole or query.about_a_term):
            return Answer(argument.obligation, f"'{query.title}' is false", values, exact=True)
        elif answer != query.expected:
            return Answer(argument.obligation, f"the query '{query.title}' is {answer}, not {query.expected}")
    return Answer(argument.obligation, argument.gap, premises=frozenset(premises))


def solve(query: Query) -> Reply:
    """`unsat`, `unknown` or `sat`. An unexpected `sat` comes with ζ, rounded where it is irrational."""
    solver = _tactics[query.kind].solver()
    if query.about_a_term:
        solver.set(timeout=_TERM_MILLISECONDS)
    solver.from_string(query.body)
    answer = str(solver.check())
    if answer != "sat" or query.expected == "sat":
        return answer, {}
    model = solver.model()
    point = [symbol for symbol in model.decls() if symbol.name().startswith("zeta")]
    return answer, {symbol.name(): _rational(model.eval(symbol(), model_completion=True)) for symbol in point}


def _rational(value: Any) -> Fraction:
    return Fraction((value.approx(30) if z3.is_algebraic_value(value) else value).as_fraction())
