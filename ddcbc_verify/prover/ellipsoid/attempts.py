"""Proofs of `step` for one barrier and controller, at levels that may change from one attempt to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.core.claim import Horizon, reaches
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.numbers import Sparse, brief, rounded
from ddcbc_verify.core.verdict import Verdict
from ddcbc_verify.core.witness import Box, DataWitness, Leaf, ModelWitness, Proof
from ddcbc_verify.numerics.evaluate import features
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.ellipsoid.candidate import WIDER_SLACK, Aim
from ddcbc_verify.prover.ellipsoid.cover import Cover
from ddcbc_verify.prover.ellipsoid.equilibrium import EquilibriumCover, rests_at_center
from ddcbc_verify.prover.ellipsoid.levels import longest_horizon
from ddcbc_verify.prover.ellipsoid.peaks import around_missed_peak
from ddcbc_verify.prover.ellipsoid.step import Step, prove_step
from ddcbc_verify.prover.plant_set import PlantSet

FINEST = 1e-10
"""The least share of gamma that the search for multipliers can tell from 0."""
_CELLS = ((4, 1200), (6, 600), (10, 200), (20, 40))
"""(the size of ζ, the most cells)."""
_MAX_PROGRAMS = 3000
"""With a noisy log, each cell takes linear programs for each entry of A."""


@dataclass(frozen=True)
class Judged:
    proof: Proof
    verdict: Verdict


@dataclass(frozen=True)
class Attempt:
    """A proof that the checker has yet to see, and how to make it again."""

    proof: Proof
    aim: Aim


class Attempts:
    """`base` has eta and the witnesses of the sets. Each proof has `horizon` if its levels allow, else the longest."""

    def __init__(
        self, plant_set: PlantSet, base: Proof, horizon: Horizon | None, judge: Callable[[Proof], Verdict]
    ) -> None:
        self.plant_set, self.base, self.horizon, self.judge = plant_set, base, horizon, judge
        self.most_cells = next((cells for size, cells in _CELLS if base.problem.size <= size), 1)
        self.few_cells = max(self.most_cells // 30, 1)
        if plant_set.admitted and _is_noisy(plant_set, Ellipsoid(base.claim)):
            self.most_cells = min(self.most_cells, max(_MAX_PROGRAMS // plant_set.admitted.identified.plant.size, 1))
            self.few_cells = min(self.few_cells, max(self.most_cells // 8, 1))
        self.failure = "no multipliers were found for the step"
        """Why the last attempt failed."""
        self._unproved_envelope = False
        self._hardest: tuple[Box, ...] = ()
        self._rejected: Proof | None = None

    @cached_property
    def has_equilibrium(self) -> bool:
        return all(rests_at_center(self.base.problem, self.base.claim, plant) for plant in self.plant_set.nominal)

    def least(self, gamma: Fraction, rate: Fraction, aim: Aim) -> Attempt | None:
        """With as small a c as `aim` asks for."""
        if (step := self._step(gamma, rate, Fraction(0), aim, Cover)) is None:
            return None
        digits = 3 + int(np.log10(max(step.c / aim.resolution, 1)))
        return Attempt(self._proof(step, gamma, rate, rounded(gamma * Fraction(max(step.c, 0)), digits, +1)), aim)

    def accepted(self, attempt: Attempt) -> Judged | None:
        """A grid can miss a narrow peak of a term, so envelopes that the checker rejects get a second, wider try."""
        claim, judged = attempt.proof.claim, self._judged(attempt.proof)
        if judged or not self._unproved_envelope:
            return judged
        wider = self.least(claim.gamma, claim.rate, replace(attempt.aim, slack=WIDER_SLACK))
        return self._judged(wider.proof) if wider else None

    def exactly(self, gamma: Fraction, rate: Fraction, c: Fraction, needed: float, cells: int) -> Judged | None:
        """With this very c. `needed` is a share of gamma that c is known to need."""
        share = float(c / gamma)
        room = max(share - needed, 0)
        resolution = float(np.clip(room / 50, FINEST, 1e-4))
        aim = Aim(c=share, resolution=resolution, error_slack=min(Aim.error_slack, room / (share or 1) / 50))
        ways: list[tuple[type[Cover], int]] = [(Cover, 1), *[(EquilibriumCover, 1)] * self.has_equilibrium]
        if cells > 1 and room > FINEST:
            ways.append((Cover, cells))
        elif cells > 1 and self.has_equilibrium:
            ways.append((EquilibriumCover, cells))
        for cover, count in ways:
            for slack in (aim.slack, WIDER_SLACK):
                step = self._step(gamma, rate, c, replace(aim, cells=count, slack=slack), cover)
                for close in self._close_enough(step, share, gamma) if step else ():
                    if judged := self._judged(self._proof(close, gamma, rate, c)):
                        return judged
                if not self._unproved_envelope:
                    break
        return None

    def obstacles(self) -> Iterator[Box]:
        """Where the last attempts failed, and so where a counterexample may be."""
        yield from self._hardest
        if self._rejected and self._unproved_envelope:
            yield from around_missed_peak(self._rejected)

    def _close_enough(self, step: Step, share: float, gamma: Fraction) -> Iterator[Step]:
        """A c at the very optimum needs exact multipliers, which in a claim made by hand are simple numbers."""
        if step.c <= share:
            yield step
            return
        if step.c <= share + 100 * FINEST:
            for denominator in (10, 100, 10_000):
                data, model = (_simplified(part, denominator) for part in (step.witness.data, step.witness.model))
                yield replace(step, witness=replace(step.witness, data=data, model=model))  # type: ignore[arg-type]
        self._fail(f"the best proof found needs c = {brief(gamma * Fraction(step.c))}")

    def _step(self, gamma: Fraction, rate: Fraction, c: Fraction, aim: Aim, cover: type[Cover]) -> Step | None:
        ellipsoid = Ellipsoid(replace(self.base.claim, gamma=gamma, c=c))
        try:
            step = prove_step(self.base.problem, self.plant_set.admitted, ellipsoid, float(rate), None, aim, cover)
        except Undecided as failure:
            self._fail(str(failure))
        except (np.linalg.LinAlgError, OverflowError):
            self._fail("the numbers are too large or too badly conditioned for the search")
        else:
            self._hardest = step.hardest
            return step
        return None

    def _proof(self, step: Step, gamma: Fraction, rate: Fraction, c: Fraction) -> Proof:
        horizon = longest_horizon(self.base.claim.eta, gamma, rate, c)
        if self.horizon is not None and reaches(horizon, self.horizon):
            horizon = self.horizon
        claim = replace(self.base.claim, gamma=gamma, rate=rate, c=c, horizon=horizon)
        return Proof(step.problem, claim, replace(self.base.witness, step=step.witness))

    def _judged(self, proof: Proof) -> Judged | None:
        verdict = self.judge(proof)
        if verdict["step"].status == "proved":
            return Judged(proof, verdict)
        self._fail(verdict["step"].reason, unproved_envelope=verdict["step"].unproved_envelope)
        self._rejected = proof
        return None

    def _fail(self, reason: str, *, unproved_envelope: bool = False) -> None:
        self.failure, self._unproved_envelope = reason, unproved_envelope


def _is_noisy(plant_set: PlantSet, ellipsoid: Ellipsoid) -> bool:
    uncertainty = plant_set.uncertainty(
        np.nan_to_num(features(plant_set.problem, ellipsoid.center + ellipsoid.radii / 2))
    )
    return bool(np.linalg.norm(ellipsoid.root[:, : len(uncertainty)], axis=0) @ uncertainty > 1e-5)


def _simplified(part: DataWitness | ModelWitness | None, denominator: int) -> DataWitness | ModelWitness | None:
    def simple(rows: tuple[Sparse, ...]) -> tuple[Sparse, ...]:
        return tuple(tuple((k, weight.limit_denominator(denominator)) for k, weight in row) for row in rows)

    if part is None or part.cells is None or not isinstance(leaf := part.cells[0], Leaf):
        return part
    level = leaf.level.limit_denominator(denominator)
    return replace(
        part, cells=(replace(leaf, residuals=simple(leaf.residuals), errors=simple(leaf.errors), level=level),)
    )
