"""How long b₀ = eta, bₖ₊₁ = rate·bₖ + c stays under gamma, in floating point."""

import math


def steps_below(eta: float, gamma: float, rate: float, c: float) -> float:
    """The real k at which the sequence reaches gamma: 0 if it starts there, infinite if it never does."""
    if eta >= gamma:
        return 0.0
    first_increase, last_increase = (rate - 1) * eta + c, (rate - 1) * gamma + c
    if first_increase <= 0 or last_increase <= 0:
        return math.inf
    if rate == 1:
        return (gamma - eta) / c
    return math.log1p((rate - 1) * (gamma - eta) / first_increase) / math.log(rate) if rate > 0 else 1.0


def weights_after(steps: float, rate: float) -> tuple[float, float]:
    """(a, b) such that the sequence is at a·eta + b·c after so many steps."""
    exponent = min(steps * math.log(rate), 200)
    return math.exp(exponent), steps if rate == 1 else math.expm1(exponent) / (rate - 1)
