"""Runs a method's program in the paper's coordinates and in others, and keeps the best design."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.synthesis.paper.frames import Frame, adapted_frame, papers_frame
from ddcbc_verify.synthesis.paper.program import Charge, Design, Program
from ddcbc_verify.synthesis.request import Request
from ddcbc_verify.synthesis.setup import Task
from ddcbc_verify.synthesis.starts import operating_points

ChargeT = TypeVar("ChargeT", bound=Charge)

_LOYALTY = 2
"""Other coordinates must give a horizon this many times as long to be preferred to the paper's."""
_SHARES = (1, 0.5, 0.25, 0.1, 0.04)


@dataclass(frozen=True, eq=False)
class Choice(Generic[ChargeT]):
    frame: Frame
    charge: ChargeT
    design: Design

    def program(self, charge: Charge, request: Request) -> Program:
        """For another charge, with the unsafe sets kept off as in this design."""
        program = Program(self.frame, charge, request.settings)
        program.shape = self.design.spread
        return program


def choose(request: Request, charge_for: Callable[[Frame], ChargeT], largest_size: int) -> Choice[ChargeT] | None:
    """`None`, with a remark, if there is no design. A frame that `charge_for` refuses is passed over, unless all are."""
    if request.problem.size > largest_size:
        raise InvalidInput(
            f"the method '{request.settings.method}' takes at most {largest_size} states and inputs, not "
            f"{request.problem.size}; use the default method, 'invariant'"
        )
    request.progress("solving the paper's semidefinite program")
    task = Task(request.problem, request.admitted, request.settings.solver)
    failures: list[Undecided] = []
    refusals: list[InvalidInput] = []

    def attempt(build: Callable[[], Frame]) -> Choice[ChargeT] | None:
        try:
            frame = build()
            charge = charge_for(frame)
            return Choice(frame, charge, Program(frame, charge, request.settings).best())
        except Undecided as failure:
            failures.append(failure)
        except InvalidInput as refusal:
            refusals.append(refusal)
        return None

    best = attempt(partial(papers_frame, request, task.geometry))
    record = _LOYALTY * best.design.steps if best else 0
    leading = len(failures)
    nonlinear = any(term.variables for term in request.problem.dictionary)
    for center in operating_points(task):
        # A smaller domain has a smaller remainder but a lower gamma, so it shrinks for as long as that pays.
        for share in _SHARES if nonlinear else _SHARES[:1]:
            choice = attempt(partial(adapted_frame, request, task.geometry, center, share))
            if choice and choice.design.steps > record:
                best, record = choice, choice.design.steps
            elif refusals or (best and (choice or share < 1 or record > _LOYALTY)):
                break
        if refusals or record > _LOYALTY:
            break
    if best is None and refusals:
        raise refusals[0]
    if best is None:
        request.remarks.append(f"The paper's program has no solution: {(failures[leading:] or failures)[0]}.")
    return best
