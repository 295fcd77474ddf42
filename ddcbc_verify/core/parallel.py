"""How the stages of one case hand out work whose parts do not depend on each other."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Pool = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Does the work in other processes, and returns its results in order. It raises what the work raises."""

_pool: ContextVar[Pool | None] = ContextVar("pool", default=None)


def side_by_side(work: Sequence[Callable[[], T]]) -> list[T]:
    """In the pool that is in use, or else one part after another."""
    pool = _pool.get()
    return pool(work) if pool and len(work) > 1 else [part() for part in work]


@contextmanager
def using(pool: Pool | None) -> Iterator[None]:
    token = _pool.set(pool)
    try:
        yield
    finally:
        _pool.reset(token)
