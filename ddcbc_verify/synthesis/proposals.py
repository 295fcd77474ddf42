"""What a method that proposes claims of pieces is given, and what it yields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from ddcbc_verify.core.claim import INFINITE, Duration
from ddcbc_verify.core.expressions import Expression, Node, format_tree, parse_expression
from ddcbc_verify.core.pieces import Controller, PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Figures
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.prover.pieces import Effort, Unproved


@dataclass(frozen=True)
class Goal:
    """Where there is a log, a method knows the plant from `estimate` alone and never reads the problem's model.

    With `controller`, only the pieces are sought, for that law and `period`. A `quick` search is one of many trials,
    which only need to know whether `horizon` can be met. A method adds `remarks` for the user on why it fell short, and
    finds in `failures` why the prover turned down its proposals so far.
    """

    estimate: Estimate
    horizon: Duration = INFINITE
    controller: Controller | None = None
    period: Fraction | None = None
    progress: Callable[[str], None] = lambda _: None
    quick: bool = False
    remarks: list[str] = field(default_factory=list)
    failures: list[Unproved] = field(default_factory=list)

    @property
    def problem(self) -> Problem:
        return self.estimate.problem


@dataclass(frozen=True)
class Proposal:
    """`estimate` replaces the goal's, where a method has fitted it anew. The rest is passed on to the prover."""

    claim: PiecewiseClaim
    estimate: Estimate | None = None
    effort: Effort | None = None
    successors: Mapping[int, Sequence[int]] | None = None
    figures: Figures = field(default_factory=dict)


def expression_of(tree: Node, names: Sequence[str] | Mapping[str, int]) -> Expression:
    """As a certificate will read it back."""
    return parse_expression(format_tree(tree, list(names)), names)
