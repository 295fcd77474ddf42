"""Prove certificates again from their files alone."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ddcbc_verify.batch.discovery import Found, Paths, find_certificates, paired
from ddcbc_verify.batch.ordering import Progress, all_failed, in_order, silent, spread, workable
from ddcbc_verify.certificate.document import MAX_BYTES
from ddcbc_verify.certificate.files import SUFFIX, WIDE_TEXT, PathLike, is_wide_text, read_bytes, signature_path
from ddcbc_verify.certificate.format import Certificate, decode, digest_of
from ddcbc_verify.certificate.signers import Signer, load_signers
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import DdcbcError, InvalidInput, Untrusted
from ddcbc_verify.core.result import Result
from ddcbc_verify.verification.authorship import with_signer
from ddcbc_verify.verification.failures import answered, failed, failure
from ddcbc_verify.verification.verdicts import judged

_UNBOUND = "The sets, the noise bound and the samples are the certificate's own; --case compares them with yours."


def audit(
    path: PathLike,
    *,
    case: Case | PathLike | None = None,
    signers: PathLike | Sequence[Signer] | None = None,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
) -> Result:
    """Verify the signature, then check every obligation. No verdict stored in the file is trusted.

    `case` ties the certificate to a case and its log, and enforces its `require`. `signers` is an allowed_signers
    file; without it the signature may be missing or anyone's, but not wrong. `checkers` must prove the claim too.
    Bad files give a `Result` with the verdict "invalid" or "untrusted", not an exception.
    """
    path = Path(path)
    known = Result(path.name.removesuffix(SUFFIX), "undecided", "")
    try:
        listed = load_signers(signers) if isinstance(signers, str | os.PathLike) else signers
        content = read_bytes(path, MAX_BYTES)
        known = replace(known, certificate=path, digest=digest_of(content))
        known = with_signer(known, content, signature_path(path), listed)
        certificate = _decoded(content, path)
        known = replace(known, name=certificate.name)
        if case is None:
            result = judged(_described(known, certificate), certificate.proof, checkers, timeout)
            return replace(result, notices=(*result.notices, _UNBOUND))
        return _against_case(_described(known, certificate), certificate, case, checkers, timeout)
    except DdcbcError as error:
        return failed(known, error)


def audit_all(
    certificates: Paths,
    *,
    cases: Paths | None = None,
    all_cases: bool = False,
    signers: PathLike | None = None,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    jobs: int = 1,
    progress: Progress = silent,
) -> Iterator[tuple[Path, Result]]:
    """Audit each certificate in the files and folders, and yield its file and result, in the order given.

    If `cases` is one file, every certificate must be for it. Otherwise `<name>.cert.json` must be for the case of
    that name, and with `all_cases` a case without a certificate is "untrusted".
    """
    found = find_certificates(certificates)
    found, spare = (found, []) if cases is None else paired(found, cases)
    try:
        allowed = None if signers is None else load_signers(signers)
    except InvalidInput as error:
        allowed, found = (), all_failed(found, error)
    examine = partial(audit, signers=allowed, checkers=checkers, timeout=timeout)
    tasks = {
        number: partial(answered, item.name, partial(examine, item.path, case=item.case))
        for number, item in workable(found).items()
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

    return in_order(found, spread(tasks, jobs), finish, progress)


def _decoded(content: bytes, path: Path) -> Certificate:
    if is_wide_text(content):
        raise InvalidInput(f"{path}: {WIDE_TEXT}")
    try:
        return decode(content)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None


def _described(result: Result, certificate: Certificate) -> Result:
    notes = certificate.provenance
    return replace(
        result,
        method=notes["method"] if isinstance(notes.get("method"), str) else None,
        runs=notes["runs"] if type(notes.get("runs")) is int else None,
        every=notes["every"] if type(notes.get("every")) is int else 1,
        shift=notes["shift"] if isinstance(notes.get("shift"), str) else None,
        noise_from_rounding=notes.get("noise_from_rounding") is True,
        figures={label: value for label, value in notes.get("figures", {}).items() if value is not None},
    )


def _against_case(
    known: Result, certificate: Certificate, case: Case | PathLike, checkers: Sequence[str], timeout: float | None
) -> Result:
    from ddcbc_verify.case.cases import as_case  # only a case needs NumPy
    from ddcbc_verify.verification.binding import held_to_case, require_same_problem

    case = as_case(case)
    require_same_problem(certificate.proof.problem, case)
    return held_to_case(judged(known, certificate.proof, checkers, timeout), case)
