"""The results that refutations give."""

from dataclasses import replace
from fractions import Fraction

from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.core.verdict import Counterexample, Obligation


def broken(known: Result, run: Trajectory) -> Result:
    """For a closed loop that has no barrier, and this run."""
    # No barrier is in play, so the start has no two sides to show.
    refuted = Obligation(
        "horizon", "refuted", run.breach, counterexample=Counterexample(run.points[0], Fraction(0), Fraction(0))
    )
    parts = (
        refuted if part.name == refuted.name else Obligation(part.name, "undecided", "there is no barrier")
        for part in known.obligations
    )
    known = replace(known, obligations=tuple(parts), horizon=None, advice=(), trajectory=run)
    return replace(known, verdict="refuted", message=f"in a run from the initial set, {run.breach}")
