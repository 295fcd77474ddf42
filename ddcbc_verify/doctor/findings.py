"""Which solvers and checkers really work here, and how to get the others."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass

from ddcbc_verify.smt.worker import Stopped, Worker

PROBE_SECONDS = 60


@dataclass(frozen=True)
class Finding:
    """`detail` is the version, or what went wrong. Without an `essential` tool, `run` cannot do its whole job."""

    name: str
    purpose: str
    essential: bool
    works: bool
    detail: str
    remedy: str

    def as_json(self) -> dict[str, str | bool]:
        return asdict(self)


# name: (purpose, essential, remedy)
_TOOLS = {
    "interval": ("the exact checker", True, "pip install python-flint"),
    "z3": ("second opinion: the algebra", True, "pip install z3-solver"),
    "dreal": (
        "second opinion: the envelopes",
        False,
        "pip install dreal (Python 3.11), with IBEX 2.7.4 as https://github.com/dreal/dreal4 describes",
    ),
    "clarabel": ("semidefinite programs", True, "pip install clarabel"),
    "highs": ("linear programs", True, "pip install highspy"),
    "cvxpy": ("the paper's methods", True, "pip install cvxpy"),
    "mosek": ("solver: mosek", False, "pip install mosek, and get a licence from https://www.mosek.com"),
}


def doctor() -> tuple[Finding, ...]:
    """Give each tool a small problem with a known answer, in a process of its own."""
    with ThreadPoolExecutor(max_workers=4) as pool:
        return tuple(pool.map(_examine, _TOOLS))


def _examine(name: str) -> Finding:
    purpose, essential, remedy = _TOOLS[name]
    try:
        with Worker("ddcbc_verify.doctor.probes", PROBE_SECONDS) as worker:
            detail, *answers = worker.call(name)
    except Stopped as stop:
        detail, answers = str(stop), []
    if answers == [False]:
        detail += ", but its answer was wrong"
    return Finding(name, purpose, essential, answers == [True], detail, remedy)


def render(findings: Sequence[Finding]) -> str:
    lines = []
    for finding in findings:
        state = "works" if finding.works else "BROKEN" if finding.essential else "unavailable"
        lines.append(f"{finding.name:<10}{state:<13}{finding.purpose:<32}{finding.detail}")
        if not finding.works:
            lines.append(f"{'':<10}to get it: {finding.remedy}")
    return "\n".join(lines)
