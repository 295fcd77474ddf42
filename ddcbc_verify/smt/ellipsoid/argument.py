"""From a proof to the queries that establish each obligation."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.verdict import OBLIGATIONS
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.ellipsoid.corners import by_corners
from ddcbc_verify.smt.ellipsoid.horizon import prove_horizon
from ddcbc_verify.smt.ellipsoid.initial import by_products
from ddcbc_verify.smt.ellipsoid.levels import Levels
from ddcbc_verify.smt.ellipsoid.statements import Statement, Statements
from ddcbc_verify.smt.ellipsoid.step import prove_step
from ddcbc_verify.smt.logic import Fact, Gap, assume, conclude, derive, satisfiable
from ddcbc_verify.smt.smtlib import Query

MAX_DIRECT_SIZE = 3
MAX_DIRECT_FACES = 10
MAX_QUICK_FACES = 4
"""With more faces than this a direct query can take seconds, so it is tried only where the lemmas fail."""


@dataclass(frozen=True)
class Argument:
    """An obligation holds if each of `queries` gets its expected answer, unless there is a `gap`.

    The `whole` ones use no witness, so an answer `sat` to one of them is a counterexample.
    """

    obligation: str
    queries: tuple[Query, ...] = ()
    whole: frozenset[Query] = frozenset()
    gap: str | None = None


def arguments(proof: Proof, names: Sequence[str] = OBLIGATIONS) -> list[Argument]:
    return [*map(_Builder(proof).build, names)]


class _Builder:
    def __init__(self, proof: Proof) -> None:
        self.problem, self.claim, self.witness = proof.problem, proof.claim, proof.witness
        self.statements = Statements(proof.problem, proof.claim)
        self.levels = Levels(self.statements)
        self.whole: set[Query] = set()

    def build(self, name: str) -> Argument:
        try:
            queries = set(self._queries(name))
        except Gap as gap:
            return Argument(name, gap=str(gap))
        return Argument(name, tuple(sorted(queries, key=lambda query: query.order)), frozenset(queries & self.whole))

    def _queries(self, name: str) -> Iterable[Query]:
        match name:
            case "positive":
                return self._prove(self.statements.positive(), self.levels.positive)
            case "initial":
                statement = self.statements.initial()
                nonempty = satisfiable("the initial set", "linear", statement.hypotheses)
                return [*self._prove(statement, self._initial), nonempty]
            case "unsafe":
                return [query for index in range(len(self.problem.unsafe_sets)) for query in self._unsafe(index)]
            case "input" | "state":
                return self._limits(self.problem.input_set if name == "input" else self.problem.state_set)
            case "horizon":
                return [prove_horizon(self.claim)]
        if self.witness.step is None:
            raise Gap("there is no witness")
        return prove_step(self.levels, self.witness.step)

    def _prove(self, statement: Statement, by_lemmas: Callable[[], Fact]) -> frozenset[Query]:
        faces = len(statement.hypotheses)
        direct = self.problem.size <= MAX_DIRECT_SIZE and faces <= MAX_DIRECT_FACES
        if not direct or faces > MAX_QUICK_FACES:
            try:
                return conclude(statement.hypotheses, statement.goal, by_lemmas())
            except Gap:
                if not direct:
                    raise
        (fact,) = derive(statement.title, "nonlinear", [statement.goal], [*map(assume, statement.hypotheses)])
        self.whole |= fact.queries
        return fact.queries

    def _initial(self) -> Fact:
        region, witness = self.problem.start_set(self.claim.center), self.witness.initial
        if witness is None:
            raise Gap("there is no witness")
        if witness.products is None:
            return by_corners(self.statements, region)
        return by_products(self.statements, region, witness.products)

    def _unsafe(self, index: int) -> Iterable[Query]:
        statement, region, weights = self.statements.unsafe(index), self.problem.unsafe_sets[index], self.witness.unsafe

        def by_lemmas() -> Fact:
            if weights is None or len(weights) != len(self.problem.unsafe_sets):
                raise Gap("there must be one witness for each unsafe set")
            return self.levels.on(statement.title, region, weights[index])

        yield from self._prove(statement, by_lemmas)
        # Its half-spaces may leave an unsafe set empty, and the obligation is then rightly met.
        box = self.statements.inside(Region(region.bounds))
        yield satisfiable(f"the bounds of unsafe set {index + 1}", "linear", box)

    def _limits(self, region: Region) -> Iterable[Query]:
        for face in region.faces:
            statement = self.statements.limit(face)
            yield from self._prove(statement, partial(self.levels.beyond, statement.title, face))
