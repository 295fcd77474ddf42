"""Every query as an SMT-LIB file, for solvers of the auditor's choice."""

import re
from collections.abc import Iterator
from pathlib import Path

from ddcbc_verify.certificate.files import write_files
from ddcbc_verify.core.derivations import PiecewiseProof, obligations_of
from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.effort import estimated_seconds
from ddcbc_verify.smt.ellipsoid.argument import Argument, arguments
from ddcbc_verify.smt.logic import Gap
from ddcbc_verify.smt.pieces.argument import argue
from ddcbc_verify.smt.smtlib import Query

MAX_ESTIMATED_SECONDS = 160
TRANSCENDENTAL_FOLDER = "transcendental"

_LEGEND = "v.x is the variable x of format 2; zeta1, zeta2, ... are the variables of a term, in order"
_MARK = "; written by ddcbc-verify\n"
_NAME = re.compile(r"[0-9]{4,}-[a-z]+\.smt2")


def export(proof: Proof | PiecewiseProof, folder: Path) -> tuple[Path, ...]:
    """Write the queries, in place of those of an earlier export, or change nothing. Other files are left alone."""
    if estimated_seconds(proof) > MAX_ESTIMATED_SECONDS:
        size = "about 80 states and inputs" if isinstance(proof, Proof) else "what Z3 does in about three minutes"
        raise InvalidInput(f"the certificate is past the limit of size for SMT-LIB export ({size})")
    users: dict[Query, list[str]] = {}
    for argument in arguments(proof) if isinstance(proof, Proof) else _of_pieces(proof):
        if argument.gap is not None:
            raise Undecided(f"the queries for {argument.obligation} cannot be built: {argument.gap}")
        for query in argument.queries:
            users.setdefault(query, []).append(argument.obligation)
    legend = _LEGEND
    if isinstance(proof, Proof):
        legend = ", ".join(f"zeta{i + 1} = {name}" for i, name in enumerate(proof.problem.names))
    folder, scripts = Path(folder), {}
    for number, (query, obligations) in enumerate(users.items(), start=1):
        place = folder / TRANSCENDENTAL_FOLDER if query.kind == "transcendental" else folder
        notes = [f"needed for: {', '.join(obligations)}", f"expected: {query.expected}", legend]
        scripts[place / f"{number:04}-{obligations[0]}.smt2"] = _MARK + query.script(notes)

    found = [path for place in (folder, folder / TRANSCENDENTAL_FOLDER) for path in place.glob("*.smt2")]
    earlier = {path for path in found if _is_ours(path)}
    if clash := next((path for path in found if path in scripts and path not in earlier), None):
        raise InvalidInput(f"{clash}: is in the way, and was not written by an earlier export")
    write_files({path: script.encode("ascii") for path, script in scripts.items()}, remove=earlier - scripts.keys())
    return tuple(scripts)


def _of_pieces(proof: PiecewiseProof) -> Iterator[Argument]:
    for name in obligations_of(proof.problem):
        queries: list[Query] = []
        try:
            argue(proof, name, queries.append)
        except Gap as gap:
            yield Argument(name, gap=str(gap))
        else:
            yield Argument(name, tuple(queries))


def _is_ours(path: Path) -> bool:
    if not (_NAME.fullmatch(path.name) and path.is_file()):
        return False
    with path.open("rb") as file:
        return _MARK.encode().startswith(file.read(len(_MARK)))  # also one that a full disk cut short
