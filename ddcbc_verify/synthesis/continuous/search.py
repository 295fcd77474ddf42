"""The order in which laws, periods and faces are tried."""

from collections.abc import Iterator
from functools import partial

from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.synthesis.continuous.claims import claim_of
from ddcbc_verify.synthesis.continuous.ellipsoids import fit_ellipsoid
from ddcbc_verify.synthesis.continuous.equilibria import equilibria
from ddcbc_verify.synthesis.continuous.laws import Design
from ddcbc_verify.synthesis.continuous.loops import Loop
from ddcbc_verify.synthesis.continuous.periods import lengthened, round_periods
from ddcbc_verify.synthesis.continuous.setting import Setting, named_by
from ddcbc_verify.synthesis.proposals import Goal, Proposal

_MOST_VARIABLES = 24


def candidates(goal: Goal) -> Iterator[Proposal]:
    problem = goal.problem
    if not problem.continuous or problem.size > _MOST_VARIABLES:
        return
    setting = Setting(goal.estimate)
    if not sum(map(len, setting.starts)):
        return
    loops = list(_loops(goal, setting))
    for keeps_domain in (True, False) if problem.domain else (True,):
        obstacles = setting.limits(keeps_domain) + setting.unsafe()
        fit = partial(fit_ellipsoid, obstacles=obstacles, within_domain=not (keeps_domain or problem.inputs))
        for loop in loops:
            if named_by(obstacles) & {loop.names[index] for index in loop.drifting}:
                continue
            goal.progress("fitting an ellipsoid")
            if (found := fit(loop)).margin > 0:
                for ellipsoid in lengthened(found, fit) if problem.inputs and not goal.period else [found]:
                    yield Proposal(claim_of(ellipsoid, keeps_domain))


def _loops(goal: Goal, setting: Setting) -> Iterator[Loop]:
    given = goal.controller or (None if setting.problem.inputs else Controller())
    for rest in equilibria(setting, given):
        if given:
            loops = [Loop(setting, given, goal.period, *rest)]
        else:
            design = Design(setting, rest)
            loops = [design.loop(gains, goal.period) for gains in design.regulators(goal.period)]
        for loop in loops:
            yield loop.at(round_periods(loop)[0]) if setting.problem.inputs and not goal.period else loop
