"""Networks are certified subsystem by subsystem, and only where the whole is safe."""

import numpy as np
import pytest
import yaml
from terminal_user import cli

from benchmarks.networks import mesh, ring
from ddcbc_verify import build_case, synthesise
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.numerics.membership import Pieces
from ddcbc_verify.numerics.simulator import Simulator, plant_trees
from ddcbc_verify.synthesis.network.partition import subsystems


def chain(count, coupling, weak=None):
    """Rooms that settle by themselves, each heated by the one before it. One may leak badly into the next."""
    names = [f"x{i}" for i in range(count)]
    gains = [0.85 if i == weak else coupling for i in range(count)]
    return {
        "states": names,
        "model": [f"0.5*x{i} + {gains[i]}*x{(i - 1) % count}" for i in range(count)],
        "noise": 0.001,
        "sets": {"state": {name: [-1, 1] for name in names}, "initial": {name: [-0.1, 0.1] for name in names}},
        "require": {"horizon": "infinite"},
    }


def tied(count):
    """A ring in which each motor also shakes its neighbour, all share one supply, and neighbours must stay close."""
    keys, ahead = ring(count), [(i + 1) % count for i in range(count)]
    for i, j in enumerate(ahead):
        keys["model"][f"w{i}"] += f" + 0.004*u{j}"
        keys["equations"][f"w{i}"] += f" + s{i}*u{j}"
        keys["parameters"].append(f"s{i}")
    keys["sets"]["input"]["where"] = [f"{' + '.join(keys['inputs'])} <= {8 * count}"]
    keys["sets"]["unsafe"] = [{"where": [f"a{i} - a{j} >= 1"]} for i, j in enumerate(ahead)]
    return keys


def groups_of(keys):
    plants = estimate(build_case(**keys))
    found = subsystems(plants, np.zeros(plants.problem.size))
    return [" ".join(plants.problem.names[index] for index in subsystem.own) for subsystem in found]


def test_subsystems_follow_the_sparsity():
    assert groups_of(ring(3)) == ["a0 w0 u0", "a1 w1 u1", "a2 w2 u2"]
    assert groups_of(mesh(4)) == [*(f"a{i} w{i} u{i}" for i in range(4)), "T0", "T3"]
    assert groups_of(tied(9)) == groups_of(ring(9))


def test_constraints_and_inputs_that_span_the_network_are_shared_out(monkeypatch):
    monkeypatch.setattr("ddcbc_verify.prover.pieces.refutation._MAX_JOINT_FACES", 4)
    result = synthesise(build_case(**tied(9)))
    assert (result.horizon, result.figures) == ("infinite", {"subsystems": 9})
    problem, random = result.problem, np.random.default_rng(0)
    simulator = Simulator(problem, result.pieces.controller, plant_trees(problem))
    assert simulator.run(simulator.starts(8, random), 300, random.choice([-1, 1], (8, 18))).safe.all()


@pytest.mark.parametrize("keys", [ring(6), mesh(7), chain(14, 0.3, weak=5)], ids=["ring", "mesh", "uneven"])
def test_a_network_is_proved_and_its_true_plant_stays_in_the_certified_set(keys):
    result = synthesise(build_case(**keys), checkers=["z3"])
    assert (result.verdict, result.horizon) == ("proved", "infinite")
    problem, claim, random = result.problem, result.pieces, np.random.default_rng(0)
    assert max(len(face.variables) for piece in claim.pieces for face in piece) <= 3
    assert all(len(law.variables) <= 2 for law in claim.controller.law)
    simulator = Simulator(problem, claim.controller, plant_trees(problem))
    runs = simulator.run(simulator.starts(8, random), 300, random.choice([-1, 1], (8, len(problem.states))))
    assert runs.safe.all()
    assert (Pieces(claim.pieces[:1], simulator.names).barrier(runs.points[:, 1:]) <= 0).all()


def test_safe_subsystems_whose_coupling_is_unsafe_are_not_proved():
    assert synthesise(build_case(**chain(12, 0))).verdict == "proved"
    assert synthesise(build_case(**chain(12, 0.52))).verdict in ("refuted", "undecided")


def test_a_failure_names_the_subsystem_and_the_coupling():
    keys = chain(12, 0.1) | {"inputs": ["u"]}
    keys["model"][4] = "0.5*x4 + 9*x3 + 0.01*x7 + 0.001*u"
    keys["sets"]["input"] = {"u": [-1, 1]}
    keys["sets"]["initial"]["x3"] = [-0.05, 0.05]
    keys["model"][3] = "0.9*x3 + 0.1*x2"
    advice = " ".join(synthesise(build_case(**keys)).advice)
    assert "The subsystem of x4 was not certified" in advice
    assert "The coupling to x3 binds" in advice


def test_jobs_share_out_one_network_and_give_the_same_certificate(tmp_path, key, monkeypatch):
    monkeypatch.setattr("ddcbc_verify.synthesis.network.contracts._BATCH", 4)
    monkeypatch.setattr("ddcbc_verify.prover.pieces.proofs._SHARED_OUT_FROM", 10)
    (case := tmp_path / "ring.yaml").write_text(yaml.safe_dump(ring(6)))
    for jobs in "12":
        assert cli("run", case, "--jobs", jobs, "--key", key, "-o", tmp_path / jobs).code == 0
    assert (tmp_path / "1" / "ring.cert.json").read_bytes() == (tmp_path / "2" / "ring.cert.json").read_bytes()
