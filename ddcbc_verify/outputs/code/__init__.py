"""A certified controller as one source file with no dependencies."""

from collections.abc import Collection
from types import ModuleType

from ddcbc_verify.core.errors import InvalidInput, demand, excerpt, near_miss
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.code import c, matlab, python
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.verification.precision import PRECISIONS

__all__ = ["LANGUAGES", "generate", "listing_of", "load", "write"]

_WRITERS = {"c": c.write, "python": python.write, "matlab": matlab.write}
LANGUAGES = tuple(_WRITERS)


def generate(result: Result, language: str, digest: str, *, stem: str = "controller", precision: str = "double") -> str:
    """`init`, `step`, `safety_filter`, `barrier` and `monitor` for a proved result."""
    return write(listing_of(result, precision, digest=digest), language, stem)


def listing_of(result: Result, precision: str = "double", *, digest: str = "", proved: bool = True) -> Listing:
    digest = digest or result.digest or "none, as the result was never signed"
    _choose("precision", precision, PRECISIONS)
    claim = result.claim or result.pieces
    if proved and result.verdict != "proved":
        raise InvalidInput(f"only a proved controller is exported, and this one is {result.verdict}")
    if result.problem is None or claim is None:
        raise InvalidInput(f"this {result.verdict} result has no controller")
    initial = result.witness.initial if result.witness else None
    starts = result.piecewise.witness.starts if result.piecewise else [initial.point] if initial else []
    return Listing(result.name, digest, result.problem, claim, next(iter(starts), None), PRECISIONS[precision])


def write(listing: Listing, language: str, stem: str = "controller") -> str:
    """`stem`, the file's name, gives C and MATLAB their prefix."""
    _choose("language", language, LANGUAGES)
    demand(language == "c" or listing.precision.name == "double", "single precision is offered in C only")
    return _WRITERS[language](listing, stem)


def load(listing: Listing) -> ModuleType:
    """The Python export, ready to call. Nothing of a user's but numbers reaches it outside a comment."""
    module = ModuleType("controller")
    exec(compile(write(listing, "python"), "<exported controller>", "exec"), module.__dict__)
    return module


def _choose(what: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        hint = near_miss(given, list(choices)) or f"; choose from {', '.join(choices)}"
        raise InvalidInput(f"unknown {what} {excerpt(given)}{hint}")
