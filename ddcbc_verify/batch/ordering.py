"""Work on many files, whose answers come in any order, as results in the order given."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TypeVar

from ddcbc_verify.batch.discovery import Found
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.core.parallel import Pool
from ddcbc_verify.core.result import Result

T = TypeVar("T")
Progress = Callable[[str], None]


def silent(text: str) -> None:
    """The default `progress`."""


def workable(found: list[Found]) -> dict[int, Found]:
    return {number: item for number, item in enumerate(found) if item.error is None}


def all_failed(found: list[Found], error: Exception) -> list[Found]:
    return [item._replace(error=item.error or error) for item in found]


def spread(tasks: Mapping[int, Callable[[], T]], jobs: int) -> Generator[tuple[int, T | Exception], None, None]:
    if jobs <= 1 or len(tasks) <= 1:
        return ((number, task()) for number, task in tasks.items())
    from ddcbc_verify.batch.workers import in_processes  # a single case need not load multiprocessing

    return in_processes(tasks, jobs)


def pool_of(jobs: int) -> Pool:
    def pool(work: Sequence[Callable[[], T]]) -> list[T]:
        answers = {}
        with closing(spread({number: partial(_caught, part) for number, part in enumerate(work)}, jobs)) as done:
            for number, answer in done:
                if isinstance(answer, Exception):
                    raise answer
                answers[number] = answer
        return [answers[number] for number in range(len(work))]

    return pool


def _caught(part: Callable[[], T]) -> T | Exception:
    try:
        return part()
    except Exception as error:
        return error


def in_order(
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
    waiting = set(workable(found))
    try:
        for number, answer in answers:
            waiting.remove(number)
            yield number, answer
    except DdcbcError as error:
        yield from ((number, error) for number in sorted(waiting))
