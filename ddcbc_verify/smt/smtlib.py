"""Queries as SMT-LIB text. The solvers and `export` read the same text."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import count
from typing import Literal

from ddcbc_verify.core.derivations import Linearise
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.smt.terms import TRANSCENDENTAL, Rational, Term

Kind = Literal["identity", "monomials", "linear", "nonlinear", "term", "transcendental"]
"""An identity holds once it is multiplied out, and `monomials` then needs only linear arithmetic, with an unknown for
each monomial. The last two are lemmas about one term of the case: Z3 and dReal both read an algebraic `term`, and only
dReal a `transcendental` one, which uses its names for the functions."""

DELTA = 1e-30
"""dReal's precision δ. An answer `unsat` is a proof for any δ, and a small one gives up later."""

_DEFINITIONS = {
    "abs": "(define-fun magnitude ((a Real)) Real (ite (< a 0.0) (- a) a))",
    "min": "(define-fun lesser ((a Real) (b Real)) Real (ite (< a b) a b))",
    "max": "(define-fun greater ((a Real) (b Real)) Real (ite (< a b) b a))",
}
_FUNCTIONS = TRANSCENDENTAL | {"reciprocal", *_DEFINITIONS}
_COMPARISONS = ("<=", "<", "=")
_NEUTRAL = {"+": "0.0", "*": "1.0", "and": "true", "or": "false"}


@dataclass(frozen=True)
class Subject:
    """What a lemma about a term shows, and `of` which term or right-hand side."""

    what: Literal["envelope", "domain", "values"]
    of: str
    rule: tuple[Expression, Linearise] | None = None
    """In format 2, the term of an envelope and the rule that gives it."""


@dataclass(frozen=True, eq=False)
class Query:
    """Declarations and assertions, and the answer that the proof needs. `order` is that of their making."""

    title: str
    kind: Kind
    logic: str
    body: str
    expected: Literal["sat", "unsat"]
    subject: Subject | None = None
    order: int = field(default_factory=count().__next__)

    @property
    def about_a_term(self) -> bool:
        return self.kind in ("term", "transcendental")

    def script(self, notes: Sequence[str] = ()) -> str:
        """A file for any solver."""
        comments = "".join(f"; {ascii(line)[1:-1]}\n" for line in (self.title, *notes))
        head = f"(set-info :smt-lib-version 2.6)\n(set-logic {self.logic})\n(set-info :status {self.expected})\n"
        return f"{comments}{head}{self.body}(check-sat)\n(exit)\n"


on_query: ContextVar[Callable[[Query], object]] = ContextVar("on_query", default=lambda _: None)
"""Is told of each query as it is made, so that a solver can start before the last one is written."""


def query(
    title: str,
    kind: Kind,
    assertions: Iterable[Term],
    folded: Iterable[Term] = (),
    expected: Literal["sat", "unsat"] = "unsat",
    subject: Subject | None = None,
) -> Query:
    """Each of `folded` becomes an unknown, and in an identity each function too. That can only lose proofs."""
    writer = _Writer(kind, folded)
    asserted = [f"(assert {writer.write(formula)})" for formula in assertions]
    body = "".join(f"{line}\n" for line in (*writer.functions, *writer.lines, *asserted))
    if any(line.startswith("(declare-fun") for line in writer.functions):
        logic = "QF_UFNRA"
    else:  # Told QF_NRA, a solver may try its nonlinear procedure on a long case split. QF_LRA forbids most products.
        logic = "QF_LRA" if kind == "linear" and "(* " not in body and "(/ " not in body else "QF_NRA"
    made = Query(title, kind, logic, body, expected, subject)
    on_query.get()(made)
    return made


def _whole(value: int) -> str:
    digits = abs(value) if value.bit_length() < 2000 else format(Decimal(abs(value)), "f")  # str() has a limit
    return f"(- {digits}.0)" if value < 0 else f"{digits}.0"


def _over(text: str, denominator: int) -> str:
    return text if denominator == 1 else f"(/ {text} {_whole(denominator)})"


def numeral(value: Rational) -> str:
    return _over(_whole(value.numerator), value.denominator)


def _times(factor: int, text: str) -> str:
    if factor in (1, -1):
        return text if factor == 1 else f"(- {text})"
    # As one flat product, a polynomial is multiplied out once and not twice.
    return f"(* {_whole(factor)} {text[3:]}" if text.startswith("(* ") else f"(* {_whole(factor)} {text})"


def _cleared(side: str, other_denominator: int) -> str:
    return side if side == "0.0" else _times(other_denominator, side)


def joined(op: str, parts: Sequence[str]) -> str:
    return f"({op} {' '.join(parts)})" if len(parts) > 1 else parts[0] if parts else _NEUTRAL[op]


class _Writer:
    """A term is written as text over a positive denominator.

    That is 1, except in an identity: solvers multiply out far sooner in whole numbers than in fractions.
    """

    def __init__(self, kind: Kind, folded: Iterable[Term]) -> None:
        self.kind, self.folded = kind, frozenset(folded)
        self.functions: dict[str, None] = {}
        self.lines: list[str] = []
        self.written: dict[Term, tuple[str, int]] = {}
        self.uses: dict[str, int] = {}

    def write(self, term: Term) -> str:
        return _over(*self._scaled(term))

    def _scaled(self, term: Term) -> tuple[str, int]:
        result = self.written.get(term)
        if result is None:
            result = self.written[term] = self._fresh(term)
        return result

    def _symbol(self, label: str, definition: str | None = None) -> str:
        """Labels have no '!', so different terms never share a symbol."""
        uses = self.uses[label] = self.uses.get(label, 0) + 1
        symbol = label if uses == 1 else f"{label}!{uses}"
        self.lines.append(
            f"(declare-fun {symbol} () Real)" if definition is None else f"(define-fun {symbol} () Real {definition})"
        )
        return symbol

    def _fresh(self, term: Term) -> tuple[str, int]:
        op = term.op
        if op == "number":
            top, bottom = term.ratios[0]
            return (_whole(top), bottom) if self.kind == "identity" else (_over(_whole(top), bottom), 1)
        if op == "variable" or term in self.folded:
            return self._symbol(term.label or "any"), 1
        if op == "<=" and term.args[0].op == "abs" and term.args[0] not in self.folded:
            value, bound = self.write(term.args[0].args[0]), self.write(term.args[1])
            return f"(and (<= (- {bound}) {value}) (<= {value} {bound}))", 1
        args = [self.written.get(argument) or self._scaled(argument) for argument in term.args]
        if op == "name":
            return self._symbol(term.label, args[0][0]), args[0][1]
        if op == "sum":
            return self._sum(term.ratios, args)
        if op == "*":
            return self._product(args)
        if op == "inner":
            half = len(args) // 2
            return self._sum([(1, 1)] * half, [*map(self._product, zip(args[:half], args[half:], strict=True))])
        if op == "power":
            exponent = term.ratios[0][0]
            return self._power(args[0][0], exponent), args[0][1] ** exponent
        if op in _COMPARISONS:
            (left, under_left), (right, under_right) = args
            return f"({op} {_cleared(left, under_right)} {_cleared(right, under_left)})", 1
        texts = [_over(*argument) for argument in args]
        if op in _FUNCTIONS:
            return self._call(op, texts), 1
        return joined(op, texts) if op in _NEUTRAL else f"({op} {' '.join(texts)})", 1

    def _product(self, args: Sequence[tuple[str, int]]) -> tuple[str, int]:
        if self.kind == "identity" and ("0.0", 1) in args:
            return "0.0", 1
        return joined("*", [text for text, _ in args]), math.prod([denominator for _, denominator in args])

    def _sum(self, weights: Sequence[tuple[int, int]], args: Sequence[tuple[str, int]]) -> tuple[str, int]:
        pairs = zip(weights, args, strict=True)
        parts = [(top, bottom * scale, text) for (top, bottom), (text, scale) in pairs if text != "0.0"]
        if self.kind != "identity":
            return joined("+", [_times(a, x) if b == 1 else f"(* {_over(_whole(a), b)} {x})" for a, b, x in parts]), 1
        common = math.lcm(*[bottom for _, bottom, _ in parts])
        return joined("+", [_times(top * (common // bottom), text) for top, bottom, text in parts]), common

    def _power(self, base: str, exponent: int) -> str:
        if exponent < 2:
            return base if exponent else "1.0"
        if self.kind == "transcendental":
            return f"(^ {base} {exponent})"
        return f"(let ((base {base})) (*{' base' * exponent}))"

    def _call(self, op: str, args: Sequence[str]) -> str:
        if op == "reciprocal" and self.kind != "identity":
            return f"(/ 1.0 {args[0]})"
        if self.kind == "transcendental":
            return f"({op} {' '.join(args)})" if args else "(* 4.0 (atan 1.0))"
        if op in _DEFINITIONS and self.kind != "identity":
            line = _DEFINITIONS[op]
        else:
            line = f"(declare-fun some_{op} ({' '.join(['Real'] * len(args))}) Real)"
        self.functions[line] = None
        symbol = line.split()[1]
        return f"({symbol} {' '.join(args)})" if args else symbol
