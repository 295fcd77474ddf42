"""What is made from a result: its report, its controller as source code, and its queries for SMT solvers."""

from pathlib import Path

from ddcbc_verify.certificate.files import PathLike
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result


def report(result: Result, *, case: Case | None = None) -> str:
    """One self-contained HTML page. With `case`, the pictures show the whole log and not only the proof's samples."""
    from ddcbc_verify.outputs.report import render

    return render(result, log=case.log if case else None, digest=result.digest)


def to_latex(result: Result) -> str:
    """A short article with the plant, the sets, the controller, the barrier and the obligations of a proved result."""
    from ddcbc_verify.outputs.latex import render

    return render(result)


def controller_code(result: Result, language: str, *, name: str = "controller", precision: str = "double") -> str:
    """Source in "c", "python" or "matlab". `name` is the file's stem, from which C and MATLAB take their prefix.

    C can also be had in "single" `precision`. The header says whether the proof covers the code's rounding.
    """
    from ddcbc_verify.outputs.code import listing_of, write

    return write(listing_of(result, precision), language, name)


def export_queries(result: Result, folder: PathLike) -> tuple[Path, ...]:
    """Write the proof as SMT-LIB files, each with its expected answer, and return their paths."""
    from ddcbc_verify.smt.export import export

    if result.verdict != "proved" or (proof := result.proof) is None:
        raise InvalidInput(f"only a proved claim is exported, and this one is {result.verdict}")
    try:
        return export(proof, Path(folder))
    except OSError as error:
        raise InvalidInput(f"{folder}: cannot be written ({error.strerror})") from None
