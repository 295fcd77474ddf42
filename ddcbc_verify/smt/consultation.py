"""Z3 and dReal side by side, each in a process of its own and under a hard time limit."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from importlib.util import find_spec

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.answers import Answer
from ddcbc_verify.smt.smtlib import Query
from ddcbc_verify.smt.worker import OutOfTime, Stopped, Unavailable, Worker

_MODULES = {"z3": "ddcbc_verify.smt.z3_solver", "dreal": "ddcbc_verify.smt.dreal_opinion"}
MAX_WHOLE_SIZE = 3
"""Beyond this many variables, dReal's search of a whole obligation is hopeless."""


@dataclass
class Opinions:
    """What came back before any solver `stopped`. `on_lemmas` has dReal's answers, in the order of `lemmas`."""

    z3: dict[str, Answer] = field(default_factory=dict)
    dreal: dict[str, Answer] = field(default_factory=dict)
    lemmas: list[Query] = field(default_factory=list)
    on_lemmas: list[Answer] = field(default_factory=list)
    stopped: dict[str, Stopped] = field(default_factory=dict)

    @property
    def by_z3(self) -> set[str]:
        return {name for name, answer in self.z3.items() if answer.doubt is None}

    @property
    def premises(self) -> list[Query]:
        """What Z3's proof of `step` takes as given."""
        taken = self.z3["step"].premises if "step" in self.by_z3 else ()
        return [lemma for lemma in self.lemmas if lemma.order in taken]

    @property
    def by_dreal(self) -> set[str]:
        """dReal's proofs need Z3's proof of `step`: they fill in its premises, or search the box that it justifies."""
        if "step" not in self.by_z3:
            return set()
        whole = {name for name, answer in self.dreal.items() if answer.doubt is None}
        settled = {lemma for lemma, answer in zip(self.lemmas, self.on_lemmas, strict=False) if answer.doubt is None}
        if not settled.issuperset(self.premises):
            return whole - {"step"}
        return whole | {"step"} if settled else whole

    def failure(self, solver: str) -> str | None:
        """Why a solver did not do its part, as the rest of a sentence."""
        if solver == "z3":
            doubts = [f"could not prove {name}: {answer.doubt}" for name, answer in self.z3.items() if answer.doubt]
        else:
            premises, pairs = set(self.premises), zip(self.lemmas, self.on_lemmas, strict=False)
            doubts = [f"could not prove step: {a.doubt}" for lemma, a in pairs if a.doubt and lemma in premises]
        if stop := self.stopped.get(solver):
            doubts.append(f"{stop}; see `ddcbc-verify doctor`" if isinstance(stop, Unavailable) else str(stop))
        return doubts[0] if doubts else None


def start(solver: str, seconds: float) -> Worker:
    try:
        installed = find_spec(solver) is not None
    except (ImportError, ValueError):
        installed = False
    if not installed:
        raise Unavailable("is not installed")
    return Worker(_MODULES[solver], seconds)


def consult(proof: Proof, names: Sequence[str], z3: float, dreal: float | None, attempt: float) -> Opinions:
    """`z3` and `dreal` are time limits. dReal spends `attempt` seconds on each whole obligation."""
    opinions = Opinions()
    wholes: Iterator[Answer] = iter(())
    lemmas: Iterator[Answer] = iter(())
    with ExitStack() as workers:
        second = None
        try:
            if dreal is not None:
                second = workers.enter_context(start("dreal", dreal))
                wholes = second.call("whole", proof, names if proof.problem.size <= MAX_WHOLE_SIZE else (), attempt)
        except Stopped as stop:
            opinions.stopped["dreal"] = stop
        try:
            for reply in workers.enter_context(start("z3", z3)).call("opinion", proof, names):
                if isinstance(reply, Answer):
                    opinions.z3[reply.subject] = reply
                else:
                    opinions.lemmas = reply
                    lemmas = second.call("lemmas", reply) if second else lemmas
        except Stopped as stop:
            opinions.stopped["z3"] = stop
        try:
            for answer in wholes:
                opinions.dreal[answer.subject] = answer
            for answer in lemmas:
                opinions.on_lemmas.append(answer)
        except Stopped as stop:
            opinions.stopped["dreal"] = stop
    return opinions


def whole_step_by_dreal(proof: Proof, timeout: float) -> tuple[str, float]:
    """dReal alone on `step` against the model: `unsat`, `delta-sat` or `timeout`, and the seconds spent solving.

    Raises `Stopped` if dReal is missing or crashes.
    """
    if proof.problem.model is None or proof.witness.step is None:
        raise InvalidInput("the whole obligation needs a model, and a box around {B < gamma}")
    began = None
    with start("dreal", timeout) as worker:
        try:
            replies = worker.call("timed_step", proof)
            began = next(replies)
            answer = next(replies)
        except OutOfTime:
            answer = None
        seconds = 0.0 if began is None else time.monotonic() - began
    return "timeout" if answer is None else "delta-sat" if answer.doubt else "unsat", seconds
