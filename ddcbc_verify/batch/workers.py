"""Tasks in worker processes. Unlike in the standard pools, a worker that dies takes only its own task with it."""

import multiprocessing
import signal
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import TypeVar

from ddcbc_verify.core.errors import Undecided

T = TypeVar("T")


def in_processes(tasks: Mapping[int, Callable[[], T]], jobs: int) -> Generator[tuple[int, T | Exception], None, None]:
    """Each task's number and answer, as it finishes. Closing the iterator ends the workers."""
    waiting = list(tasks)[::-1]
    workers: dict[Connection, _Worker] = {}
    busy: dict[Connection, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker = next((worker for pipe, worker in workers.items() if pipe not in busy), None) or _Worker()
                workers[worker.pipe], busy[worker.pipe] = worker, waiting.pop()
                with suppress(OSError):  # a dead worker shows when its answer is read
                    worker.pipe.send(tasks[busy[worker.pipe]])
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                try:
                    answer = pipe.recv()
                except (EOFError, OSError):
                    answer = Undecided(f"the worker process {workers.pop(pipe).stop()} before it answered")
                yield busy.pop(pipe), answer
    finally:
        for worker in workers.values():
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        # A fresh interpreter, as forking is unsafe once BLAS has started its threads.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self.process.terminate()
        self.process.join(2)
        self.process.kill()
        self.process.join()
        self.pipe.close()
        code = self.process.exitcode or 0
        return f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"


def _serve(pipe: Connection) -> None:
    # Ctrl-C is for the parent to handle. Its SIGTERM unwinds the task, so that any solver process is ended too.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            pipe.send(pipe.recv()())
