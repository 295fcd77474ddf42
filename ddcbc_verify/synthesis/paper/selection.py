"""Runs a method's program in the paper's coordinates and in others, and keeps the best design."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.synthesis.ellipsoid.setup import Task
from ddcbc_verify.synthesis.ellipsoid.starts import operating_points
from ddcbc_verify.synthesis.paper.frames import Frame, adapted_frame, papers_frame
from ddcbc_verify.synthesis.paper.program import Charge, Design, Program
from ddcbc_verify.synthesis.request import Request

ChargeT = TypeVar("ChargeT", bound=Charge)

_LOYALTY = 2
"""Other coordinates must give a horizon this many times as long to be preferred to the paper's."""
_SHARES = (1, 0.5, 0.25, 0.1, 0.04)
_PATIENCE = 2
_THOROUGH_UP_TO = 8
"""With more states and inputs a solve is slow, so a frame gets one at the best ϖ so far to show its promise."""
_PROMISING = 0.7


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
    """`None`, with a remark, if there is no design. A refusal by `charge_for` counts only if no frame has one."""
    if request.problem.size > largest_size:
        raise InvalidInput(
            f"the method '{request.settings.method}' takes at most {largest_size} states and inputs, not "
            f"{request.problem.size}; use the default method, 'invariant'"
        )
    request.progress("solving the paper's semidefinite program")
    task, contest = (
        Task.from_log(request.problem, request.admitted, request.settings.solver),
        _Contest(request, charge_for),
    )
    contest.enter(partial(papers_frame, request, task.geometry), _LOYALTY)
    contest.failures.clear()  # what fails in the plant's own coordinates says more
    nonlinear = any(term.variables for term in request.problem.dictionary)
    for center in operating_points(task):
        longest, misses = 0.0, 0
        # A smaller domain has a smaller remainder but a lower gamma, so it shrinks for as long as that pays.
        for share in _SHARES if nonlinear else _SHARES[:1]:
            steps = contest.enter(partial(adapted_frame, request, task.geometry, center, share))
            longest, misses = max(longest, steps), misses + (steps < 0.9 * longest)
            if contest.refusals or misses == _PATIENCE or (contest.hurried and steps < contest.record):
                break
        if contest.refusals or (contest.best and contest.best.design.steps > 1):
            break
    if contest.best is None and contest.refusals:
        raise contest.refusals[0]
    if contest.best is None:
        reason = contest.failures[0] if contest.failures else "no operating point was found inside the limits"
        request.remarks.append(f"The paper's program was not solved: {reason}.")
    return contest.best


class _Contest(Generic[ChargeT]):
    def __init__(self, request: Request, charge_for: Callable[[Frame], ChargeT]) -> None:
        self.request, self.charge_for = request, charge_for
        self.best: Choice[ChargeT] | None = None
        self.record = 0.0
        self.failures: list[Undecided] = []
        self.refusals: list[InvalidInput] = []

    @property
    def hurried(self) -> bool:
        return self.request.problem.size > _THOROUGH_UP_TO and self.record > _LOYALTY

    def enter(self, build: Callable[[], Frame], weight: float = 1) -> float:
        """The frame's horizon as a real number, or 0 without a design."""
        try:
            frame = build()
            program = Program(frame, charge := self.charge_for(frame), self.request.settings)
            if self.best and self.hurried:
                trial = program.solve(self.best.design.varpi)
                if trial is None or trial.steps < _PROMISING * self.record:
                    return 0
            design = program.best()
        except Undecided as failure:
            self.failures.append(failure)
            return 0
        except InvalidInput as refusal:
            self.refusals.append(refusal)
            return 0
        # A design without a horizon must not shut out one that has some.
        score = design.steps * (weight if design.steps > 1 else 1)
        if score > self.record:
            self.best, self.record = Choice(frame, charge, design), score
        return design.steps
