"""Z3's opinion. Only a worker process imports this."""

import os
import sys
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction
from queue import SimpleQueue
from typing import Any

import z3

from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.answers import Answer, Lemmas
from ddcbc_verify.smt.ellipsoid.argument import Argument, arguments
from ddcbc_verify.smt.enclosures import intervals
from ddcbc_verify.smt.logic import Gap
from ddcbc_verify.smt.pieces.argument import argue
from ddcbc_verify.smt.smtlib import Query, on_query
from ddcbc_verify.smt.terms import never_forget

Reply = tuple[str, dict[str, Fraction]]

_MAX_MEGABYTES = 3000
_MAX_THREADS = 4
_TERM_MILLISECONDS = 2000
"""An algebraic envelope that takes longer is left to dReal, as a transcendental one is."""
_IDENTITY_MILLISECONDS = 20_000
"""Ends nlsat's search in a false identity. Multiplying out takes far less, at any size that can be written."""
_BATCH_CHARACTERS = 100_000
_OVER_MONOMIALS = (
    "(check-sat-using (then (with simplify :som true :som_blowup 2147483647 :sort_sums true :arith_lhs true)"
    " (with smt :arith.nl false :auto_config false)))"
)

z3.set_param("memory_max_size", _MAX_MEGABYTES)
intervals()  # loaded now, while there is no proof yet


class _Tactics(threading.local):
    """By kind of query. A Z3 context must stay with one thread."""

    def __init__(self) -> None:
        self.by_kind: dict[str, Any] = {}
        self.context: Any = None

    def __getitem__(self, kind: str) -> Any:
        if not self.by_kind:
            context = z3.Context()
            simplify = z3.Tactic("simplify", context)
            nonlinear = z3.Then(simplify, "solve-eqs", simplify, "qfnra-nlsat", ctx=context)
            without_search = z3.With("nlsat", factor=False, max_conflicts=0, ctx=context)
            self.by_kind = {
                "polynomials": z3.TryFor(without_search, _IDENTITY_MILLISECONDS, context),
                "identity": z3.With(
                    simplify, som=True, som_blowup=2**31 - 1, sort_sums=True, arith_lhs=True, ctx=context
                ),
                "linear": z3.Then(simplify, "smt", ctx=context),
                "nonlinear": nonlinear,
                "term": nonlinear,
            }
        return self.by_kind[kind]

    def run(self, script: str) -> str:
        self.context = self.context or z3.Context()
        return str(z3.Z3_eval_smtlib2_string(self.context.ref(), script))


_tactics = _Tactics()


def opinion(proof: Proof | PiecewiseProof, names: Sequence[str]) -> Iterator[Lemmas | Answer]:
    """An answer for each obligation, with its premises. Its lemmas about terms come before it, for dReal."""
    return _of_ellipsoid(proof, names) if isinstance(proof, Proof) else _of_pieces(proof, names)


def _of_pieces(proof: PiecewiseProof, names: Sequence[str]) -> Iterator[Lemmas | Answer]:
    with ThreadPoolExecutor(min(_cores(), _MAX_THREADS)) as pool:
        for name in names:
            stream = _Stream(name, pool)
            answer = stream.answer(proof)
            yield Lemmas(name, stream.lemmas)
            yield answer


class _Failed(Exception):
    def __init__(self, answer: Answer) -> None:
        self.answer = answer


class _Stream:
    """Solves the queries of one obligation in batches while more are written, and keeps only the lemmas."""

    def __init__(self, obligation: str, pool: ThreadPoolExecutor) -> None:
        self.obligation, self.pool = obligation, pool
        self.lemmas: list[Query] = []
        self.premises: set[int] = set()
        self.batch: list[Query] = []
        self.length = 0
        self.running: deque[tuple[list[Query], Future[list[Reply]]]] = deque()

    def answer(self, proof: PiecewiseProof) -> Answer:
        gap = None
        try:
            try:
                argue(proof, self.obligation, self._ask)
            except Gap as error:
                gap = str(error)
            self._send(leaving=0)
        except _Failed as failed:
            return failed.answer
        return Answer(self.obligation, gap, premises=frozenset(self.premises))

    def _ask(self, query: Query) -> None:
        if query.about_a_term:
            self.lemmas.append(query)
        self.batch.append(query)
        self.length += len(query.body)
        if self.length > _BATCH_CHARACTERS:
            self._send(leaving=2 * _MAX_THREADS)

    def _send(self, leaving: int) -> None:
        self.running.append((self.batch, self.pool.submit(_solve_all, self.batch)))
        self.batch, self.length = [], 0
        while len(self.running) > leaving:
            queries, replies = self.running.popleft()
            for query, reply in zip(queries, replies.result(), strict=True):
                if failure := _failure(self.obligation, query, reply, self.premises):
                    raise _Failed(failure)


def _of_ellipsoid(proof: Proof, names: Sequence[str]) -> Iterator[Lemmas | Answer]:
    """One of the threads writes the queries, and each goes at once to the others, or else to dReal."""
    never_forget()
    replies: dict[Query, Future[Reply]] = {}
    for_dreal: SimpleQueue[Query | None] = SimpleQueue()

    def ask(query: Query) -> None:
        if query.kind == "transcendental":
            for_dreal.put(query)
        else:
            replies[query] = pool.submit(solve, query)

    def write() -> list[Argument]:
        on_query.set(ask)
        try:  # `step` has the longest queries, so it goes first and the threads finish together
            return arguments(proof, sorted(names, key=lambda name: name != "step"))
        finally:
            for_dreal.put(None)

    with ThreadPoolExecutor(min(_cores(), _MAX_THREADS)) as pool:
        writing = pool.submit(write)
        while lemma := for_dreal.get():
            yield Lemmas("step", [lemma])
        built = writing.result()
        queries = dict.fromkeys(query for argument in built for query in argument.queries)
        for query in replies.keys() - queries.keys():  # from attempts that came to nothing
            replies.pop(query).cancel()
        for query in queries:
            if query.kind != "transcendental" and query not in replies:  # the laws, which are written beforehand
                ask(query)
        yield Lemmas("step", [query for query in queries if query.kind == "term"])
        for argument in sorted(built, key=lambda argument: names.index(argument.obligation)):
            yield _judge(argument, replies)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _judge(argument: Argument, replies: Mapping[Query, Future[Reply]]) -> Answer:
    premises: set[int] = set()
    for query in argument.queries:
        reply = replies[query].result() if query in replies else ("unknown", {})
        if failure := _failure(argument.obligation, query, reply, premises, whole=query in argument.whole):
            return failure
    return Answer(argument.obligation, argument.gap, premises=frozenset(premises))


def _failure(obligation: str, query: Query, reply: Reply, premises: set[int], *, whole: bool = False) -> Answer | None:
    """A lemma about a term that Z3 cannot decide is no failure, but one of the `premises`."""
    answer, values = reply
    if answer == "unknown" and query.about_a_term:
        premises.add(query.order)
    elif answer == "sat" != query.expected and (whole or query.about_a_term):
        return Answer(obligation, f"'{query.title}' is false", values, exact=True)
    elif answer != query.expected:
        return Answer(obligation, f"the query '{query.title}' is {answer}, not {query.expected}")
    return None


def _solve_all(queries: Sequence[Query]) -> list[Reply]:
    """Those over monomials are one script, which spares the start of a solver for each."""
    scripts = {query: f"(push){query.body}{_OVER_MONOMIALS}(pop)" for query in queries if query.kind == "monomials"}
    answers = dict(zip(scripts, _tactics.run("".join(scripts.values())).splitlines(), strict=True))
    answers |= {query: "unknown" for query in queries if query.kind == "transcendental"}
    return [(answers[query], {}) if query in answers else solve(query) for query in queries]


def solve(query: Query) -> Reply:
    """`unsat`, `unknown` or `sat`. An unexpected `sat` comes with ζ, rounded where it is irrational."""
    if query.kind == "identity" and _cancels(query):
        return "unsat", {}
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


def _cancels(identity: Query) -> bool:
    """Whether it is false once nlsat has multiplied it out, before any search for a point.

    That is ten times as fast as the simplifier, which is still needed to tell that f(a + b) is f(b + a).
    """
    solver = _tactics["polynomials"].solver()
    solver.from_string(identity.body)
    return bool(solver.check() == z3.unsat) and ":nlsat-stages" not in str(solver.statistics())


def _rational(value: Any) -> Fraction:
    return Fraction((value.approx(30) if z3.is_algebraic_value(value) else value).as_fraction())
