"""Is a controller safe? A barrier says yes, and a run that breaks the specification says no."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Claim, Draft, Horizon, reaches
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.pieces import as_pieces
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.numerics.rounding import vector_within
from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.prover.ellipsoid.proofs import checked, complete
from ddcbc_verify.prover.ellipsoid.reshaping import reshaped
from ddcbc_verify.prover.model import decompose
from ddcbc_verify.prover.plant_set import PlantSet
from ddcbc_verify.prover.refutations.runs import find_breach
from ddcbc_verify.synthesis.ellipsoid.fixed import closed_loop_task, fixed_candidates
from ddcbc_verify.synthesis.ellipsoid.setup import Task
from ddcbc_verify.synthesis.ellipsoid.starts import operating_points

_RESHAPED_UP_TO = 6
"""The size of ζ. With more variables, neither samples nor cells cover the ellipsoid."""


class Controller:
    """That of `draft`, to be safe for `horizon`."""

    def __init__(
        self, plant_set: PlantSet, draft: Draft, horizon: Horizon, solver: str, progress: Callable[[str], None]
    ) -> None:
        self.plant_set, self.problem, self.draft = plant_set, plant_set.problem, draft
        self.horizon, self.solver, self.progress = horizon, solver, progress
        self._tried: list[Claim] = []

    @cached_property
    def plain_breach(self) -> Trajectory | None:
        """One that is quickly found, however late it comes."""
        self.progress("running the closed loop")
        return self._find(INFINITE, thorough=False)

    @cached_property
    def breach(self) -> Trajectory | None:
        """One within the horizon."""
        if self.plain_breach and reaches(self.horizon, len(self.plain_breach.points) - 1):
            return self.plain_breach
        self.progress("searching for a run that breaks the specification")
        return self._find(self.horizon, thorough=True)

    def barrier(self) -> Proof | None:
        """The proof with the longest horizon, which the checker has accepted. A breach ends the search."""
        if self.plain_breach and self.breach:
            return None
        best = None
        for task in self._tasks():
            for candidate in fixed_candidates(task, self.draft, self.progress):
                if candidate.aim.cells > 1 and self.breach:
                    return None  # cells take far longer than that search does
                best = self._proved(candidate, best.claim.horizon if best else 0) or best
                if best and best.claim.horizon == INFINITE:
                    return best
            if best and reaches(best.claim.horizon, self.horizon):
                break
        return best

    def reshaped(self, horizon: Horizon) -> Iterator[Claim]:
        """After `barrier` has fallen short: barriers that samples speak for, and that only cells can prove."""
        if self.problem.size > _RESHAPED_UP_TO or not self._tried:
            return
        self.progress("fitting the barrier to sampled steps")
        faces = next(self._tasks()).geometry.faces
        longest = max(self._tried, key=lambda claim: np.inf if claim.horizon == INFINITE else claim.horizon)
        for start in dict.fromkeys([self._tried[0], longest][:: 1 if horizon == INFINITE else -1]):
            with suppress(Undecided, np.linalg.LinAlgError):
                if claim := reshaped(self.plant_set, start, horizon, faces):
                    yield claim

    def _proved(self, candidate: Candidate, known: Horizon) -> Proof | None:
        """Only a proof for longer than `known`."""
        self.progress("proving")
        with suppress(Undecided):
            proof = complete(self.problem, self.plant_set.admitted, candidate)
            self._tried.append(proof.claim)
            if not reaches(known, proof.claim.horizon):
                proof, verdict = checked(self.problem, self.plant_set.admitted, candidate, proof)
                if verdict.status == "proved" and not reaches(known, proof.claim.horizon):
                    return proof
        return None

    def _find(self, horizon: Horizon, *, thorough: bool) -> Trajectory | None:
        """Where the start of an input is left open, each start that makes sense must fail."""
        runs, zero, one, size = [], Fraction(0), Fraction(1), self.problem.size
        for center in self._centers:
            claim = Claim(center, ((zero,) * size,) * size, self.draft.offset, self.draft.K, zero, one, one, zero, 0)
            with suppress(Undecided):
                controller = as_pieces(self.problem, claim).controller
                if run := find_breach(self.plant_set, controller, None, horizon, thorough=thorough):
                    runs.append(run)
                    continue
            return None
        return max(runs, key=lambda run: len(run.points))

    def _tasks(self) -> Iterator[Task]:
        """A barrier for all that the log admits suits a model among them, so the model is a second try."""
        problem, admitted = self.problem, self.plant_set.admitted
        if admitted is not None:
            yield closed_loop_task(problem, admitted, self.draft, self.solver)
        if problem.model is not None:
            model = decompose(problem, problem.model)
            if admitted is None or model[0] or not self.plant_set.explains(model[1]):
                yield closed_loop_task(problem, model, self.draft, self.solver)

    @cached_property
    def _centers(self) -> list[Vector]:
        """The draft's; or else where the closed loop rests, and the middle of the limits."""
        if self.draft.center is not None or not self.problem.free_inputs:
            return [self.draft.center or (Fraction(0),) * self.problem.size]
        task = next(self._tasks())
        free, scale = task.geometry.free, task.geometry.scale
        points = [*operating_points(task)] or [task.geometry.middle]
        return list(dict.fromkeys(vector_within(np.where(free, point, 0), 1e-4 * scale) for point in points))
