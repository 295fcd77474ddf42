"""Contradictions among quadratic facts, by the S-procedure: one semidefinite program in the facts' multipliers.

The variables are of four kinds. A `corner` one, such as the clock, multiplies quadratics and is taken at both its ends.
A `flat` one occurs only linearly, and its range absorbs it. A `faint` one is too small to matter, and is left to the
checker's ranges. The `curved` ones make up the matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from ddcbc_verify.checker.intervals import ZERO
from ddcbc_verify.checker.pieces.rules import peak
from ddcbc_verify.checker.pieces.scope import exactly
from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Loosen, Product, Rule
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import CLOCK, LEVEL
from ddcbc_verify.numerics.cones import Cone, product_at_least
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import vector_within, within
from ddcbc_verify.prover.pieces.ellipsoids import ellipsoid_of
from ddcbc_verify.prover.pieces.frames import Frame, as_floats
from ddcbc_verify.prover.pieces.systems import Answer, Point, System

_MAX_PAIRED = 14
"""Up to this many linear facts are multiplied in all pairs. Of more, only the two ends of each range are."""
_UNDECIDED = 2e-6
"""With less room than this either way, the program is solved again in the scale of its own solution."""
_NEGLIGIBLE_SHARE = 1e-4
_FAINT_EXCESS = 1e-4
_WIDE_CLOUD = 0.1
"""Of the set's own radius."""


@dataclass(frozen=True, eq=False)
class _Column:
    """A product, at each corner: its matrix over (1, s), and its slopes in the flat variables."""

    facts: tuple[str, ...]
    matrices: Array
    slopes: Array
    sign: int = 1
    factor: Poly | None = None

    def times(self, facts: tuple[str, ...], values: Array) -> "_Column":
        scaled = self.matrices * values[:, None, None], self.slopes * values[:, None]
        return _Column((*self.facts, *facts), *scaled, self.sign, self.factor)


@dataclass(frozen=True, eq=False)
class _Summed:
    """The columns of one use of Cauchy–Schwarz: the variable's square, and then a summand for each of `shares`."""

    variable: str
    constant: Fraction
    summands: Sequence[int]
    shares: Array
    size: float
    columns: Sequence[_Column]


def corner_variables(system: System) -> list[str]:
    monomials = [monomial for fact in system.facts.values() for monomial in fact.form]
    return [
        name
        for name in (CLOCK, LEVEL)
        if any(name in monomial and len(monomial) > 1 for monomial in monomials)
        and all(monomial.count(name) <= 1 for monomial in monomials)
        and np.isfinite(system.span(name)).all()
    ]


def without(form: Poly, names: Sequence[str] | set[str]) -> Poly:
    return Poly({monomial: weight for monomial, weight in form.items() if not any(v in names for v in monomial)})


class QuadraticSystem:
    def __init__(self, system: System, faint: set[str]) -> None:
        self.system, self.scope, self.faint = system, system.scope, faint
        self.corners = corner_variables(system)
        self.ends = [
            dict(zip(self.corners, ends, strict=True)) for ends in product(*map(self.scope.span, self.corners))
        ]
        self.forms = {name: self._at_corners(fact.form) for name, fact in system.facts.items()}
        self.forms = {name: forms for name, forms in self.forms.items() if max(form.degree for form in forms) <= 2}
        self.bounds = {name: summands for name in system.variables if (summands := self._summands(name))}
        every = [form for forms in self.forms.values() for form in forms]
        curved = {name for form in every for monomial in form if len(monomial) > 1 for name in monomial}
        curved |= {name for forms in self.bounds.values() for form in forms.values() for name in form.variables}
        curved |= set(self.bounds)
        curved |= {name for name in system.variables if not np.isfinite(system.span(name)).any()}
        sides = [name for name in self.forms if name not in system.goals]
        self.frame = Frame(
            self.scope, sorted(curved), [self.forms[name][0] for name in (*sides, *system.goals) if name in self.forms]
        )
        self.flat = sorted({name for form in every for name in form.variables} - curved)
        low, high = np.array([system.span(name) for name in self.flat]).reshape(-1, 2).T
        # A flat variable is origin + width·s, with s from 0, and up to 1 if it is capped.
        self.capped, self.origin = np.isfinite(low) & np.isfinite(high), np.where(np.isfinite(low), low, high)
        self.width = np.where(self.capped, high - low, np.where(np.isfinite(low), 1, -1) * (np.abs(self.origin) + 1))
        self.saturates = any(name.startswith("gap[") for name in self.forms)
        self.kinks: dict[str, Array] = {}
        """The linear facts that cut through the piece."""
        self.columns, self.sums = [*self._products()], [*self._sums()]

    def _at_corners(self, form: Poly) -> list[Poly]:
        form = without(form, self.faint) if self.faint else form
        return [form.substituted({name: Poly.constant(end) for name, end in ends.items()}.get) for ends in self.ends]

    def _summands(self, name: str) -> dict[int, Poly]:
        """Those of a variable's bound that are worth more than their peaks."""
        if name in self.faint or name not in self.scope.bounds:
            return {}
        summands = enumerate(self.scope.bounds[name].summands, 1)
        forms = {k: without(self.scope.expand(form), self.faint) * gain for k, (gain, form) in summands if gain}
        peaks = {k: peak(self.scope, form) for k, form in forms.items()}
        total = sum((size or ZERO for size in peaks.values()), self.scope.bounds[name].constant)
        kept = [k for k, size in peaks.items() if size is None or float(size) > _NEGLIGIBLE_SHARE * float(total)]
        return {k: forms[k] for k in kept if forms[k].degree == 1}

    def _column(self, facts: tuple[str, ...], matrices: Array, slopes: Array | None = None) -> _Column:
        shape = (len(self.ends), len(self.frame.lift), len(self.frame.lift))
        slopes = np.zeros((len(self.ends), len(self.flat))) if slopes is None else slopes
        return _Column(facts, np.broadcast_to(matrices, shape), slopes)

    def _weighted(self, column: _Column, free: Sequence[str]) -> Iterator[_Column]:
        """With a multiplier of its own at each end of the corner variables that it does not hold."""
        for sides in product(("low", "high"), repeat=len(free)):
            values = np.ones(len(self.ends))
            for name, side in zip(free, sides, strict=True):
                low, high = self.system.span(name)
                at = np.array([float(ends[name] or 0) for ends in self.ends])
                values *= at - low if side == "low" else high - at
            yield column.times(tuple(f"{side}[{name}]" for name, side in zip(free, sides, strict=True)), values)

    def _products(self) -> Iterator[_Column]:
        facts, frame = self.system.facts, self.frame
        lines: dict[str, Array] = {}
        for name, forms in self.forms.items():
            slopes = np.array([[float(form.get((flat,), 0)) for flat in self.flat] for form in forms])
            matrices = np.array([frame.matrix(form) for form in forms])
            matrices[:, 0, 0] += slopes @ self.origin
            columns = [self._column((name,), matrices, slopes * self.width)]
            held = facts[name].form.variables
            if forms[0].degree == 1 and held.isdisjoint([*self.flat, *self.corners]):
                line = frame.vector(forms[0])
                if facts[name].relation != "=":
                    lines[name] = line
                for other in frame.names if facts[name].relation == "=" else ():
                    matrix = self._column((name,), _outer(line, frame.lift[frame.rows[other]]))
                    columns.append(_Column((name,), matrix.matrices, matrix.slopes, 1, Poly({(other,): Fraction(1)})))
            if facts[name].relation == "=":
                columns += [_Column(c.facts, -c.matrices, -c.slopes, -1, c.factor) for c in columns]
            for column in columns:
                yield from self._weighted(column, [corner for corner in self.corners if corner not in held])
        pairs: list[tuple[str, str]] = []
        for name in frame.names:
            ends = [
                f"{side}[{name}]"
                for side, end in zip(("low", "high"), self.scope.ranges.get(name, ()), strict=False)
                if end is not None
            ]
            for end in ends:
                lines[end] = frame.vector(self.scope.fact(end).form)
                yield from self._weighted(
                    self._column((end,), _outer(lines[end], np.eye(len(frame.lift))[0])), self.corners
                )
            pairs += combinations(ends, 2)
        pairs += [
            (name, "high" + name[3:])
            for name in self.forms
            if name[:4] == "low[" and {name, "high" + name[3:]} <= {*lines}
        ]
        paired = [name for name in lines if not name.partition("[")[2].startswith(("w[", "r[", "slip[", "misread["))]
        self.kinks = {name: lines[name] for name in paired if name.startswith(("gap[", "face[", "domain["))}
        if len(paired) <= _MAX_PAIRED:
            pairs += combinations(paired, 2)
        elif len(self.kinks) <= _MAX_PAIRED:
            pairs += combinations(self.kinks, 2)
            pairs += product(self.kinks, [name for name in paired if name.startswith("cut[")][-3 * _MAX_PAIRED :])
        self.kinks |= {name: lines[name] for name in paired if name.startswith("cut[") and self.saturates}
        for pair in dict.fromkeys(pairs):
            yield from self._weighted(self._column(pair, _outer(lines[pair[0]], lines[pair[1]])), self.corners)

    def _sums(self) -> Iterator[_Summed]:
        for name, forms in self.bounds.items():
            constant, summands = self.scope.bounds[name]
            for k, (gain, form) in enumerate(summands, 1):
                constant += gain * (peak(self.scope, form) or ZERO) if k not in forms else 0
            covered = rounded(fraction(constant), 4, +1)
            lines = {k: self.frame.vector(form) for k, form in forms.items()}
            lines |= {0: float(covered) * np.eye(len(self.frame.lift))[0]} if covered else {}
            sizes = np.linalg.norm([*lines.values()], axis=1) + 1e-150
            own, shares = self.frame.lift[self.frame.rows[name]] / sizes.sum(), sizes / sizes.sum()
            squares = [
                share * _outer(line, line) / size**2
                for line, size, share in zip(lines.values(), sizes, shares, strict=True)
            ]
            variants = [
                self._weighted(self._column((), matrix), self.corners) for matrix in (-_outer(own, own), *squares)
            ]
            for columns in zip(*variants, strict=True):
                yield _Summed(name, covered, [*lines], shares, float(sizes.sum()), columns)

    def refute(self) -> Answer:
        columns = [*self.columns, *(column for summed in self.sums for column in summed.columns)]
        if not columns:
            return Answer()
        matrices, slopes = np.array([c.matrices for c in columns]), np.array([c.slopes for c in columns])
        scalings, points = np.array([np.eye(len(self.frame.lift))] * len(self.ends)), list[Point]()
        tangents, across = list[Poly](), None
        for _ in range(3):
            scaled = scalings.transpose(0, 2, 1) @ matrices @ scalings
            if (found := self._solve(scaled, slopes, scalings[:, 0])) is None:
                break
            room, weights, moments = found
            if not points:
                points, tangents = self._points(moments), self._tangents(moments) if room < _UNDECIDED else []
                across = self._across(moments[0]) if room < 0 and len(moments) == 1 else None
            left = -np.tensordot(weights, scaled, 1)
            margin = max(room, 0) / 4 / (scalings[:, 0] ** 2).sum(axis=1).max()
            if room > -_UNDECIDED and (rules := self._accepted(weights, margin, room > 0)):
                return Answer(rules)
            if abs(room) > _UNDECIDED:
                return Answer(points=points, is_clear=room < 0, tangents=tangents, across=across)
            values, vectors = np.linalg.eigh(left)
            if not np.abs(values).max() > 0:
                break
            scalings = scalings @ (vectors * (np.abs(values) / np.abs(values).max()).clip(1e-6)[:, None] ** -0.5)
        return Answer(points=points)

    def _solve(self, matrices: Array, slopes: Array, units: Array) -> tuple[float, Array, list[Array]] | None:
        """The most room t by which −Σ weight·column, less what flat variables can take from it, exceeds t·I."""
        count, corners, size = len(matrices), len(self.ends), matrices.shape[-1]
        norms = np.sqrt((matrices**2).sum(axis=(1, 2, 3)) + (slopes**2).sum(axis=(1, 2)))
        first, groups = len(self.columns), []
        for summed in self.sums:
            groups.append(slice(first, first + len(summed.columns)))
            first = groups[-1].stop
        norms = np.where(norms > 0, norms, 1)
        ones = (units**2).sum(axis=1)
        losses = corners * len(self.flat)
        x = np.eye(2 + count + losses + count - len(self.columns))
        one, room, scaled = x[:, 0], x[:, 1], x[:, 2 : 2 + count]
        weights, loss = scaled / norms, x[:, 2 + count : 2 + count + losses].reshape(len(x), corners, -1)
        helpers, cones = x[:, 2 + count + losses :], []
        for corner in range(corners):
            unit = np.outer(units[corner], units[corner])
            left = -np.tensordot(weights, matrices[:, corner], 1) - np.multiply.outer(room, np.eye(size))
            cones.append(
                Cone("semidefinite", left - np.multiply.outer(loss[:, corner].sum(axis=1) / ones[corner], unit))
            )
        kept = loss * self.capped / ones[:, None] - np.einsum("xc,ckf->xkf", weights, slopes)
        kept -= room[:, None, None] / ones[:, None] * 1e-2
        rows = [scaled, loss.reshape(len(x), -1), kept.reshape(len(x), -1)]
        for summed, group in zip(self.sums, groups, strict=True):
            own, parts = weights[:, group.start] * norms[group.start], weights[:, group][:, 1:] * norms[group.start]
            shares = helpers[:, group.start - len(self.columns) + 1 : group.stop - len(self.columns)]
            cones.append(product_at_least(shares, parts, np.broadcast_to(own[:, None], parts.shape)))
            rows.append((own - shares @ summed.shares)[:, None])
        total = scaled.sum(axis=1)
        rows.append(np.column_stack([total - one, 2 * one - total]))
        found = minimise(-room[1:], [*cones, Cone("nonnegative", np.hstack(rows))], tolerance=1e-9)
        if found is None:
            return None
        moments, (i, j) = [], np.tril_indices(size)
        for dual in found.duals[: corners * len(i)].reshape(corners, -1):
            moments.append(np.zeros((size, size)))
            moments[-1][i, j] = moments[-1][j, i] = dual / np.where(i == j, 1, np.sqrt(2))
        return float(found.x[0]), np.append(1, found.x).clip(0) @ weights, moments

    def _points(self, moments: Sequence[Array]) -> list[Point]:
        """The dual solution is a cloud in which the facts hold on average: its mean, and both ends of its main axis."""
        corner = int(np.argmax([np.trace(matrix) for matrix in moments]))
        matrix = moments[corner] / max(moments[corner][0, 0], 1e-12)
        mean, ends = matrix[0, 1:], {name: float(end or 0) for name, end in self.ends[corner].items()}
        values, vectors = np.linalg.eigh(matrix[1:, 1:] - np.outer(mean, mean))
        axis = vectors[:, -1] * np.sqrt(values.clip(0).sum()) if len(mean) else mean
        return [self.frame.point(s) | ends for s in (mean + axis, mean - axis, mean)]

    def _across(self, moments: Array) -> Poly | None:
        """Where a saturation cuts an ellipsoid, the cloud lies along its rim, which cuts along the axes hardly part."""
        faces = (fact.form for name, fact in self.system.facts.items() if name.startswith("face["))
        names = sorted({name for form in faces if form.degree == 2 for name in form.variables} & {*self.frame.names})
        if not names or not self.saturates:
            return None
        lift, matrix = self.frame.lift[[self.frame.rows[name] for name in names]], moments / max(moments[0, 0], 1e-12)
        whitening = np.linalg.pinv(lift[:, 1:])
        spread = whitening @ lift @ (matrix - np.outer(matrix[0], matrix[0])) @ (whitening @ lift).T
        values, vectors = np.linalg.eigh(spread)
        if not values[-1] > _WIDE_CLOUD**2:
            return None
        slopes = vector_within(vectors[:, -1] @ whitening, 1e-4 / np.linalg.norm(lift[:, 1:], axis=1))
        return Poly.linear(names, slopes) - within(float(np.array(slopes, float) @ lift @ matrix[0]), 1e-3)

    def _tangents(self, moments: Sequence[Array]) -> list[Poly]:
        """Weighted by a linear fact, a true cloud still has its mean in the ellipsoid. Where it has not, a tangent
        times that fact is a generalised sector condition that rules the cloud out."""
        sides = (fact.form for name, fact in self.system.facts.items() if name.startswith("face["))
        ellipsoids = [part for form in sides if (part := ellipsoid_of(self.scope, form)) and part.level > 0]
        found = []
        for line, ellipsoid in product(self.kinks.values() if len(moments) == 1 else (), ellipsoids[:1]):
            weighted = self.frame.lift @ moments[0] @ line
            center, shape = np.array(ellipsoid.center, float), as_floats(ellipsoid.shape / ellipsoid.level)
            offset = weighted[[self.frame.rows[name] for name in ellipsoid.names]] - weighted[0] * center
            length = np.sqrt(abs(offset @ shape @ offset))
            if (excess := (length - weighted[0]) / np.linalg.norm(line) / np.trace(moments[0])) > _FAINT_EXCESS:
                slopes = Poly.linear(ellipsoid.names, [rounded(slope, 9) for slope in shape @ offset / length])
                middle, spread = ellipsoid.support(exactly(slopes))
                reach = float(ellipsoid.level * spread) ** 0.5 * (1 + 1e-5)
                found.append((excess, slopes - within(float(middle) + reach, 1e-6 * reach, +1)))
        return [tangent for _, tangent in sorted(found, key=lambda pair: -pair[0])[:3]]

    def _accepted(self, weights: Array, margin: float, roomy: bool) -> list[Rule] | None:
        """Short multipliers if they will do. Without any room, only simple ratios can be exactly right."""
        sizes = weights[: len(self.columns)] * [np.abs(c.matrices).max() + np.abs(c.slopes).sum() for c in self.columns]
        for digits in (6, 15) if roomy else (0,):
            least = 10.0**-digits * min(margin, 1) if digits else 1e-5
            kept = [k for k, size in enumerate(sizes) if size > least * sizes.max()]
            unit = weights[max(kept, key=sizes.__getitem__)] if kept and not digits else 1.0
            products, lemmas = [], list[Loosen]()
            for k in kept:
                column, ratio = self.columns[k], weights[k] / unit
                products.append(Product(column.sign * rounded(ratio, digits or 4), column.facts, column.factor))
            first = len(self.columns)
            for summed in self.sums if digits else ():
                own, *parts = weights[first : (first := first + len(summed.columns))]
                if own > 0 and min(parts) > 0:
                    shares = summed.shares / parts
                    on_summands = (rounded(shares.sum() / share * (1 + 1e-14), digits, +1) for share in shares)
                    facts = (f"cut[{self.scope.cuts + len(lemmas)}]", *summed.columns[0].facts)
                    lemmas.append(
                        Loosen(
                            summed.variable,
                            summed.constant,
                            tuple(sorted(zip(summed.summands, on_summands, strict=True))),
                        )
                    )
                    products.append(Product(rounded(own / summed.size**2, digits), facts))
            kept_margin = rounded(margin, 1, -1) * bool(digits)
            for more in ([], self._faint_squares(margin)) if self.faint and digits else ([],):
                if rules := self.system.accepted(products + more, kept_margin, self.corners, lemmas):
                    return rules
        return None

    def _faint_squares(self, margin: float) -> list[Product]:
        """For a thin set, whose ranges say little: a share of the margin gives each faint variable a steep square."""
        sizes = {name: max(map(abs, self.system.span(name))) for name in sorted(self.faint)}
        return [
            Product(rounded(margin / len(sizes) / size**2, 2), (f"low[{name}]", f"high[{name}]"))
            for name, size in sizes.items()
            if size > 0
        ]


def _outer(first: Array, second: Array) -> Array:
    return np.asarray(np.outer(first, second) + np.outer(second, first)) / 2
