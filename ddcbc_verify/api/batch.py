"""Many cases at once. Each gets its own result, whatever happens to the others."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from ddcbc_verify.batch.discovery import (
    Found,
    NameClash,
    Paths,
    find_cases,
    without_name_clashes,
)
from ddcbc_verify.batch.ordering import Progress, all_failed, in_order, pool_of, silent, spread, workable
from ddcbc_verify.certificate.files import PathLike
from ddcbc_verify.certificate.keys import Ask, Key, existing_key
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.parallel import using
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.certificates import Sealed, publish, seal
from ddcbc_verify.smt.consultation import solvers_waiting
from ddcbc_verify.verification.failures import answered, failure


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
    progress: Progress = silent,
    ask: Ask | None = None,
) -> Iterator[tuple[Path, Result]]:
    """Synthesise and sign each case in the files and folders, and yield its file and result, in the order given.

    The work is done in `jobs` processes, or on the Dask cluster at `scheduler`. A single large case shares
    out its subsystems in the same way. Only this process opens the key.
    `ask` is called for the passphrase of an encrypted key.
    """
    found = without_name_clashes(find_cases(cases))
    try:
        key = key if isinstance(key, Key) else existing_key(key, ask)
    except InvalidInput as error:
        found = all_failed(found, error)
    todo = workable(found)
    if scheduler is not None and todo:
        answers = _solve_on_cluster(scheduler, todo, method, checkers, timeout, progress)
    else:
        stages, share = progress if len(found) == 1 else silent, jobs if len(todo) == 1 else 1
        tasks = {
            number: partial(_solve, item, method, checkers, timeout, stages, share) for number, item in todo.items()
        }
        answers = spread(tasks, jobs)

    def finish(item: Found, answer: Sealed | Exception) -> Result:
        sealed = answer if isinstance(answer, Sealed) else Sealed(failure(item.name, answer))
        if isinstance(answer, NameClash):
            return sealed.result  # the file of that name is the other case's
        return answered(item.name, lambda: publish(sealed, folder, key))

    return in_order(found, answers, finish, progress)


# The two functions below load the solvers, which a process that only hands out cases and signs does without.


def _solve(
    item: Found, method: str | None, checkers: Sequence[str], timeout: float | None, progress: Progress, jobs: int
) -> Sealed:
    try:
        with solvers_waiting({"z3"}):  # dReal loads later, so that two cores are enough
            from ddcbc_verify.api.synthesis import synthesise
            from ddcbc_verify.case import load_case

            case = load_case(item.path, method=method)
            with using(pool_of(jobs) if jobs > 1 else None):
                return seal(synthesise(case, checkers=checkers, timeout=timeout, progress=progress))
    except Exception as error:
        return Sealed(failure(item.name, error))


def _solve_on_cluster(
    address: str,
    todo: Mapping[int, Found],
    method: str | None,
    checkers: Sequence[str],
    timeout: float | None,
    progress: Progress,
) -> Iterator[tuple[int, Sealed | Exception]]:
    from ddcbc_verify.api.synthesis import synthesise
    from ddcbc_verify.batch.cluster import on_cluster
    from ddcbc_verify.case import load_case

    loaders = {number: partial(load_case, item.path, method=method) for number, item in todo.items()}
    return on_cluster(address, loaders, synthesise, checkers, timeout, progress)
