"""A certified controller as one source file with no dependencies."""

from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.code import c, matlab, python
from ddcbc_verify.outputs.code.listing import Listing

__all__ = ["LANGUAGES", "generate"]

_WRITERS = {"c": c.write, "python": python.write, "matlab": matlab.write}
LANGUAGES = tuple(_WRITERS)


def generate(result: Result, language: str, digest: str, *, stem: str = "controller") -> str:
    """`init`, `step` and `monitor` for a proved result. `stem`, the file's name, gives C and MATLAB their prefix."""
    if language not in _WRITERS:
        hint = near_miss(language, LANGUAGES) or f"; choose from {', '.join(LANGUAGES)}"
        raise InvalidInput(f"unknown language {excerpt(language)}{hint}")
    if result.verdict != "proved" or result.problem is None or result.claim is None:
        raise InvalidInput(f"only a proved controller is exported, and this one is {result.verdict}")
    initial = result.witness.initial if result.witness else None
    listing = Listing(result.name, digest, result.problem, result.claim, initial.point if initial else None)
    return _WRITERS[language](listing, stem)
