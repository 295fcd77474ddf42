"""From one logged trajectory to a signed, exactly checked safety certificate.

The names listed here are the public API, which later releases keep; see docs/reference/python.md. Each is imported on
first use, so that an audit loads no optimiser.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ddcbc_verify.core.version import VERSION

if TYPE_CHECKING:
    from ddcbc_verify.api.auditing import audit as audit
    from ddcbc_verify.api.auditing import audit_all as audit_all
    from ddcbc_verify.api.batch import run_all as run_all
    from ddcbc_verify.api.checking import check as check
    from ddcbc_verify.api.control import to_control as to_control
    from ddcbc_verify.api.documents import controller_code as controller_code
    from ddcbc_verify.api.documents import export_queries as export_queries
    from ddcbc_verify.api.documents import report as report
    from ddcbc_verify.api.documents import to_latex as to_latex
    from ddcbc_verify.api.filtering import SafetyFilter as SafetyFilter
    from ddcbc_verify.api.filtering import safety_filter as safety_filter
    from ddcbc_verify.api.inspection import inspect as inspect
    from ddcbc_verify.api.plotting import plot as plot
    from ddcbc_verify.api.signing import sign as sign
    from ddcbc_verify.api.simulation import Simulation as Simulation
    from ddcbc_verify.api.simulation import simulate as simulate
    from ddcbc_verify.api.symbolic import Symbolic as Symbolic
    from ddcbc_verify.api.symbolic import to_sympy as to_sympy
    from ddcbc_verify.api.synthesis import synthesise as synthesise
    from ddcbc_verify.case import build_case as build_case
    from ddcbc_verify.case import load_case as load_case
    from ddcbc_verify.core.case import Case as Case
    from ddcbc_verify.core.claim import Claim as Claim
    from ddcbc_verify.core.errors import DdcbcError as DdcbcError
    from ddcbc_verify.core.errors import InvalidInput as InvalidInput
    from ddcbc_verify.core.inspection import Inspection as Inspection
    from ddcbc_verify.core.result import Result as Result

__version__ = VERSION

_HOMES = {
    "Case": "core.case",
    "Claim": "core.claim",
    "DdcbcError": "core.errors",
    "Inspection": "core.inspection",
    "InvalidInput": "core.errors",
    "Result": "core.result",
    "SafetyFilter": "api.filtering",
    "Simulation": "api.simulation",
    "Symbolic": "api.symbolic",
    "audit": "api.auditing",
    "audit_all": "api.auditing",
    "build_case": "case",
    "check": "api.checking",
    "controller_code": "api.documents",
    "export_queries": "api.documents",
    "inspect": "api.inspection",
    "load_case": "case",
    "plot": "api.plotting",
    "report": "api.documents",
    "run_all": "api.batch",
    "safety_filter": "api.filtering",
    "sign": "api.signing",
    "simulate": "api.simulation",
    "synthesise": "api.synthesis",
    "to_control": "api.control",
    "to_latex": "api.documents",
    "to_sympy": "api.symbolic",
}

if not TYPE_CHECKING:  # hidden from type checkers, so that they still catch a misspelt name
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*_HOMES, "__version__"]
