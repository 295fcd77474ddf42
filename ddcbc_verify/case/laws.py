"""A controller that the user already has: as `law` and `memory`, in a certificate, or from python-control."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from ddcbc_verify.case.entry import Entry, entry_of
from ddcbc_verify.certificate.format import decode
from ddcbc_verify.core.claim import Duration
from ddcbc_verify.core.errors import listed
from ddcbc_verify.core.expressions import positions_of
from ddcbc_verify.core.pieces import Controller, Memory, as_pieces
from ddcbc_verify.core.problem import Problem, check_names

MEMORY_KEYS = ("start", "next")


@dataclass(frozen=True)
class LawDraft:
    """A controller whose barrier is left for the prover to find, as is a horizon of `None`.

    Only one from a certificate can be delayed, or bring the `period` that a case in continuous time leaves open.
    """

    controller: Controller
    horizon: Duration | None = None
    notices: tuple[str, ...] = field(default=(), compare=False)
    period: Fraction | None = None


def read_law(fields: Mapping[str, Entry], problem: Problem) -> LawDraft:
    section, cells = fields["law"], fields.get("memory", Entry(""))
    if not problem.inputs:
        raise section.error("the case has no 'inputs', so there is nothing for a law to set")
    with cells.blamed():
        check_names(problem.states, (*problem.inputs, *(signal.name for signal in problem.disturbances)), cells.names())
    positions = positions_of(problem.names + cells.names())
    given = section.by_name(problem.inputs, "input")
    if missing := [name for name in problem.inputs if name not in given]:
        raise section.error(f"give a law for {listed(missing)} too")
    law = tuple(given[name].expression(positions) for name in problem.inputs)
    memory = []
    for name, cell in cells.by_name(cells.names(), "name").items():
        keys = cell.fields(MEMORY_KEYS, required=MEMORY_KEYS)
        memory.append(Memory(name, keys["start"].number(), keys["next"].expression(positions)))
    controller = Controller(law, (Fraction(0),) * len(law), tuple(memory))
    with section.blamed():
        controller.check_shape(problem)
    horizon = fields["horizon"].duration(continuous=problem.continuous) if "horizon" in fields else None
    return LawDraft(controller, horizon, section.reported())


def certified_law(text: str, source: str, problem: Problem) -> LawDraft:
    """The controller and horizon of a certificate, for a case with the same variables."""
    root = Entry("", source)
    with root.blamed():
        proof = decode(text.encode()).proof
    claim, old = as_pieces(proof.problem, proof.claim), proof.problem
    if (old.states, old.inputs, old.names) != (problem.states, problem.inputs, problem.names):
        raise root.error(f"is about the variables {listed(old.names)}; for others, write its controller as a 'law'")
    if old.continuous != problem.continuous:
        raise root.error(f"is in {'continuous' if old.continuous else 'discrete'} time, and the case is not")
    if claim.period and problem.period not in (None, claim.period):
        raise root.error(f"its period of {float(claim.period):g} is not the case's")
    with root.blamed():
        claim.controller.check_shape(problem)
    root.notice("its controller and horizon are checked with a new barrier; 'audit' checks the certificate's own")
    return LawDraft(claim.controller, claim.horizon, root.reported(), claim.period)


def is_system(source: object) -> bool:
    """Told without importing python-control, which is optional."""
    return hasattr(source, "input_labels") and hasattr(source, "dt")


def system_as_claim(system: Any, problem: Problem) -> Entry:
    """The claim that says u = system(x), with the system's own states as memory that starts at 0."""
    root = Entry("", path="the python-control system")
    realised = _state_space(system, root)
    _check_sampling(realised, problem, root)
    reads = _signals(system.input_labels, problem.states, "input", "state", root)
    writes = _signals(system.output_labels, problem.inputs, "output", "input", root)
    prefix = "memory"
    while any(name.startswith(prefix) for name in problem.names):
        prefix += "_"
    cells = [f"{prefix}{number + 1}" for number in range(realised.nstates)]

    def combination(*weights: Any) -> str:
        pairs = zip((*weights[0], *weights[1]), (*cells, *reads), strict=True)
        return " + ".join(f"{float(weight)!r}*{name}" for weight, name in pairs if weight) or "0"

    law = dict(zip(writes, map(combination, realised.C, realised.D), strict=True))
    updates = zip(cells, map(combination, realised.A, realised.B), strict=True)
    memory = {cell: {"start": 0, "next": text} for cell, text in updates}
    root.notice(
        f"is read as ({listed(writes)}) = system({listed(reads)}){', starting from rest' * bool(cells)}. No minus sign "
        "is added: for negative feedback, as with a gain from lqr or place, pass -system"
    )
    return Entry(entry_of({"law": law, "memory": memory}).content, path=root.path, notices=root.notices)


def _state_space(system: Any, root: Entry) -> Any:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise root.error("is not a StateSpace or a TransferFunction; write any other controller as a 'law'")
    try:
        if isinstance(system, control.StateSpace):
            return system
        # Entry by entry, since python-control needs Slycot to realise several at once.
        entries = [(row, column) for row in range(system.noutputs) for column in range(system.ninputs)]
        spread = [[float(column == at) for at in range(system.ninputs)] for _, column in entries]
        gather = [[float(row == at) for row, _ in entries] for at in range(system.noutputs)]
        parts = control.append(*(control.ss(system[entry]) for entry in entries))
        return control.ss(parts.A, parts.B @ spread, gather @ parts.C, gather @ parts.D @ spread, system.dt)
    except ValueError as error:
        raise root.error(f"has no state-space form: {error}") from None


def _check_sampling(system: Any, problem: Problem, root: Entry) -> None:
    """A static gain is the same at any rate, unless it names one."""
    if system.nstates and not system.dt:
        raise root.error("is not in discrete time; sample it first, as with control.c2d(system, period)")
    stated = None if isinstance(system.dt, bool) or not system.dt else float(system.dt)
    if stated and not problem.continuous:
        root.notice(f"its dt of {stated:g} is taken to be one step of the case")
    elif problem.continuous and problem.period is None and (stated or system.nstates):
        raise root.error(f"runs at a fixed rate, so the case needs its 'period'{f' of {stated:g}' if stated else ''}")
    elif stated and problem.period and abs(stated / float(problem.period) - 1) > 1e-12:
        raise root.error(f"its dt of {stated:g} is not the case's period of {float(problem.period):g}")


def _signals(labels: Sequence[str], names: Sequence[str], side: str, kind: str, root: Entry) -> Sequence[str]:
    """The case's name for each signal on one `side` of the system: by label, or in order where it has none."""
    if all(label.endswith("]") for label in labels):  # python-control's own, such as u[0]
        if len(labels) != len(names):
            raise root.error(f"has {len(labels)} {side}(s) for {len(names)} {kind}(s); name them after the {kind}s")
        return names
    if unknown := sorted(set(labels).difference(names)):
        raise root.error(f"its {side}s must be named after the {kind}s {listed(names)}, unlike {listed(unknown)}")
    return labels
