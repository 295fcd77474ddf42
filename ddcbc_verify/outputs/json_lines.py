"""One result as one line of JSON. Every field is always there, null where it does not apply."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any

from ddcbc_verify.core.claim import Duration
from ddcbc_verify.core.numbers import Matrix, Vector, brief, format_number
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.outputs import wording
from ddcbc_verify.outputs.assumptions import assumptions, period_of
from ddcbc_verify.outputs.formulas import memory_equations


def render(result: Result, file: Path | None = None) -> str:
    return json.dumps(as_json(result, file), allow_nan=False)


def as_json(result: Result, file: Path | None = None) -> dict[str, Any]:
    problem, claim = result.problem, wording.stated_claim(result)
    names, states = (problem.names, problem.states) if problem else ((), ())
    return {
        "name": result.name or None,
        "verdict": result.verdict,
        "horizon": _time(result.horizon),
        "reach": _time(wording.reach_time(result)),
        "period": _time(period_of(result)),
        "may_leave_domain": wording.may_leave_domain(result),
        "certificate": result.certificate and str(result.certificate),
        "message": result.message,
        "obligations": [_obligation(obligation, names, states, claim is not None) for obligation in result.obligations],
        "file": file and str(file),
        "exit_code": result.exit_code,
        "method": result.method,
        "runs": result.runs if problem and problem.data else None,
        "steps": problem and problem.data and problem.data.steps,
        "spare_steps": problem and problem.spare_steps,
        "levels": result.claim and {key: _number(getattr(claim, key)) for key in ("eta", "gamma", "rate", "c")},
        "pieces": claim and (len(result.piecewise.claim.pieces) if result.piecewise else 1),
        "controller": problem and claim and wording.controller_equations(problem, claim),
        "memory": result.piecewise and memory_equations(result.piecewise.problem, result.piecewise.claim.controller),
        "start": problem and claim and _numbers(wording.start_values(problem, claim)),
        "noise": _named(states, problem.noise) if problem and not problem.rms else None,
        "rms": _rms(problem) if problem and problem.rms else None,
        "assumptions": assumptions(result),
        "trajectory": problem and result.trajectory and _trajectory(result.trajectory, problem),
        "figures": wording.plain_figures(result),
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


def _trajectory(trajectory: Trajectory, problem: Problem) -> dict[str, Any]:
    names, states = problem.names, problem.states
    return {
        "breach": trajectory.breach,
        "step": len(trajectory.points) - 1,
        "times": [*map(_number, trajectory.times)] or None,
        "memory": {name: [*map(_number, values)] for name, values in trajectory.memory.items()} or None,
        "slips": [_named(problem.inputs, slip) for slip in trajectory.slips] or None,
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


def _rms(problem: Problem) -> dict[str, dict[str, float | str]]:
    return {state: _numbers(asdict(rms)) for state, rms in zip(problem.states, problem.rms, strict=True)}


def _time(time: Duration | None) -> int | float | str | None:
    return _number(time) if isinstance(time, Fraction) else time


def _numbers(values: Mapping[str, Fraction]) -> dict[str, float | str]:
    return {name: _number(value) for name, value in values.items()}


def _named(names: Sequence[str], values: Vector) -> dict[str, float | str]:
    return dict(zip(names, map(_number, values), strict=True))


def _number(value: Fraction) -> float | str:
    try:
        return float(value)
    except OverflowError:
        return brief(value, 17)
