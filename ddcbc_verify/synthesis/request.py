"""What a method of synthesis is given."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ddcbc_verify.core.case import Settings
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.identification.enclosures import Admitted


@dataclass(frozen=True, eq=False)
class Request:
    """`problem` has no model. A method may add to `remarks` what kept it from doing better."""

    problem: Problem
    admitted: Admitted
    settings: Settings
    widened_inputs: Region | None
    progress: Callable[[str], None]
    only_infinite: bool = False
    """A quick trial, in which a finite horizon is of no use."""
    remarks: list[str] = field(default_factory=list)
