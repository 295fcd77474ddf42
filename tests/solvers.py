"""Z3 and dReal on their own, with the interval checker out of the loop."""

import re
from functools import cache

import pytest

from ddcbc_verify.core.verdict import OBLIGATIONS
from ddcbc_verify.smt.answers import Lemmas
from ddcbc_verify.smt.consultation import start
from ddcbc_verify.smt.worker import Stopped
from ddcbc_verify.smt.z3_solver import opinion


def by_z3(proof, names=OBLIGATIONS):
    """Z3's answers by obligation, and the lemmas about terms."""
    replies = list(opinion(proof, names))
    lemmas = [lemma for reply in replies if isinstance(reply, Lemmas) for lemma in reply.queries]
    return {reply.subject: reply for reply in replies if not isinstance(reply, Lemmas)}, lemmas


def failure(proof, name):
    return by_z3(proof, [name])[0][name].failure


@cache
def why_no_dreal():
    try:
        with start("dreal", 60) as worker:
            list(worker.call("lemmas", []))
    except Stopped as stop:
        return f"dReal {stop}"
    return None


def require_dreal():
    if reason := why_no_dreal():
        pytest.skip(reason)


def by_cvc5(path):
    cvc5 = pytest.importorskip("cvc5")
    solver = cvc5.Solver(cvc5.TermManager())
    solver.setOption("strict-parsing", "true")
    solver.setOption("tlimit-per", "60000")
    parser = cvc5.InputParser(solver)
    text = re.sub(r"\(set-info :status \w+\)", "", path.read_text())  # cvc5 would abort on another answer
    parser.setStringInput(cvc5.InputLanguage.SMT_LIB_2_6, text, path.name)
    output = ""
    while not (command := parser.nextCommand()).isNull():
        output += command.invoke(solver, parser.getSymbolManager())
    return output.strip()


def surprises(folder):
    paths = sorted(folder.glob("*.smt2"))
    assert paths
    return [path.name for path in paths if f"(set-info :status {by_cvc5(path)})" not in path.read_text()]
