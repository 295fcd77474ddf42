"""Z3 and dReal side by side, each in a process of its own and under a hard time limit."""

import time
from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.util import find_spec

from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.answers import Answer, Lemmas
from ddcbc_verify.smt.smtlib import Query
from ddcbc_verify.smt.worker import OutOfTime, Stopped, Unavailable, Worker

_MODULES = {"z3": "ddcbc_verify.smt.z3_solver", "dreal": "ddcbc_verify.smt.dreal_opinion"}
_PRELOADED = tuple(_MODULES)
MAX_WHOLE_SIZE = 3
"""Beyond this many variables, dReal's search of a whole obligation is hopeless."""
_LOADING_SECONDS = 60
_waiting: ContextVar[dict[str, Worker]] = ContextVar("waiting")


@dataclass
class Opinions:
    """What came back before any solver `stopped`.

    `z3` and `dreal` are by obligation, and `lemmas` has the obligation of each. `on_lemmas` has dReal's answer to each
    lemma that Z3 left to it, and `on_algebraic` its one answer for each obligation to those that Z3 decides too.
    """

    z3: dict[str, Answer] = field(default_factory=dict)
    dreal: dict[str, Answer] = field(default_factory=dict)
    lemmas: dict[Query, str] = field(default_factory=dict)
    on_lemmas: dict[Query, Answer] = field(default_factory=dict)
    on_algebraic: list[Answer] = field(default_factory=list)
    stopped: dict[str, Stopped] = field(default_factory=dict)

    @property
    def by_z3(self) -> set[str]:
        return {name for name, answer in self.z3.items() if answer.failure is None}

    @property
    def premises(self) -> list[Query]:
        """What Z3's proofs take as given."""
        proved = self.by_z3
        return [
            lemma for lemma, name in self.lemmas.items() if name in proved and lemma.order in self.z3[name].premises
        ]

    @property
    def lacking(self) -> set[str]:
        """The obligations with a premise that dReal has not proved."""
        answers = self.on_lemmas
        return {self.lemmas[lemma] for lemma in self.premises if lemma not in answers or answers[lemma].failure}

    @property
    def by_dreal(self) -> set[str]:
        """dReal's proofs need Z3's: they fill in its lemmas, or search the box that its proof of `step` justifies."""
        whole = {name for name, answer in self.dreal.items() if answer.failure is None and "step" in self.by_z3}
        again = {answer.subject for answer in self.on_algebraic if answer.failure is None} & self.by_z3
        return (whole | again | {self.lemmas[lemma] for lemma in self.premises}) - self.lacking

    def failure(self, solver: str) -> str | None:
        """Why a solver did not do its part, as the rest of a sentence."""
        if solver == "z3":
            failures = [
                f"could not prove {name}: {answer.failure}" for name, answer in self.z3.items() if answer.failure
            ]
        else:
            failures = [
                f"could not prove {self.lemmas[lemma]}: {answer.failure}"
                for lemma, answer in self.on_lemmas.items()
                if answer.failure
            ]
        if stop := self.stopped.get(solver):
            failures.append(f"{stop}; see `ddcbc-verify doctor`" if isinstance(stop, Unavailable) else str(stop))
        return failures[0] if failures else None


@contextmanager
def solvers_waiting(solvers: Container[str] = _MODULES) -> Iterator[None]:
    """The solvers load while the caller searches for a proof. Their clocks start when they are consulted.

    Within another such block, its solvers are used and only the others start.
    """
    with ExitStack() as workers:
        waiting = {}
        for solver in _PRELOADED:
            if solver in solvers:
                with suppress(Unavailable):
                    waiting[solver] = workers.enter_context(start(solver, _LOADING_SECONDS))
        workers.callback(_waiting.reset, _waiting.set(waiting))
        yield


def start(solver: str, seconds: float) -> Worker:
    if worker := _waiting.get({}).pop(solver, None):
        worker.allow(seconds)
        return worker
    try:
        installed = find_spec(solver) is not None
    except (ImportError, ValueError):
        installed = False
    if not installed:
        raise Unavailable("is not installed")
    return Worker(_MODULES[solver], seconds)


def consult(
    proof: Proof | PiecewiseProof, names: Sequence[str], z3: float, dreal: float | None, attempt: float
) -> Opinions:
    """`z3` and `dreal` are time limits. dReal spends `attempt` seconds on each thing that the proof does not need."""
    opinions = Opinions()
    whole = isinstance(proof, Proof) and proof.problem.size <= MAX_WHOLE_SIZE
    sent: list[list[Query]] = []
    with ExitStack() as workers:
        second = None
        with _noting_stop(opinions, "dreal"):
            if dreal is not None:
                second = workers.enter_context(start("dreal", dreal))
                second.send("whole", proof if whole else None, names if whole else (), attempt)
        with _noting_stop(opinions, "z3"):
            for reply in workers.enter_context(start("z3", z3)).call("opinion", proof, names):
                if not isinstance(reply, Lemmas):
                    opinions.z3[reply.subject] = reply
                    continue
                opinions.lemmas.update(dict.fromkeys(reply.queries, reply.obligation))
                if second:
                    sent.append([lemma for lemma in reply.queries if lemma.kind == "transcendental"])
                    algebraic = [lemma for lemma in reply.queries if lemma.kind != "transcendental"]
                    second.send("lemmas", sent[-1])
                    second.send("algebraic_lemmas", reply.obligation, algebraic, attempt)
        with _noting_stop(opinions, "dreal"):
            if second and "z3" not in opinions.stopped:
                opinions.dreal.update((answer.subject, answer) for answer in second.results())
                for transcendental in sent:
                    opinions.on_lemmas.update(zip(transcendental, second.results(), strict=True))
                    opinions.on_algebraic += second.results()
                left = [lemma for lemma in opinions.premises if lemma.kind != "transcendental"]
                opinions.on_lemmas.update(zip(left, second.call("lemmas", left), strict=True) if left else ())
    return opinions


@contextmanager
def _noting_stop(opinions: Opinions, solver: str) -> Iterator[None]:
    try:
        yield
    except Stopped as stop:
        opinions.stopped[solver] = stop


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
    return "timeout" if answer is None else "delta-sat" if answer.failure else "unsat", seconds
