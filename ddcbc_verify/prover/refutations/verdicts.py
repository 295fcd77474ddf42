"""The results that refutations give."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from ddcbc_verify.core.claim import Duration
from ddcbc_verify.core.numbers import Matrix, Vector, brief
from ddcbc_verify.core.phrases import coordinates, listed, moment
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.prover.plant_set import Plants
from ddcbc_verify.prover.refutations.dead_ends import DeadEnd
from ddcbc_verify.prover.refutations.equilibria import find_rest
from ddcbc_verify.prover.refutations.runs import find_breach


def refuted_loop(
    known: Result, plants: Plants, controller: Controller, period: Fraction | None, horizon: Duration, *, thorough: bool
) -> Result | None:
    """For a given controller, or a plant without inputs. The thorough search is for after the quick one."""
    if run := find_breach(plants, controller, period, horizon, thorough=thorough):
        return broken(known, run)
    if not thorough and (rest := find_rest(plants, controller)):
        problem = plants.problem
        held = f", held by the noise {coordinates(problem.states, rest.noise)}" * any(rest.noise)
        message = (
            f"the target is never reached from {coordinates(problem.names, rest.point)}, "
            f"where {_plant(rest.plant)} stays for ever{held}"
        )
        return _refuted(known, "reach", message, _example(rest.point, rest.noise, rest.plant))
    return None


def broken(known: Result, run: Trajectory) -> Result:
    """For a closed loop that has no barrier, and this run."""
    result = _refuted(known, "horizon", run.breach, _example(run.points[0]))
    return replace(result, message=f"in a run from the initial set, {run.breach}", trajectory=run)


def hopeless(known: Result, problem: Problem, end: DeadEnd) -> Result:
    """The example has 0 for each input that the initial set leaves open, and the noise of the first step."""
    names = problem.names
    resting = {
        name: names[past.variable]
        for name, past in zip(names[len(problem.states) + len(problem.inputs) :], problem.past, strict=False)
    }
    values = end.start | dict(
        zip([signal.name for signal in problem.disturbances], (*end.disturbances, ())[0], strict=False)
    )
    point = tuple(values.get(name, values.get(resting.get(name, name), Fraction(0))) for name in names)
    noise = end.noises[0] if end.noises else (Fraction(0),) * len(problem.states)
    result = _refuted(known, "horizon", _no_way_out(problem, end), _example(point, noise, end.plant))
    advice = "No controller can help: shrink the initial set, or widen the limits of the inputs or the states."
    return replace(result, advice=(advice,))


def _no_way_out(problem: Problem, end: DeadEnd) -> str:
    start = coordinates(list(end.start), list(end.start.values()))
    signals = _signal("noise", problem.states, end.noises, end.period) if any(map(any, end.noises)) else ""
    if end.disturbances:
        signals += _signal(
            "disturbance", [signal.name for signal in problem.disturbances], end.disturbances, end.period
        )
    return (
        f"no controller can meet the specification: from {start}, {_plant(end.plant)} breaks it by {moment(end.end)}, "
        f"whatever the inputs within their limits{signals}"
    )


def _signal(noun: str, names: Sequence[str], rows: Sequence[Vector], period: Fraction | None) -> str:
    if len(set(rows)) == 1:
        return f", under the steady {noun} {coordinates(names, rows[0])}"
    columns = zip(names, zip(*rows, strict=True), strict=True)
    series = listed([f"{name} = ({listed([brief(value) for value in values])})" for name, values in columns], 4)
    return f", under the {noun} {series}" + (f", each held for {brief(period)}" if period else "")


def _plant(plant: Matrix | None) -> str:
    return "the model" if plant is None else "a plant that the log admits"


def _example(point: Vector, noise: Vector | None = None, plant: Matrix | None = None) -> Counterexample:
    """No barrier is in play, so the point has no two sides to show."""
    return Counterexample(point, Fraction(0), Fraction(0), noise, plant)


def _refuted(known: Result, name: str, reason: str, example: Counterexample) -> Result:
    refuted = Obligation(name, "refuted", reason, counterexample=example)
    others = (Obligation(part.name, "undecided", "there is no barrier") for part in known.obligations)
    parts = tuple(refuted if part.name == name else part for part in others)
    return replace(known, verdict="refuted", message=reason, obligations=parts, horizon=None, advice=())
