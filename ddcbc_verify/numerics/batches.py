"""Many expressions or polynomials at many points, at a cost that is linear in their total size."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, positions_of
from ddcbc_verify.numerics.evaluate import Array, evaluate

_MOST_VALUES = 2_000_000
"""In one intermediate array."""

_ONE = Number(Fraction(1))

_Entry = tuple[int, int, float]


class Functions:
    """Trees as one sparse sum of terms. Terms of the same form, as in a network, are evaluated together."""

    def __init__(self, trees: Iterable[Node]) -> None:
        trees = list(trees)
        # A form has a slot for each variable and number. Slot −1 − k holds constant k.
        forms: dict[Node, dict[tuple[int, ...], list[tuple[int, float]]]] = {}
        constants: dict[float, int] = {}
        for row, tree in enumerate(trees):
            for weight, term in _summands(tree, 1.0):
                slots: list[int] = []
                form = _form(term, slots, constants)
                forms.setdefault(form, {}).setdefault(tuple(slots), []).append((row, weight))
        self._constants = np.array(list(constants)[::-1])
        self._forms = [(form, np.array(list(terms), int)) for form, terms in forms.items()]
        uses = [use for terms in forms.values() for use in terms.values()]
        entries = [(row, column, weight) for column, use in enumerate(uses) for row, weight in use]
        self._weights = _sparse(entries, len(trees), len(uses))

    def __call__(self, points: Array) -> Array:
        """The values, on the last axis. NaN marks where one is undefined or too large."""
        flat = points.reshape(-1, points.shape[-1])
        operands = np.concatenate([flat, np.broadcast_to(self._constants, (len(flat), len(self._constants)))], axis=1)
        terms = [
            operands[:, slots[:, 0]] if isinstance(form, Variable) else evaluate(form, operands[:, slots])
            for form, slots in self._forms
        ]
        values = (self._weights @ np.concatenate([flat[:, :0], *terms], axis=1).T).T
        return np.where(np.isfinite(values), values, np.nan).reshape(*points.shape[:-1], values.shape[1])


class Polynomials:
    """Polynomials in `names`, which are the last axis of the points."""

    def __init__(self, polynomials: Sequence[Poly], names: Sequence[str]) -> None:
        columns: dict[Monomial, int] = {}
        entries = [
            (row, columns.setdefault(monomial, len(columns)), float(value))
            for row, polynomial in enumerate(polynomials)
            for monomial, value in polynomial.items()
        ]
        positions, degree = positions_of(names), max(map(len, columns), default=0)
        padded = [[*map(positions.__getitem__, monomial), *[-1] * (degree - len(monomial))] for monomial in columns]
        self._factors: NDArray[np.int64] = np.array(padded, int).reshape(len(columns), degree).T
        self._weights = _sparse(entries, len(polynomials), len(columns))

    def __len__(self) -> int:
        return int(self._weights.shape[0])

    def __call__(self, points: Array) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        values, count = np.empty((len(flat), len(self))), self._weights.shape[1]
        chunk = max(_MOST_VALUES // max(count, 1), 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(flat), chunk):
                part = flat[first : first + chunk].T
                operands, monomials = np.vstack([part, np.ones(part.shape[1])]), np.ones((count, part.shape[1]))
                for factor in self._factors:
                    monomials *= operands[factor]
                values[first : first + chunk] = (self._weights @ monomials).T
        return values.reshape(*points.shape[:-1], len(self))

    def largest(self, points: Array) -> Array:
        """At most 0 just where all of them are."""
        return np.asarray(self(points).max(axis=-1, initial=-np.inf))


def _sparse(entries: Sequence[_Entry], rows: int, columns: int) -> csr_array:
    table = np.array(entries, float).reshape(-1, 3)
    return csr_array((table[:, 2], (table[:, 0].astype(int), table[:, 1].astype(int))), shape=(rows, columns))


def _summands(node: Node, weight: float) -> Iterator[tuple[float, Node]]:
    if isinstance(node, Apply) and node.op == "+":
        for part in node.args:
            yield from _summands(part, weight)
    elif isinstance(node, Apply) and node.op == "*" and any(isinstance(part, Number) for part in node.args):
        rest = tuple(part for part in node.args if not isinstance(part, Number))
        for part in node.args:
            weight *= float(part.value) if isinstance(part, Number) else 1
        yield from _summands(rest[0], weight) if len(rest) == 1 else [(weight, Apply("*", rest) if rest else _ONE)]
    else:
        yield weight, node


def _form(node: Node, slots: list[int], constants: dict[float, int]) -> Node:
    if isinstance(node, Apply):
        # A numerical exponent decides where the power is defined, so it is part of the form.
        kept = node.args[1:] if node.op == "^" and isinstance(node.args[1], Number) else ()
        parts = (_form(part, slots, constants) for part in node.args[: len(node.args) - len(kept)])
        return Apply(node.op, (*parts, *kept))
    if isinstance(node, Variable):
        slots.append(node.index)
    else:
        slots.append(-1 - constants.setdefault(float(node.value), len(constants)))
    return Variable(len(slots) - 1)
