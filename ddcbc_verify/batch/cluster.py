"""Cases on a Dask cluster. Workers get a case with its log and send back a proposal, which is checked here."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ddcbc_verify.certificate.format import decode
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import InvalidInput, Undecided, Untrusted, excerpt
from ddcbc_verify.core.parallel import using
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.certificates import Sealed, seal
from ddcbc_verify.verification.binding import held_to_case, require_same_problem
from ddcbc_verify.verification.failures import answered
from ddcbc_verify.verification.verdicts import check_once, judged

CONNECT_SECONDS = 10
MAX_CASES_IN_FLIGHT = 1000

Synthesise = Callable[..., Result]
"""The public `synthesise`, which stands above this package."""


def on_cluster(
    address: str,
    loaders: Mapping[int, Callable[[], Case]],
    synthesise: Synthesise,
    checkers: Sequence[str],
    timeout: float | None,
    progress: Callable[[str], None],
) -> Iterator[tuple[int, Sealed | Exception]]:
    """Each case's number and checked answer, as it finishes. Dask reruns the cases of a worker that dies."""
    waiting = list(loaders)[::-1]
    sent: dict[Any, tuple[int, Case]] = {}
    with _connected(address) as client:
        from distributed import as_completed

        finished = as_completed(loop=client.loop)
        if not client.nthreads():
            progress(f"waiting for a worker to join {address}")
        while waiting or sent:
            # Logs stay in memory until they are checked, so only enough are sent to keep the workers busy.
            room = _room(client) - len(sent)
            for number in [waiting.pop() for _ in range(min(room, len(waiting)))]:
                try:
                    case = loaders[number]()
                    future = _remote(client.submit, propose, case, synthesise, timeout, pure=False)
                except Exception as error:
                    yield number, error
                else:
                    sent[future] = number, case
                    finished.add(future)
            if sent:
                future = next(finished)
                number, case = sent.pop(future)
                try:
                    yield number, confirmed(_remote(future.result), case, synthesise, checkers, timeout)
                except Exception as error:
                    yield number, error


def propose(case: Case, synthesise: Synthesise, timeout: float | None) -> Sealed:
    """What a worker runs. The proof travels as a certificate's bytes, also where its horizon is short."""
    with using(_on_other_workers):
        result = _synthesised(case, synthesise, (), timeout)
    content = seal(replace(result, verdict="proved")).content if result.horizon is not None else None
    return Sealed(replace(result, witness=None, piecewise=None), content)


def _on_other_workers(work: Sequence[Callable[[], Any]]) -> list[Any]:
    """The parts of one large case. While it waits, the worker's own thread takes parts too."""
    from distributed import worker_client

    with worker_client() as client:
        return list(client.gather([client.submit(part, pure=False) for part in work]))


def confirmed(
    proposal: Sealed, case: Case, synthesise: Synthesise, checkers: Sequence[str], timeout: float | None
) -> Sealed:
    """Audit a worker's proposal against this process's own copy of the case."""
    told = proposal.result
    if told.verdict == "refuted" or (told.verdict == "proved" and proposal.content is None):
        # Neither comes with a proof to check. Both are rare, and a false specification is quick to find again.
        return seal(_synthesised(case, synthesise, checkers, timeout))
    notices = tuple(notice for notice in told.notices if notice not in case.notices)
    known = Result(
        case.name,
        told.verdict,
        told.message,
        method=told.method,
        figures=told.figures,
        notices=notices,
        advice=told.advice,
    )
    if proposal.content is None:
        return Sealed(replace(known, notices=told.notices))
    try:
        proof = decode(proposal.content).proof
        require_same_problem(proof.problem, case)
        if (verdict := check_once(proof)).status != "proved":
            unproved = [part.name for part in verdict.obligations if part.status != "proved"]
            raise Untrusted(f"the checker rejects its {', '.join(unproved)}")
        return seal(held_to_case(judged(known, proof, checkers, timeout), case))
    except (InvalidInput, Untrusted) as error:
        raise Untrusted(f"the worker's answer was refused: {error}") from None


def _synthesised(case: Case, synthesise: Synthesise, checkers: Sequence[str], timeout: float | None) -> Result:
    return answered(case.name, lambda: synthesise(case, checkers=checkers, timeout=timeout))


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InvalidInput("--scheduler needs Dask: install ddcbc-verify with its extra 'dask'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # each failure is reported with its case
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InvalidInput(f"cannot reach a Dask scheduler at {excerpt(address)}: {error}") from None


def _room(client: Any) -> int:
    try:
        return min(2 * int(sum(_remote(client.nthreads).values())) + 2, MAX_CASES_IN_FLIGHT)
    except Undecided:
        return MAX_CASES_IN_FLIGHT  # the scheduler is gone, and each case will say so


def _remote(call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return call(*arguments, **options)
    except Exception as error:
        raise Undecided(f"the cluster gave no answer ({type(error).__name__}: {excerpt(str(error), 200)})") from None
