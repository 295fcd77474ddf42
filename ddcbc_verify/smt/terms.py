"""Terms and formulas over the reals, as immutable trees. Two trees of the same structure are the same object."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from fractions import Fraction
from weakref import WeakValueDictionary

from ddcbc_verify.core.expressions import Node, Number, Variable, integer_exponent

Rational = Fraction | int
Ratios = tuple[tuple[int, int], ...]
"""Numbers as pairs of integers, which are far quicker to hash than fractions."""

TRANSCENDENTAL = frozenset({"pi", "sin", "cos", "tan", "tanh", "atan", "exp", "log", "sqrt", "pow"})


class Term:
    """`op` is one of:

    - `variable`, or `name` for an abbreviation of its one argument, each with a `label`;
    - `number`, `sum` and `power`, whose value, weights and whole exponent are in `numbers`;
    - `inner`, the sum of the products of the first half of its arguments with the second;
    - `*`, `reciprocal`, `abs`, `min`, `max`, or one of `TRANSCENDENTAL`;
    - `<=`, `<`, `=`, `not`, `and`, `or` or `=>`.
    """

    __slots__ = ("__weakref__", "args", "label", "op", "ratios")
    op: str
    args: tuple["Term", ...]
    label: str
    ratios: Ratios

    def __new__(cls, op: str, *args: "Term", label: str = "", numbers: tuple[Rational, ...] = ()) -> "Term":
        ratios = tuple([value.as_integer_ratio() for value in numbers]) if numbers else ()
        return _unique(op, args, label, ratios)

    @property
    def numbers(self) -> tuple[Rational, ...]:
        return tuple([top if bottom == 1 else Fraction(top, bottom) for top, bottom in self.ratios])

    def __add__(self, other: "Term") -> "Term":
        return _unique("sum", (self, other), "", ((1, 1), (1, 1)))

    def __sub__(self, other: "Term") -> "Term":
        return _unique("sum", (self, other), "", ((1, 1), (-1, 1)))

    def __mul__(self, other: "Term") -> "Term":
        return Term("*", self, other)

    def __abs__(self) -> "Term":
        return Term("abs", self)

    def __le__(self, other: "Term") -> "Term":
        return Term("<=", self, other)

    def __lt__(self, other: "Term") -> "Term":
        return Term("<", self, other)


_known: MutableMapping[object, Term] = WeakValueDictionary()


def never_forget() -> None:
    """For a short-lived process: terms are quicker to make if they are kept for good."""
    global _known
    _known = dict(_known)


def _unique(op: str, args: tuple[Term, ...], label: str, ratios: Ratios) -> Term:
    key = op, args, label, ratios
    term = _known.get(key)
    if term is None:
        term = _known[key] = object.__new__(Term)
        term.op, term.args, term.label, term.ratios = key
    return term


def number(value: Rational) -> Term:
    return _unique("number", (), "", (value.as_integer_ratio(),))


ZERO, ONE = number(0), number(1)


def variable(label: str) -> Term:
    return Term("variable", label=label)


def variables(stem: str, count: int) -> list[Term]:
    return [variable(f"{stem}{i + 1}") for i in range(count)]


def named(label: str, term: Term) -> Term:
    """The same value as `term`. A query may keep it folded, and then knows nothing about it."""
    return Term("name", term, label=label)


def all_named(stem: str, terms: Iterable[Term]) -> list[Term]:
    return [named(f"{stem}{i + 1}", term) for i, term in enumerate(terms)]


def linear(parts: Iterable[tuple[Rational, Term]]) -> Term:
    """Σ weight·term, without the terms whose weight is 0."""
    kept = [(term, ratio) for weight, term in parts if (ratio := weight.as_integer_ratio())[0]]
    terms, ratios = zip(*kept, strict=True) if kept else ((), ())
    return _unique("sum", terms, "", ratios)


def dot(weights: Iterable[Rational], terms: Iterable[Term]) -> Term:
    return linear(zip(weights, terms, strict=True))


def total(terms: Iterable[Term]) -> Term:
    return linear((1, term) for term in terms)


def inner(left: Sequence[Term], right: Sequence[Term]) -> Term:
    """Σ leftᵢ·rightᵢ."""
    if len(left) != len(right):
        raise ValueError("an inner product needs two rows of one length")
    return Term("inner", *left, *right)


def square(term: Term) -> Term:
    return Term("power", term, numbers=(2,))


def equal(left: Term, right: Term) -> Term:
    return Term("=", left, right)


def negation(formula: Term) -> Term:
    return Term("not", formula)


def every(formulas: Iterable[Term]) -> Term:
    return Term("and", *formulas)


def some(formulas: Iterable[Term]) -> Term:
    return Term("or", *formulas)


def fold(op: str, terms: Sequence[Term]) -> Term:
    """A binary `op` over all of `terms`, as a shallow tree."""
    half = len(terms) // 2
    return Term(op, fold(op, terms[:half]), fold(op, terms[half:])) if half else terms[0]


def from_tree(node: Node, point: Sequence[Term] | Mapping[int, Term]) -> Term:
    """An expression of the case, at `point`."""
    if isinstance(node, Number):
        return number(node.value)
    if isinstance(node, Variable):
        return point[node.index]
    args = [from_tree(argument, point) for argument in node.args]
    if node.op == "+":
        return total(args)
    if node.op in ("min", "max"):
        return fold(node.op, args)
    if node.op != "^":
        return Term(node.op, *args)
    exponent = integer_exponent(node)
    if exponent is None:
        return Term("pow", *args)
    return Term("power", Term("reciprocal", args[0]) if exponent < 0 else args[0], numbers=(abs(exponent),))


def parts_of(*terms: Term) -> Iterator[Term]:
    """Each distinct subterm once."""
    seen, pending = set(), list(terms)
    while pending:
        if (term := pending.pop()) not in seen:
            seen.add(term)
            pending += term.args
            yield term


def is_algebraic(term: Term) -> bool:
    return all(part.op not in TRANSCENDENTAL for part in parts_of(term))


def domain(term: Term) -> list[Term]:
    """The conditions under which `term` is defined."""
    conditions = []
    for part in parts_of(term):
        if part.op in ("log", "sqrt", "pow"):
            exponent = part.args[-1]
            closed = part.op == "sqrt" or (part.op == "pow" and exponent.op == "number" and exponent.numbers[0] > 0)
            conditions.append(Term("<=" if closed else "<", ZERO, part.args[0]))
        elif part.op in ("reciprocal", "tan"):
            divisor = part.args[0] if part.op == "reciprocal" else Term("cos", *part.args)
            conditions.append(negation(equal(divisor, ZERO)))
    return conditions


def substitute(terms: Iterable[Term], replacements: Mapping[Term, Term]) -> list[Term]:
    """All replacements at once, outermost first."""
    done = dict(replacements)

    def visit(term: Term) -> Term:
        args = tuple([(done.get(part) or visit(part)) if part.args else done.get(part, part) for part in term.args])
        new = done[term] = term if args == term.args else _unique(term.op, args, term.label, term.ratios)
        return new

    return [done.get(term) or visit(term) for term in terms]
