"""Encloses the solutions of x' = f(x, held) + w from a point, by validated Taylor steps.

Let cₖ(x) be the k-th Taylor coefficient of the solution through x. If Σ cₖ(x₀)·tᵏ + cₚ(B)·tᵖ, summed over k < p, stays
in the interior of the box B for t from 0 to h, then every solution exists that long, and by Lagrange's remainder lies
in that polynomial. Across a kink, p is 1, for which f need only be continuous.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from flint import arb, arb_poly, arb_series, ctx, fmpq

from ddcbc_verify.checker.intervals import Undefined
from ddcbc_verify.prover.refutations.balls import Function, Value

_MOST_WORK = 200_000
"""In coefficients of series, over the life of one `Flow`: a few seconds."""
_HALVINGS = 400


class Flow:
    """`allowed` tells whether a box of states is surely in the domain. `scales` are typical sizes of the states."""

    def __init__(
        self, plant: Sequence[Function], allowed: Callable[[Sequence[Value]], bool], scales: Sequence[float]
    ) -> None:
        self._plant, self._allowed, self._scales = plant, allowed, scales
        self._work, self._step = 0, fmpq(0)

    def path(self, point: Sequence[Value], noise: Sequence[fmpq], times: Sequence[fmpq]) -> Iterator[list[Value]]:
        """The states at rising `times` after 0. Raises `Undefined` where they cannot be followed within the domain."""
        states, held = [arb(value) for value in point[: len(noise)]], list(point[len(noise) :])

        def slope(values: Sequence[Value]) -> list[Value]:
            whole = [*values, *held]
            return [row(whole) + w for row, w in zip(self._plant, noise, strict=True)]

        now, due = fmpq(0), list(reversed(times))
        while due:
            step, curves = self._piece(slope, states, times[-1] - now)
            while due and due[-1] <= now + step:
                elapsed = arb(due.pop() - now)
                yield [curve(elapsed) for curve in curves]
            now, states = now + step, [curve(arb(step)) for curve in curves]

    def _piece(self, slope: Function, states: list[arb], most: fmpq) -> tuple[fmpq, list[arb_poly]]:
        """A step of at most `most`, and polynomials in time that hold the solutions during it."""
        order, tolerance = ctx.prec // 8, arb(2) ** -(ctx.prec // 2)
        heads = {1: [[value] for value in states]}
        with suppress(Undefined):
            heads = {order: self._series(slope, states, order - 1), **heads}
        step = 2 * self._step or most
        for _ in range(_HALVINGS):
            taken = min(step, most)
            for head in heads.values():
                with suppress(Undefined):
                    if curves := self._enclosure(slope, head, taken, tolerance):
                        self._step = taken if taken == step else max(taken, self._step)
                        return taken, curves
            if self._work > _MOST_WORK:
                break
            step = taken / 2
        raise Undefined("the solution cannot be followed")

    def _enclosure(self, slope: Function, heads: list[list[arb]], step: fmpq, tolerance: arb) -> list[arb_poly] | None:
        order, span = len(heads[0]), arb(0).union(arb(step))
        sizes = [abs(head[0].mid()) + scale for head, scale in zip(heads, self._scales, strict=True)]
        room = [max(size * tolerance, head[0].rad() / 100) for head, size in zip(heads, sizes, strict=True)]
        last = arb(step) ** (order - 1)
        if self._work > _MOST_WORK or (
            order > 1 and any(abs(head[-1]) * last > most for head, most in zip(heads, room, strict=True))
        ):
            return None
        box = [arb_poly(head)(span) for head in heads]
        for _ in range(3):
            box = [arb(part.mid(), part.rad() * 1.1 + most) for part, most in zip(box, room, strict=True)]
            tails = [terms[-1] for terms in self._series(slope, box, order)]
            if not all(tail.rad() * last * step <= most for tail, most in zip(tails, room, strict=True)):
                return None
            curves = [arb_poly([*head, tail]) for head, tail in zip(heads, tails, strict=True)]
            tube = [curve(span) for curve in curves]
            if all(outer.contains_interior(inner) for outer, inner in zip(box, tube, strict=True)):
                return curves if self._allowed(tube) else None
            box = tube
        return None

    def _series(self, slope: Function, states: list[arb], order: int) -> list[list[arb]]:
        """The coefficients up to `order` of the solutions through `states`. Each round of Picard's gives one more."""
        self._work += len(states) * order * max(1, ctx.prec // 128) ** 2
        terms = [[value, arb(rate)] for value, rate in zip(states, slope(states), strict=True)]
        cap, ctx.cap = ctx.cap, order + 1
        try:
            for k in range(1, order):
                rates: list[Any] = slope([arb_series(known, prec=k + 1) for known in terms])
                for known, rate in zip(terms, rates, strict=True):
                    if isinstance(rate, arb_series) and rate.prec <= k:
                        raise Undefined("a series has lost a term")
                    known.append(rate[k] / (k + 1) if isinstance(rate, arb_series) else arb(0))
        finally:
            ctx.cap = cap
        return terms
