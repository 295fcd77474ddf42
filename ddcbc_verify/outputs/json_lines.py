"""One result as one line of JSON. Every field is always there, null where it does not apply."""

import json
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from ddcbc_verify.core.numbers import Matrix, Vector, brief, format_number
from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.outputs.wording import assumptions, controller_equations, plain_figures, start_values


def render(result: Result, file: Path | None = None) -> str:
    return json.dumps(as_json(result, file), allow_nan=False)


def as_json(result: Result, file: Path | None = None) -> dict[str, Any]:
    problem, claim = result.problem, result.claim
    names, states = (problem.names, problem.states) if problem else ((), ())
    return {
        "name": result.name or None,
        "verdict": result.verdict,
        "horizon": result.horizon,
        "certificate": result.certificate and str(result.certificate),
        "message": result.message,
        "obligations": [_obligation(obligation, names, states, claim is not None) for obligation in result.obligations],
        "file": file and str(file),
        "exit_code": result.exit_code,
        "method": result.method,
        "levels": claim and {level: _number(getattr(claim, level)) for level in ("eta", "gamma", "rate", "c")},
        "controller": problem and claim and controller_equations(problem, claim),
        "start": problem and claim and {name: _number(value) for name, value in start_values(problem, claim).items()},
        "noise": problem and _named(states, problem.noise),
        "assumptions": assumptions(result),
        "trajectory": result.trajectory and _trajectory(result.trajectory, names, states),
        "figures": plain_figures(result),
        "notices": result.notices,
        "advice": result.advice,
        "digest": result.digest,
        "fingerprint": result.fingerprint,
        "signer": result.signer,
        "signature": result.signature,
    }


def _obligation(obligation: Obligation, names: Sequence[str], states: Sequence[str], has_claim: bool) -> dict[str, Any]:
    example = obligation.counterexample
    return {
        "name": obligation.name,
        "status": obligation.status,
        "proved_by": obligation.proved_by,
        "counterexample": example and _named(names, example.point),
        "reason": obligation.reason,
        "evidence": example and _evidence(example, names, states, has_claim),
    }


def _evidence(example: Counterexample, names: Sequence[str], states: Sequence[str], has_claim: bool) -> dict[str, Any]:
    return {
        "left": _number(example.left) if has_claim else None,
        "right": _number(example.right) if has_claim else None,
        **_circumstances(example.point, example.noise, example.plant, names, states),
    }


def _trajectory(trajectory: Trajectory, names: Sequence[str], states: Sequence[str]) -> dict[str, Any]:
    return {
        "breach": trajectory.breach,
        "step": len(trajectory.points) - 1,
        "points": [_named(names, point) for point in trajectory.points],
        **_circumstances(trajectory.points[0], trajectory.noise, trajectory.plant, names, states),
        "noises": [dict(zip(states, map(format_number, noise), strict=True)) for noise in trajectory.noises] or None,
    }


def _circumstances(
    point: Vector, noise: Vector | None, plant: Matrix | None, names: Sequence[str], states: Sequence[str]
) -> dict[str, Any]:
    """As doubles for convenience, and as text under `exact`, since rounding can undo a counterexample."""
    return {
        "noise": noise and _named(states, noise),
        "plant": plant and [list(map(_number, row)) for row in plant],
        "exact": {
            "point": dict(zip(names, map(format_number, point), strict=True)),
            "noise": noise and dict(zip(states, map(format_number, noise), strict=True)),
            "plant": plant and [list(map(format_number, row)) for row in plant],
        },
    }


def _named(names: Sequence[str], values: Vector) -> dict[str, float | str]:
    return dict(zip(names, map(_number, values), strict=True))


def _number(value: Fraction) -> float | str:
    try:
        return float(value)
    except OverflowError:
        return brief(value, 17)
