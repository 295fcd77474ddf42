"""What is known at one place in a proof. A formula gets here as a hypothesis, or with the query that proves it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from typing import Any, Generic, TypeVar

from ddcbc_verify.smt.logic import require
from ddcbc_verify.smt.pieces.formulas import Formula, Value, every, implies, negation, symbol
from ddcbc_verify.smt.pieces.laws import Law
from ddcbc_verify.smt.smtlib import Query

Reason = Formula | Law
"""A formula must be known already."""

K = TypeVar("K")
V = TypeVar("V")


class Table(dict[K, V], Generic[K, V]):
    """What is `put` here within a case is taken back when the case ends. `version` counts the changes."""

    def __init__(self, trail: list[tuple[Any, Any, Any]]) -> None:
        self.trail, self.version = trail, 0

    def put(self, key: K, value: V) -> None:
        self.trail.append((self, key, self.get(key)))
        self[key] = value
        self.version += 1


class Context:
    """The proof holds if each query that `ask` is given is unsatisfiable."""

    def __init__(self, ask: Callable[[Query], object]) -> None:
        self._ask, self.title = ask, ""
        self._asked: set[bytes] = set()
        self._trail: list[tuple[Any, Any, Any]] = []
        self._known: Table[str, bool] = self.table()
        self.definitions: Table[str, Value] = self.table()

    def table(self) -> Table[Any, Any]:
        return Table(self._trail)

    @contextmanager
    def case(self) -> Iterator[None]:
        """Whatever is assumed, defined or shown within is forgotten after."""
        mark = len(self._trail)
        try:
            yield
        finally:
            while len(self._trail) > mark:
                table, key, earlier = self._trail.pop()
                table.version += 1
                if earlier is None:
                    del table[key]
                else:
                    table[key] = earlier

    def assume(self, *formulas: Formula) -> None:
        for formula in formulas:
            self._known.put(formula.text, True)

    def define(self, name: str, value: Value) -> None:
        require(name not in self.definitions, f"{name} is defined twice")
        self.definitions.put(name, value)

    def need(self, queries: Iterable[Query]) -> None:
        """Each is asked once."""
        for query in queries:
            if (digest := sha256(query.body.encode()).digest()) not in self._asked:
                self._asked.add(digest)
                self._ask(query)

    def show(self, what: str, goals: Sequence[Formula], reasons: Iterable[Reason] = (), *, expand: bool = True) -> None:
        if unknown := [goal for goal in goals if goal.text not in self._known]:
            self.refute(what, negation(every(unknown)), reasons, expand=expand)
            self.assume(*unknown)

    def refute(self, what: str, denied: Formula | None, reasons: Iterable[Reason], *, expand: bool = True) -> None:
        """`denied` is false here, or without it there is no such place. Only `expand` puts in the definitions."""
        asserted, lines = [denied] if denied else [], set()
        for reason in reasons:
            if isinstance(reason, Law):
                open_premises = [premise for premise in reason.premises if premise.text not in self._known]
                asserted.append(implies(open_premises, reason.conclusion))
                if reason.theorem and reason.theorem.definition not in lines:
                    lines.add(reason.theorem.definition)
                    self.need([reason.theorem.proof])
            else:
                require(reason.text in self._known, f"{what} rests on something that is not known")
                asserted.append(reason)
        declarations: dict[str, str] = {}
        for name in sorted(set[str]().union(*[formula.names for formula in asserted])):
            self._declare(name, declarations, (), expand)
        assertions = sorted({f"(assert {formula.text})\n" for formula in asserted})
        body = "".join([*sorted(lines), *declarations.values(), *assertions])
        self.need([Query(f"{self.title}: {what}", "monomials", "QF_NRA", body, "unsat")])

    def _declare(self, name: str, declarations: dict[str, str], above: tuple[str, ...], expand: bool) -> None:
        if name in declarations:
            return
        if not (expand and (value := self.definitions.get(name))):
            declarations[name] = f"(declare-fun {symbol(name)} () Real)\n"
            return
        require(name not in above, f"{name} is defined by itself")
        for other in sorted(value.names):
            self._declare(other, declarations, (*above, name), expand)
        declarations[name] = f"(define-fun {symbol(name)} () Real {value.text})\n"
