"""`run --scheduler`, on a real cluster on this machine, and against workers whose answers are wrong."""

import os
import pickle
import socket
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from proofs import changed, finite_horizon, noisy_data, with_claim
from terminal_user import CASE, cli, proof_for, write_case

from ddcbc_verify.api.synthesis import synthesise
from ddcbc_verify.batch.cluster import confirmed
from ddcbc_verify.case import load_case
from ddcbc_verify.certificate.format import Certificate, encode
from ddcbc_verify.core.errors import Untrusted
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.certificates import Sealed


def proposal(proof):
    return Sealed(Result("../other", "proved", "trust me", "infinite"), encode(Certificate("../other", proof)))


def test_a_worker_killed_midway_costs_no_case_and_sees_neither_disk_nor_key(key, signers, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    marker = str(tmp_path / "killed")

    class DieOnce(distributed.WorkerPlugin):
        """Ends the first worker to finish a case, before it can hand the answer over."""

        def transition(self, key, start, finish, **details):
            if start == "executing" and not os.path.exists(marker):
                open(marker, "x").close()
                os._exit(1)

    sent, submit = [], distributed.Client.submit

    def recorded(client, *arguments, **options):
        sent.append(pickle.dumps((arguments, options)))
        return submit(client, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "submit", recorded)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback) as cluster:
        with distributed.Client(cluster) as client:
            client.register_plugin(DieOnce())
        # The workers stay behind in the old folder, where these relative paths lead nowhere.
        Path("client").mkdir()
        monkeypatch.chdir("client")
        for name, text in (("a", CASE), ("b", "states: ["), ("c", CASE), ("d", CASE.replace("1.5", "0.4"))):
            write_case(f"cases/{name}.yaml", text)
        answer = cli("run", "cases", "--scheduler", cluster.scheduler_address, "--key", key, "--json")
    assert os.path.exists(marker)
    assert [line["verdict"] for line in answer.lines] == ["proved", "invalid", "proved", "refuted"]
    assert cli("audit", "certificates", "--case", "cases", "--signers", signers).code == 0
    assert len(sent) == 3
    assert not any(b"PRIVATE KEY" in task or b"Ed25519" in task or bytes(key) in task for task in sent)


def test_a_scheduler_that_does_not_answer_is_an_error_for_each_case(case, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ddcbc_verify.batch.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        answer = cli("run", case, write_case("cases/other.yaml"), "--scheduler", address, "--json")
    assert answer.code == 2
    assert ["cannot reach a Dask scheduler" in line["message"] for line in answer.lines] == [True, True]


def test_name_and_horizon_come_from_the_case_and_the_proof_and_not_from_the_worker(case):
    sent = proposal(proof_for(case, finite_horizon()))
    sealed = confirmed(sent, load_case(case), synthesise, (), None)
    assert (sealed.result.name, sealed.result.verdict, sealed.result.horizon) == ("plant", "proved", 7)
    sealed = confirmed(sent, replace(load_case(case), required_horizon=8), synthesise, (), None)
    assert (sealed.result.verdict, sealed.content) == ("undecided", None)


@pytest.mark.parametrize(
    ("proof", "cause"),
    [
        (with_claim(noisy_data(), eta="0.25"), "the checker rejects its initial"),
        (changed(noisy_data(), "problem.noise", (Fraction("0.009"),)), "noise: x was 0.009"),
        (changed(noisy_data(), "problem.data.samples.2.successor", (Fraction("0.75"),)), "not a step of the log"),
    ],
)
def test_a_false_proof_or_one_of_an_easier_problem_is_not_signed(case, proof, cause):
    with pytest.raises(Untrusted, match=cause):
        confirmed(proposal(proof_for(case, proof)), load_case(case), synthesise, (), None)


def test_a_workers_refutation_is_not_taken_on_its_word(case):
    assert (
        confirmed(Sealed(Result("plant", "refuted", "trust me")), load_case(case), synthesise, (), None).result.verdict
        == "proved"
    )
