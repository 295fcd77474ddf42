"""dReal's opinion. Only a worker process imports this."""

import os
import pickle
import signal
import time
from collections.abc import Iterator, Sequence
from fractions import Fraction

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.answers import Answer
from ddcbc_verify.smt.dreal_solver import solve
from ddcbc_verify.smt.ellipsoid.whole import Whole
from ddcbc_verify.smt.logic import Gap
from ddcbc_verify.smt.smtlib import Query
from ddcbc_verify.smt.worker import end_with_parent


def lemmas(queries: Sequence[Query]) -> Iterator[Answer]:
    for query in queries:
        yield _answer(query.title, [query])


def whole(proof: Proof, names: Sequence[str], seconds: float) -> Iterator[Answer]:
    """An answer for each obligation that dReal covers and decides within `seconds` of processor time."""
    for name in names:
        try:
            queries = Whole(proof).queries(name)
        except (Gap, InvalidInput):
            continue
        if queries and (answer := _attempt(name, queries, seconds)):
            yield answer


def algebraic_lemmas(obligation: str, queries: Sequence[Query], seconds: float) -> Iterator[Answer]:
    """One answer for them all, if it comes within `seconds`. Z3 decides these too, so they are not worth more."""
    if queries and (answer := _attempt(obligation, queries, seconds)):
        yield answer


def timed_step(proof: Proof) -> Iterator[Answer | float]:
    """The time at which the solving starts, and then the answer."""
    queries = Whole(proof).queries("step")
    yield time.monotonic()
    yield _answer("step", queries)


def _answer(subject: str, queries: Sequence[Query]) -> Answer:
    for query in queries:
        values: dict[str, Fraction] = {}
        try:
            answer, values = solve(query)
        except (OverflowError, RuntimeError):
            answer = "beyond the range of doubles"
        if answer != "unsat":
            return Answer(subject, f"the query '{query.title}' is {answer}", values or None)
    return Answer(subject)


def _attempt(subject: str, queries: Sequence[Query], seconds: float) -> Answer | None:
    """dReal has no time limit of its own. This process has one thread, so it can fork a child that a timer ends."""
    reading, writing = os.pipe()
    parent = os.getpid()
    if (child := os.fork()) == 0:
        try:
            end_with_parent(parent)
            signal.signal(signal.SIGPROF, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_PROF, seconds)
            os.write(writing, pickle.dumps(_answer(subject, queries)))
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        reply = pipe.read()
    os.waitpid(child, 0)
    answer: Answer | None = pickle.loads(reply) if reply else None
    return answer
