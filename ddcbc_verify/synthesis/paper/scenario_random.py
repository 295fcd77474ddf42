"""The method `scenario-random`: the scenario program on as many random samples as Theorem 3 asks for.

Its c_a may fail on a share of the state set, so it is only reported. The claim has the c that the prover can show.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.result import Figures
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.synthesis.paper.claims import figure, round_design
from ddcbc_verify.synthesis.paper.frames import Frame
from ddcbc_verify.synthesis.paper.remainder import Domain
from ddcbc_verify.synthesis.paper.scenario import FINAL_ROUNDS, MAX_SIZE, MAX_VALUES, ScenarioCharge
from ddcbc_verify.synthesis.paper.selection import choose
from ddcbc_verify.synthesis.request import Request

_PILOT = 2000
_BATCH, _MAX_DRAWS = 20_000, 20_000_000


def sample_count(size: int, violation: Fraction, confidence: Fraction) -> int:
    """Theorem 3: the least N ≥ (2/ε)·(ln(1/β) + size·(size + 1)/2 + 1)."""
    return math.ceil(2 / violation * Fraction(-math.log(confidence) + size * (size + 1) // 2 + 1))


def draw(domain: Domain, count: int, random: np.random.Generator) -> Array:
    """Independent and uniform, as the theorem needs. In a polytope that takes rejection."""
    points, cut = random.uniform(domain.low, domain.high, (count, len(domain.low))), domain.normals.any(axis=0)
    found = drawn = 0
    while cut.any() and found < count:
        trials = random.uniform(domain.low[cut], domain.high[cut], (_BATCH, int(cut.sum())))
        inside = trials[(trials @ domain.normals[:, cut].T <= domain.limits).all(axis=1)][: count - found]
        points[found : found + len(inside), cut] = inside
        found, drawn = found + len(inside), drawn + _BATCH
        if found < count and drawn * count > _MAX_DRAWS * (found + 10):
            raise InvalidInput(
                f"the state and input sets fill too little of their bounding box to draw {count} uniform samples; "
                "use the method 'lmi'"
            )
    return points


def candidates(request: Request) -> Iterator[Candidate]:
    settings, problem = request.settings, request.problem
    count, most = (
        sample_count(problem.size, settings.violation, settings.confidence),
        MAX_VALUES // len(problem.features),
    )
    if count > most and problem.size <= MAX_SIZE:
        raise InvalidInput(
            f"violation {brief(settings.violation)} needs {brief(count, 7)} samples, more than the limit of {most}; "
            "raise synthesis.violation, or use the method 'lmi'"
        )

    def charge_for(frame: Frame, samples: int = _PILOT, stream: int = 0) -> ScenarioCharge:
        points = draw(frame.remainder.domain, samples, np.random.default_rng([settings.seed, stream]))
        return ScenarioCharge(frame.remainder.at(points), frame.errors)

    # The theorem is about one program that is fixed beforehand, so ϖ and the frame are chosen on other samples.
    if (pilot := choose(request, charge_for, MAX_SIZE)) is None:
        return
    request.progress(f"solving the scenario program on {count} samples")
    charge, varpi = charge_for(pilot.frame, count, 1), pilot.design.varpi
    if (design := pilot.program(charge, request).solve(varpi, FINAL_ROUNDS)) is None:
        request.remarks.append(f"The solver failed on the scenario program with {count} samples.")
        return
    claim = round_design(pilot.frame, design)
    c_a, c = (1 + 1 / varpi) * charge.sampled(claim.barrier), (1 + 1 / varpi) * charge.bound(claim.barrier)
    figures: Figures = {
        "statistical c_a": figure(c_a),
        "statistical horizon": claim.horizon(c),
        "share of the sampled set on which the statistical c_a may fail": float(settings.violation),
        "chance that it fails on more": float(settings.confidence),
        "samples": count,
        "seed": settings.seed,
    }
    if claim.horizon(c) == 0:
        request.remarks.append(f"The statistical c_a, {brief(c, 3)} with noise and model error, leaves no horizon.")
    yield claim.candidate(c, figures, keep=False)
