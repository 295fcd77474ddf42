"""Many cases or certificates at once. Each gets its own result, whatever happens to the others."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ddcbc_verify.batch.discovery import (
    Found,
    NameClash,
    Paths,
    find_cases,
    find_certificates,
    paired,
    without_name_clashes,
)
from ddcbc_verify.certificate.files import PathLike
from ddcbc_verify.core.errors import DdcbcError, InvalidInput, Untrusted
from ddcbc_verify.core.result import Result
from ddcbc_verify.verification.failures import answered, failure

if TYPE_CHECKING:
    from ddcbc_verify.api.signing import Sealed
    from ddcbc_verify.certificate.keys import Ask, Key

T = TypeVar("T")
Progress = Callable[[str], None]


def _silent(text: str) -> None:
    """The default `progress`."""


def run_all(
    cases: Paths,
    folder: PathLike = "certificates",
    *,
    key: PathLike | Key | None = None,
    method: str | None = None,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = _silent,
    ask: Ask | None = None,
) -> Iterator[tuple[Path, Result]]:
    """Synthesise and sign each case in the files and folders, and yield its file and result, in the order given.

    The work is done in `jobs` processes, or on the Dask cluster at `scheduler`. Only this process opens the key.
    `ask` is called for the passphrase of an encrypted key.
    """
    from ddcbc_verify.api.signing import Sealed, publish
    from ddcbc_verify.certificate.keys import Key, existing_key

    found = without_name_clashes(find_cases(cases))
    try:
        key = key if isinstance(key, Key) else existing_key(key, ask)
    except InvalidInput as error:
        found = [item._replace(error=item.error or error) for item in found]
    todo = {number: item for number, item in enumerate(found) if item.error is None}
    if scheduler is not None and todo:
        from ddcbc_verify.batch.cluster import on_cluster
        from ddcbc_verify.case import load_case

        loaders = {number: partial(load_case, item.path, method=method) for number, item in todo.items()}
        answers = on_cluster(scheduler, loaders, checkers, timeout, progress)
    else:
        stages = progress if len(found) == 1 else _silent
        answers = _spread(
            {n: partial(_solve, item, method, checkers, timeout, stages) for n, item in todo.items()}, jobs
        )

    def finish(item: Found, answer: Sealed | Exception) -> Result:
        sealed = answer if isinstance(answer, Sealed) else Sealed(failure(item.name, answer))
        if isinstance(answer, NameClash):
            return sealed.result  # the file of that name is the other case's
        return answered(item.name, lambda: publish(sealed, folder, key))

    return _in_order(found, answers, finish, progress)


def audit_all(
    certificates: Paths,
    *,
    cases: Paths | None = None,
    all_cases: bool = False,
    signers: PathLike | None = None,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    jobs: int = 1,
    progress: Progress = _silent,
) -> Iterator[tuple[Path, Result]]:
    """Audit each certificate in the files and folders, and yield its file and result, in the order given.

    If `cases` is one file, every certificate must be for it. Otherwise `<name>.cert.json` must be for the case of
    that name, and with `all_cases` a case without a certificate is "untrusted".
    """
    from ddcbc_verify.api.auditing import audit
    from ddcbc_verify.certificate.signers import load_signers

    found = find_certificates(certificates)
    found, spare = (found, []) if cases is None else paired(found, cases)
    try:
        allowed = None if signers is None else load_signers(signers)
    except InvalidInput as error:
        allowed, found = (), [item._replace(error=item.error or error) for item in found]
    examine = partial(audit, signers=allowed, checkers=checkers, timeout=timeout)
    tasks = {
        number: partial(answered, item.name, partial(examine, item.path, case=item.case))
        for number, item in enumerate(found)
        if item.error is None
    }
    notices = []
    if all_cases:
        found += [case._replace(error=Untrusted(f"{case.path} has no certificate among those given")) for case in spare]
    elif spare:
        names = ", ".join(case.name for case in spare)
        notices.append(f"No certificate was given for {names}; --all-cases makes that a failure.")

    def finish(item: Found, answer: Result | Exception) -> Result:
        result = answer if isinstance(answer, Result) else failure(item.name, answer)
        return replace(result, notices=(*result.notices, *notices))

    return _in_order(found, _spread(tasks, jobs), finish, progress)


def _solve(
    item: Found, method: str | None, checkers: Sequence[str], timeout: float | None, progress: Progress
) -> Sealed:
    from ddcbc_verify.api.signing import Sealed, seal
    from ddcbc_verify.case import load_case

    try:
        case = load_case(item.path, method=method)
        from ddcbc_verify.api.synthesis import synthesise

        return seal(synthesise(case, checkers=checkers, timeout=timeout, progress=progress))
    except Exception as error:
        return Sealed(failure(item.name, error))


def _spread(tasks: Mapping[int, Callable[[], T]], jobs: int) -> Iterator[tuple[int, T | Exception]]:
    if jobs <= 1 or len(tasks) <= 1:
        return ((number, task()) for number, task in tasks.items())
    from ddcbc_verify.batch.workers import in_processes

    return in_processes(tasks, jobs)


def _in_order(
    found: list[Found],
    answers: Iterable[tuple[int, T | Exception]],
    finish: Callable[[Found, T | Exception], Result],
    progress: Progress,
) -> Iterator[tuple[Path, Result]]:
    """Each answer is finished as it comes, and held until those before it are out."""
    done: dict[int, Result] = {}
    sent = 0
    for count, (number, answer) in enumerate(_complete(found, answers), 1):
        result = done[number] = finish(found[number], answer)
        if len(found) > 1:
            progress(f"[{count}/{len(found)}] {result.name}: {result.verdict}")
        while sent in done:
            yield found[sent].path, done.pop(sent)
            sent += 1


def _complete(found: list[Found], answers: Iterable[tuple[int, T | Exception]]) -> Iterator[tuple[int, T | Exception]]:
    """An answer for every item, also where the cluster cannot be reached."""
    yield from ((number, item.error) for number, item in enumerate(found) if item.error)
    waiting = {number for number, item in enumerate(found) if not item.error}
    try:
        for number, answer in answers:
            waiting.remove(number)
            yield number, answer
    except DdcbcError as error:
        yield from ((number, error) for number in sorted(waiting))
