"""What the solvers' processes send back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.smt.smtlib import Query


@dataclass(frozen=True)
class Answer:
    """About one obligation or lemma: proved, unless there is a `failure`.

    `values` are those of a counterexample to a whole obligation or to a lemma about a term. They are `exact` from
    Z3, which has then shown that there is one, and only a hint from dReal. `premises` are the lemmas that a proof
    takes as given, by their `Query.order`.
    """

    subject: str
    failure: str | None = None
    values: Mapping[str, Fraction] | None = None
    exact: bool = False
    premises: frozenset[int] = frozenset()

    def vector(self, stem: str, default: Vector) -> Vector:
        return tuple((self.values or {}).get(f"{stem}{i + 1}", value) for i, value in enumerate(default))


@dataclass(frozen=True)
class Lemmas:
    """Those about terms that Z3 meets in an obligation, for dReal. The algebraic ones come all at once."""

    obligation: str
    queries: Sequence[Query]
