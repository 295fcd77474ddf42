"""Fixtures for every test. No test sees the real home folder, the user's key or more than one BLAS thread."""

import os
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

ROOT = Path(__file__).resolve().parent.parent

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


@pytest.fixture(scope="session", autouse=True)
def _isolated_session(tmp_path_factory):
    """For fixtures that outlive one test. The cache is shared so that Matplotlib lists its fonts only once."""
    folder = tmp_path_factory.mktemp("session")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("HOME", "USERPROFILE", "APPDATA", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
            patch.setenv(name, str(folder))
        for name in ("DDCBC_SIGNING_KEY", "DDCBC_KEY_PASSPHRASE", "NO_COLOR", "SSH_AUTH_SOCK"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(autouse=True)
def config_home(tmp_path_factory, monkeypatch):
    """An empty configuration folder for each test."""
    folder = tmp_path_factory.mktemp("config")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder))
    return folder


@pytest.fixture(autouse=True)
def _no_trials(monkeypatch):
    """The advice tries changes to a case for as long as its time lasts, and no test may depend on the clock."""
    monkeypatch.setattr("ddcbc_verify.advice.changes.SECONDS", 0)


@pytest.fixture(scope="module", autouse=True)
def _opinions_on_request(request):
    """Tests of the searches start Z3 and dReal only where they require them, as each start costs more than a proof."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.relative_to(ROOT / "tests").parts[0] in ("advice", "logs", "prover", "starter", "synthesis"):
            patch.setattr("ddcbc_verify.verification.opinions.MAX_OPTIONAL_ESTIMATE", -1)
            patch.setattr("ddcbc_verify.smt.consultation._PRELOADED", ())
        yield


@pytest.fixture
def all_trials(monkeypatch, _no_trials):
    monkeypatch.setattr("ddcbc_verify.advice.changes.SECONDS", float("inf"))


@pytest.fixture(scope="session")
def shared():
    """The folder of measured logs and further cases beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("there is no ../shared folder beside the checkout")
    return folder


@pytest.fixture(scope="session")
def key(tmp_path_factory):
    """The path of a new OpenSSH private key, with its `.pub` file beside it."""
    private, path = Ed25519PrivateKey.generate(), tmp_path_factory.mktemp("key") / "key"
    path.touch(0o600)
    path.write_bytes(private.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption()))
    path.with_suffix(".pub").write_bytes(private.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH))
    return path


@pytest.fixture(scope="session")
def signers(key):
    """An allowed_signers file that lists `key` as engineer@example.org."""
    path = key.with_name("allowed_signers")
    path.write_text(f'engineer@example.org namespaces="ddcbc" {key.with_suffix(".pub").read_text()}\n')
    return path
