"""The files that a list of files, folders and patterns stands for, and which of them belong together."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ddcbc_verify.certificate.files import SUFFIX, PathLike
from ddcbc_verify.certificate.names import comparable, file_stem, folded, former_stems
from ddcbc_verify.core.errors import InvalidInput, Untrusted, near_miss

Paths = PathLike | Iterable[PathLike]


class Found(NamedTuple):
    """A file and the name of its result. `error` is why it cannot be worked on; `case` is a certificate's."""

    path: Path
    name: str
    error: Exception | None = None
    case: Path | None = None


class NameClash(InvalidInput):
    """Two cases of one batch would have the same certificate file."""


def find_cases(paths: Paths) -> list[Found]:
    """A claim file is passed over where a folder or a pattern brought it in."""
    from ddcbc_verify.case import case_name  # loads NumPy, which an audit without cases does without

    found = []
    for given in _listed(paths):
        names = (
            (item, item.name if item.error else case_name(item.path)) for item in _expand(given, (".yaml", ".yml"))
        )
        cases = [item._replace(name=name or item.name) for item, name in names if name or item.path == given]
        found += cases or [_nothing(given, "case (*.yaml, *.yml)")]
    return _distinct(found)


def find_certificates(paths: Paths) -> list[Found]:
    """A signature stands for its certificate."""
    found = []
    for given in _listed(paths):
        found += _expand(given, (SUFFIX,)) or [_nothing(given, f"certificate (*{SUFFIX})")]
    files = ((item.path.with_suffix("") if item.path.suffix == ".sig" else item.path, item.error) for item in found)
    return _distinct(Found(path, path.name.removesuffix(SUFFIX), error) for path, error in files)


def without_name_clashes(cases: list[Found]) -> list[Found]:
    """The first case keeps a name. Letter case is ignored, as some file systems ignore it."""
    owners: dict[str, Found] = {}
    kept = []
    for item in cases:
        stem = folded(file_stem(item.name))
        owner = owners.setdefault(stem, item) if os.path.isfile(item.path) else item
        clash = f"{item.path}: its certificate would replace that of {owner.path}; give one of them another 'name'"
        kept.append(item if owner is item else item._replace(error=NameClash(clash)))
    return kept


def paired(certificates: list[Found], cases: Paths) -> tuple[list[Found], list[Found]]:
    """The certificates, each with its case, and the cases that are left.

    The file's name decides, not the name inside it, or a copy of another case's certificate would pass.
    """
    given = _listed(cases)
    if len(given) == 1 and os.path.isfile(given[0]):
        return [item._replace(case=given[0]) for item in certificates], []
    found = find_cases(given)
    for case in found:
        if not os.path.isfile(case.path):
            error = case.error or InvalidInput(f"{case.path}: no such file or folder")
            return [item._replace(error=error) for item in certificates], []
    by_stem = _by_stem(found)
    covered = {path for item in certificates for path in by_stem.get(comparable(item.name), ())}
    spare = [case for case in found if case.path not in covered]
    return [item if item.error else _with_case(item, by_stem) for item in certificates], spare


def _by_stem(cases: list[Found]) -> dict[str, list[Path]]:
    """The cases that a certificate with each stem may be for. A former stem counts unless it is a case's own now."""
    present: dict[str, list[Path]] = {}
    former: dict[str, list[Path]] = {}
    for case in cases:
        present.setdefault(comparable(file_stem(case.name)), []).append(case.path)
        for stem in former_stems(case.name):
            former.setdefault(comparable(stem), []).append(case.path)
    return former | present


def _with_case(item: Found, by_stem: dict[str, list[Path]]) -> Found:
    if not os.path.lexists(item.path):
        return item._replace(error=InvalidInput(f"{item.path}: no such file"))
    match by_stem.get(comparable(item.name)):
        case [only]:
            return item._replace(case=only)
        case [first, second, *_]:
            return item._replace(error=InvalidInput(f"both {first} and {second} are named {item.name!r}"))
    cause = f"{item.path} is for none of the cases: none is named {item.name!r}{near_miss(item.name, by_stem)}"
    return item._replace(error=Untrusted(cause))


def _listed(paths: Paths) -> list[Path]:
    found = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    if not found:
        raise InvalidInput("no file was given")
    return found


def _expand(given: Path, suffixes: tuple[str, ...]) -> list[Found]:
    """Patterns are for shells that leave them to the program."""
    is_pattern = not os.path.lexists(given) and any(sign in str(given) for sign in "*?")
    found: list[Found] = []
    for path in map(Path, sorted(glob.glob(str(given), recursive=True))) if is_pattern else [given]:
        found += _walk(path, suffixes, set()) if os.path.isdir(path) else [Found(path, path.stem)]
    return found


def _walk(folder: Path, suffixes: tuple[str, ...], seen: set[Path]) -> Iterator[Found]:
    """Everything below the folder but hidden names. A part that cannot be read is an error, not an empty folder."""
    seen.add(folder.resolve())
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        yield Found(folder, folder.name, InvalidInput(f"{folder}: cannot be read ({error.strerror})"))
        return
    for path in paths:
        if not os.path.isdir(path):
            if path.name.lower().endswith(suffixes):
                yield Found(path, path.stem)
        elif path.resolve() not in seen:
            yield from _walk(path, suffixes, seen)


def _nothing(given: Path, kind: str) -> Found:
    return Found(given, given.name or str(given), InvalidInput(f"{given}: no {kind} found"))


def _distinct(found: Iterable[Found]) -> list[Found]:
    """A link keeps its own name and folder, as both matter to a case."""
    first: dict[tuple[str, str], Found] = {}
    for item in found:
        first.setdefault((os.path.realpath(item.path.parent), item.path.name), item)
    return list(first.values())
