"""What a verdict takes for granted, in plain words."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from ddcbc_verify.core.numbers import brief, format_number
from ddcbc_verify.core.phrases import MOST_LISTED, listed
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.formulas import Notation


def assumptions(result: Result) -> tuple[str, ...]:
    """One sentence or two for each. Those about the controller need a claim."""
    problem = result.problem
    if problem is None:
        return ()
    controller = result.piecewise.claim.controller if result.piecewise else None
    if result.claim is not None:  # only its timing matters here, and `result.pieces` would multiply B out
        controller = Controller(first=result.claim.center[len(problem.states) :], delayed=True)
    return (
        *_plant(problem),
        *_reading(result, problem),
        *_past(problem),
        _noise(problem, result.noise_from_rounding),
        *_signals(problem),
        *_time(problem, period_of(result)),
        *(_controller(problem, controller) if controller and result.piecewise else ()),
        *(_timing(problem, controller) if controller else ()),
    )


def period_of(result: Result) -> Fraction | None:
    """How long each input is held, if that is settled."""
    if result.piecewise is not None:
        return result.piecewise.claim.period
    return result.problem.period if result.problem and result.problem.is_sampled else None


def shared(names: Sequence[str], values: Iterable[Fraction], each: str) -> str:
    """Exact, with the names that share a value taken together; or, of many values, their range."""
    groups: dict[Fraction, list[str]] = {}
    for name, value in zip(names, values, strict=True):
        groups.setdefault(value, []).append(name)
    if len(groups) == 1:
        return f"{format_number(*groups)} in {f'each {each}' if names[1:] else names[0]}"
    if len(groups) > 2 and len(names) > MOST_LISTED:
        return f"each {each}'s own bound, from {brief(min(groups))} to {brief(max(groups))}"
    return "; ".join(f"{format_number(value)} in {listed(group)}" for value, group in groups.items())


def _plant(problem: Problem) -> Iterator[str]:
    if problem.data is None:
        yield "The model describes the plant."
        return
    known = [name for name, equation in zip(problem.states, problem.equations, strict=False) if equation]
    if known:
        whose = "" if len(known) == len(problem.states) else f" of {listed(known)}"
        yield f"The equations{whose} have the form that the case gives, and their parameters are constant."
        text = Notation([parameter.name for parameter in problem.parameters])
        bounds = [text.bounded(i, p.bounds) for i, p in enumerate(problem.parameters) if p.bounds != (None, None)]
        if bounds:
            yield f"The parameters keep their bounds: {listed(bounds)}."
    if len(known) < len(problem.states):
        kinds = ("inputs", problem.inputs), ("past values", problem.past), ("disturbances", problem.disturbances)
        signals = ", ".join(["states", *(kind for kind, present in kinds if present)])
        what = "derivative" if problem.continuous else "next state"
        whose = "the dynamics of the other states" if known else "the dynamics"
        yield f"The dictionary spans {whose}: the {what} is linear in the {signals} and terms."


def _reading(result: Result, problem: Problem) -> Iterator[str]:
    if problem.data is None:
        return
    if result.shift:
        yield f"The shift ({result.shift}) only undoes how the log was recorded: the running loop has no such delay."
    if result.every > 1 and not problem.continuous:
        acts = "the controller runs once in each, and " * bool(problem.inputs)
        yield f"A step is {result.every} rows of the log: {acts}nothing is claimed of the rows between."
    if problem.data.averaged:
        yield "An input that varied within a logged step acted as its mean over that step would have."


def _past(problem: Problem) -> Iterator[str]:
    if not problem.past:
        return
    names = problem.names[len(problem.states) + len(problem.inputs) :][: len(problem.past)]
    named = [region.named(problem.names) for region in problem.initial_sets]
    resting = [name for name in names if any(name not in each for each in named)]
    given = [name for name in names if any(name in each for each in named)]
    yield f"The plant remembers no more than the past values {listed(names)}."
    if resting and not given:
        yield "The plant starts at rest: each past value equals its present value."
    elif resting:
        yield f"Where the initial set does not bound {listed(resting)}, each starts at rest, at its present value."
    if given:
        yield f"At the start, the controller is given the true {listed(given)}, which the initial set bounds."


def _noise(problem: Problem, from_rounding: bool) -> str:
    states = problem.states
    if problem.rms:
        logged, running = (
            shared(states, (getattr(r, key) for r in problem.rms), "state") for key in ("log", "running")
        )
        lengths = sorted({rms.memory for rms in problem.rms})
        memory = " to ".join(dict.fromkeys(map(format_number, (lengths[0], lengths[-1]))))
        past = f"The rms of the steps' errors over the log is at most {logged}. " if problem.data else ""
        return (
            f"{past}In future, the running rms of the errors, with a memory of {memory} steps and starting from 0, "
            f"never passes {running}."
        )
    bound = shared(states, problem.noise, "state")
    noise = f"The error of each {'derivative' if problem.continuous else 'step'} is at most {bound}"
    if problem.data is None:
        return f"{noise}." if any(problem.noise) else "There is no noise."
    rounding = " The case gives no noise bound, so this covers rounding alone." if from_rounding else ""
    return f"{noise}, in future as in the log.{rounding}"


def _signals(problem: Problem) -> Iterator[str]:
    if problem.data and problem.data.quotients:
        yield "Difference quotients stand in for the log's derivatives, so the noise bound must cover their error too."
    if problem.disturbances:
        ranges = [f"{d.name} in [{format_number(d.low)}, {format_number(d.high)}]" for d in problem.disturbances]
        yield f"Disturbances may do anything within their range, unseen by the controller: {listed(ranges)}."
    if any(problem.tolerance):
        bound = shared(problem.inputs, problem.tolerance, "input")
        held = " It is constant over each period." * problem.continuous
        logged = " In the log, the noise bound covers that difference." * (problem.data is not None)
        yield f"The input that is applied differs from the one commanded by at most {bound}.{held}{logged}"
    if not problem.inputs:
        yield "The plant has no inputs: it is verified as it is, without a controller."


def _time(problem: Problem, period: Fraction | None) -> Iterator[str]:
    if not problem.continuous:
        yield f"The claim is about the {'logged ' if problem.data else ''}state at the sampled instants."
    elif problem.inputs:
        length = "one period" if period is None else f"a period of exactly {format_number(period)}"
        yield f"Each input is held for {length}. The claim covers all times, between the samples too."
    else:
        yield "The claim covers all times."


def _controller(problem: Problem, controller: Controller) -> Iterator[str]:
    names = (*problem.inputs, *(cell.name for cell in controller.memory))
    bounds = (*controller.rounding, *(cell.rounding for cell in controller.memory))
    if any(bounds):
        yield f"The rounding error of the controller's code is at most {shared(names, bounds, 'result')}."
    elif names:
        yield "The controller is computed without rounding error."
    if problem.input_set.faces or problem.input_set.curved:
        yield "An input may rest on its limit."
    if problem.input_set.faces and any(controller.rounding) and not controller.delayed:
        inwards = ", moved inwards by the tolerance" * any(problem.tolerance)
        yield f"The code cuts each command to the input's bounds{inwards}, so that rounding cannot take it past them."


def _timing(problem: Problem, controller: Controller) -> Iterator[str]:
    if not problem.inputs:
        return
    moment = "at the sample" if problem.continuous else "in the step"
    when = (
        "one step after the state was measured" if controller.delayed else f"at once, {moment} that measured the state"
    )
    if controller.first is None:
        named = set().union(*(region.named(problem.names) for region in problem.initial_sets))
        unheeded = "" if named.isdisjoint(problem.inputs) else ", whatever the initial set says of it"
        yield f"The law is applied {when}. It gives the first input too{unheeded}."
    else:
        first = "any that the initial set allows"
        if open_inputs := first_inputs(problem, controller):
            fixed = len(open_inputs) == len(problem.inputs) and not problem.further_initial_sets
            first = "its start value" if fixed else f"{first}, or its start value where that set leaves it open"
        yield f"The law is applied {when}. The first input is {first}."


def first_inputs(problem: Problem, controller: Controller) -> dict[str, Fraction]:
    """The inputs that an initial set leaves open, with the value at which each must then start."""
    named = set.intersection(*(region.named(problem.names) for region in problem.initial_sets))
    return {name: at for name, at in zip(problem.inputs, controller.first or (), strict=False) if name not in named}
