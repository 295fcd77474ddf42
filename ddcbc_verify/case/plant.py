"""What a case says of the plant: its variables, its equations and its noise."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ddcbc_verify.case.domains import undefined_start
from ddcbc_verify.case.entry import Entry
from ddcbc_verify.case.variables import Variables
from ddcbc_verify.core.equations import Parameter, equation_row
from ddcbc_verify.core.errors import excerpt, listed
from ddcbc_verify.core.expressions import Expression, positions_of
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.problem import MAX_TERMS, Problem, Rms, check_names

RMS_KEYS = ("log", "running", "memory")
TIMES = ("discrete", "continuous")

_ABSENT = Entry("")


def read_plant(fields: Mapping[str, Entry], variables: Variables, *, has_log: bool) -> dict[str, Any]:
    """The fields of a `Problem`, apart from its sets and its data."""
    terms = fields.get("dictionary", _ABSENT).items()
    if len(terms) > MAX_TERMS:
        raise fields["dictionary"].error(f"more terms than the limit of {MAX_TERMS}")
    model = _for_each(fields["model"], variables.states, "state") if "model" in fields else []
    return {
        "states": variables.states,
        "inputs": variables.inputs,
        "past": variables.past,
        "disturbances": variables.disturbances,
        "dictionary": tuple(term.expression(variables.positions) for term in terms),
        "model": tuple(entry.expression(variables.positions) for entry in model) or None,
        "tolerance": _tolerance(fields.get("tolerance", _ABSENT), variables.inputs),
        **_equations(fields, variables, has_log),
        **_noise(fields, variables.states, has_log),
        **_time(fields, variables),
    }


def check_defined(fields: Mapping[str, Entry], problem: Problem) -> None:
    """Refuses an expression that is plainly undefined where the plant may start."""
    written = list(zip(fields.get("dictionary", _ABSENT).items(), problem.dictionary, strict=True))
    if problem.model:
        written += zip(_for_each(fields["model"], problem.states, "state"), problem.model, strict=True)
    written += ((fields["equations"], equation) for equation in problem.equations if equation)
    for entry, expression in written:
        if reason := undefined_start(expression.tree, problem):
            raise entry.error(f"{excerpt(expression.text)} is undefined on part of sets.initial: {reason}")


def _for_each(entry: Entry, names: Sequence[str], kind: str) -> list[Entry]:
    """One entry for each of `names`, given by name or in order."""
    if not entry.is_mapping:
        if len(entry.items()) != len(names):
            raise entry.error(f"expected one entry for each of the {len(names)} {kind}s, not {len(entry.items())}")
        return entry.items()
    given = entry.by_name(names, kind)
    for name in names:
        if name not in given:
            raise entry.error(f"the {kind} {name} is missing")
    return [given[name] for name in names]


def _numbers(entry: Entry, names: Sequence[str], kind: str, read: Callable[[Entry], Fraction]) -> Vector:
    """One number for all of `names`, or one for each."""
    if entry.is_list or entry.is_mapping:
        return tuple(map(read, _for_each(entry, names, kind)))
    return (read(entry),) * len(names)


def _bound(entry: Entry) -> Fraction:
    if (value := entry.number()) < 0:
        raise entry.error("a bound cannot be negative")
    return value


def _equations(fields: Mapping[str, Entry], variables: Variables, has_log: bool) -> dict[str, Any]:
    section, states, size = fields.get("equations", _ABSENT), variables.states, len(variables.names)
    parameters = _parameters(fields.get("parameters", _ABSENT), variables)
    positions = positions_of((*variables.names, *(parameter.name for parameter in parameters)))
    if section.is_mapping or section.is_null:
        given = section.by_name(states, "state")
    else:
        given = dict(zip(states, _for_each(section, states, "state"), strict=True))
    if given and not has_log:
        raise section.error("these need 'data' to find their parameters; a plant that is fully known is a 'model'")
    equations: dict[str, Expression] = {}
    for state, entry in given.items():
        equations[state] = entry.expression(positions)
        with entry.blamed():
            equation_row(equations[state], size, parameters)
    used = {index for equation in equations.values() for index in equation.variables}
    if unused := [parameter.name for index, parameter in enumerate(parameters, size) if index not in used]:
        raise fields["parameters"].error(f"no entry of 'equations' uses {listed(unused)}")
    if len(equations) == len(states) and fields.get("dictionary", _ABSENT).items():
        fields["dictionary"].notice("every state has an equation, so these terms are no part of the plant")
    return {"parameters": parameters, "equations": tuple(map(equations.get, states)) if equations else ()}


def _parameters(entry: Entry, variables: Variables) -> tuple[Parameter, ...]:
    names = entry.names()
    with entry.blamed():
        check_names(variables.states, variables.signals[len(variables.states) :], names)
    ranges = entry.by_name(names, "parameter") if entry.is_mapping else {}
    return tuple(
        Parameter(name) if ranges.get(name, _ABSENT).is_null else Parameter(name, ranges[name].range())
        for name in names
    )


def _noise(fields: Mapping[str, Entry], states: Sequence[str], has_log: bool) -> dict[str, Any]:
    noise = _numbers(fields.get("noise", Entry("0")), states, "state", _bound)
    if "rms" not in fields:
        return {"noise": noise}
    if "noise" in fields:
        raise fields["rms"].error("give either 'noise', which bounds the peak, or 'rms', and not both")
    given = fields["rms"].fields(RMS_KEYS, required=RMS_KEYS if has_log else ("running", "memory"))
    log = _numbers(given.get("log", given["running"]), states, "state", _bound)
    running = _numbers(given["running"], states, "state", _bound)
    memory = _numbers(given["memory"], states, "state", Entry.number)
    if min(memory) < 1:
        raise given["memory"].error("expected a number of steps, which is at least 1")
    return {"noise": noise, "rms": tuple(map(Rms, log, running, memory))}


def _tolerance(entry: Entry, inputs: Sequence[str]) -> Vector:
    if entry.is_null:
        return ()
    if not inputs:
        raise entry.error("the plant has no 'inputs'")
    if entry.is_mapping:
        given = entry.by_name(inputs, "input")
        bounds = tuple(_bound(given[name]) if name in given else Fraction(0) for name in inputs)
    else:
        bounds = _numbers(entry, inputs, "input", _bound)
    return bounds if any(bounds) else ()


def _time(fields: Mapping[str, Entry], variables: Variables) -> dict[str, Any]:
    if "time" not in fields or fields["time"].choice(TIMES) == "discrete":
        if "period" in fields:
            raise fields["period"].error("has a meaning only with 'time: continuous'; otherwise time counts steps")
        return {}
    if variables.past:
        raise fields["past"].error("past values are whole steps old, so they have no meaning in continuous time")
    if "rms" in fields:
        raise fields["rms"].error("counts steps, so it has no meaning in continuous time; give 'noise'")
    return {"continuous": True, "period": fields["period"].positive() if "period" in fields else None}
