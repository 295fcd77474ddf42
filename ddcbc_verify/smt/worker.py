"""A solver in a process of its own, which can be stopped at any moment and whose crash harms no one."""

import contextlib
import ctypes
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from importlib import import_module
from typing import IO, Any, Self

# The worker finds its modules where this process does, and not in the current folder.
_START = f"import sys; sys.path[:] = sys.argv[4:]; from {__name__} import serve; serve(*sys.argv[1:4])"
_LONGEST_WAIT = 10**6
_GRACE = 5
_SWITCH_SECONDS = 1e-5
"""A solver's thread waits this long for the interpreter after each call, while another thread writes queries."""
_PR_SET_PDEATHSIG = 1


class Stopped(Exception):
    """The worker gave no answer. The message continues a sentence that starts with the solver's name."""


class Unavailable(Stopped):
    """The solver cannot be loaded."""


class OutOfTime(Stopped):
    pass


class Worker:
    """Runs the generator functions of `module`, one after another, for at most `seconds` in all."""

    def __init__(self, module: str, seconds: float) -> None:
        self.allow(seconds)
        self._requests: queue.SimpleQueue[tuple[str, tuple[object, ...], float] | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._failure: Stopped | None = None
        paths = [*map(str, sys.path), os.path.abspath(os.path.join(__file__, "..", "..", ".."))]
        command = [sys.executable, "-P", "-c", _START, module, str(self.seconds), str(os.getpid()), *paths]
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        except OSError as error:
            raise Unavailable(f"could not be started ({error})") from None
        self._threads = [
            threading.Thread(target=self._write, args=(self._process.stdin,), daemon=True),
            threading.Thread(target=self._read, args=(self._process.stdout,), daemon=True),
        ]
        try:
            for thread in self._threads:
                thread.start()
        except RuntimeError:
            self.__exit__()
            raise Unavailable("could not be started, for lack of memory or threads") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.kill()
        self._process.wait()
        self._requests.put(None)

    def allow(self, seconds: float) -> None:
        """Start the clock again."""
        self.seconds = min(seconds, _LONGEST_WAIT)
        self.deadline = time.monotonic() + self.seconds

    def send(self, function: str, *args: object) -> None:
        """Start `function` at once, or after those sent before."""
        self._requests.put((function, args, self.seconds))

    def call(self, function: str, *args: object) -> Iterator[Any]:
        self.send(function, *args)
        return self.results()

    def results(self) -> Iterator[Any]:
        """What the oldest unread function yields. Raises `Stopped`."""
        while self._failure is None:
            try:
                kind, value = self._replies.get(timeout=max(self.deadline - time.monotonic(), 0))
            except queue.Empty:
                self._process.kill()
                kind, value = "failure", OutOfTime(f"ran out of time after {self.seconds:.3g} s")
            if kind == "done":
                return
            if kind == "failure":
                self._failure = value
            else:
                yield value
        raise self._failure

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while (request := self._requests.get()) is not None:
                pickle.dump(request, pipe)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError, OSError), pipe:
            try:
                while True:
                    self._replies.put(pickle.load(pipe))
            except MemoryError:
                self._process.kill()
        status = self._process.wait()
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        late = time.monotonic() >= self.deadline
        failure = OutOfTime(f"ran out of time after {self.seconds:.3g} s") if late else Stopped(f"crashed ({cause})")
        self._replies.put(("failure", failure))


def end_with_parent(parent: int) -> None:
    """A solver may never return to Python, so the kernel has to end it."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)


def _end_after(seconds: float) -> None:
    if sys.platform != "win32":
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(math.ceil(seconds) + _GRACE)


def serve(module: str, seconds: str, parent: str) -> None:
    """The worker's side."""
    end_with_parent(int(parent))
    sys.setswitchinterval(_SWITCH_SECONDS)
    _end_after(float(seconds))
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints stays out of the replies

    def reply(kind: str, value: object = None) -> None:
        replies.write(pickle.dumps((kind, value)))
        replies.flush()

    try:
        functions = import_module(module)
        while True:
            _end_after(_LONGEST_WAIT)  # an idle worker ends when its input does
            function, args, limit = pickle.load(sys.stdin.buffer)
            _end_after(limit)
            for result in getattr(functions, function)(*args):
                reply("result", result)
            reply("done")
    except ImportError as error:
        reply("failure", Unavailable(f"does not import ({_first_line(error)})"))
    except Exception as error:
        reply("failure", Stopped(f"failed ({type(error).__name__}: {_first_line(error)})"))


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__
