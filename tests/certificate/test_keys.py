"""Where the key comes from, and that no message gives it away."""

import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from terminal_user import needs_ssh_keygen, ssh_keygen

from ddcbc_verify.certificate.keys import CIPHERS, create_default_key, default_key_path, existing_key
from ddcbc_verify.certificate.signature import public_blob
from ddcbc_verify.core.errors import InvalidInput


@pytest.mark.parametrize(
    "setting",
    [
        str,
        lambda path: path.read_text(),
        lambda path: path.read_text().strip().replace("\n", "\r\n"),
        lambda path: path.read_text().replace("\n", "\\n"),
        lambda path: path.read_text().replace("\n", " "),
    ],
)
def test_the_variable_holds_a_path_or_the_key_as_secret_stores_pass_it_on(key, monkeypatch, setting):
    monkeypatch.setenv("DDCBC_SIGNING_KEY", setting(key))
    assert public_blob(existing_key()) == public_blob(existing_key(key))


def test_an_empty_variable_is_an_error_and_not_a_reason_to_make_a_key(monkeypatch):
    monkeypatch.setenv("DDCBC_SIGNING_KEY", "")
    with pytest.raises(InvalidInput, match="set but empty"):
        existing_key()


def test_a_mangled_or_misplaced_key_is_not_echoed(key, monkeypatch):
    text = key.read_text()
    body = "".join(text.splitlines()[1:-1])
    for setting, argument in ((body, None), (text[:-100], None), (text, text), (text, body)):
        monkeypatch.setenv("DDCBC_SIGNING_KEY", setting)
        with pytest.raises(InvalidInput, match="DDCBC_SIGNING_KEY") as caught:
            existing_key(argument)
        assert body[:12] not in str(caught.value)


def test_the_public_half_is_named_as_the_mistake(key):
    with pytest.raises(InvalidInput, match="this is a public key"):
        existing_key(key.with_suffix(".pub"))


@needs_ssh_keygen
def test_another_kind_of_key_is_refused(tmp_path):
    ssh_keygen("-t", "ecdsa", "-N", "", "-f", tmp_path / "key")
    with pytest.raises(InvalidInput, match="not an Ed25519 key"):
        existing_key(tmp_path / "key")


@needs_ssh_keygen
def test_an_encrypted_key_needs_its_passphrase(tmp_path, monkeypatch):
    path = tmp_path / "key"
    ssh_keygen("-t", "ed25519", "-a", "1", "-N", "open sesame", "-f", path)
    with pytest.raises(InvalidInput, match="put its passphrase in DDCBC_KEY_PASSPHRASE"):
        existing_key(path)
    with pytest.raises(InvalidInput, match="the passphrase is wrong"):
        existing_key(path, lambda prompt: "barley")
    typed = existing_key(path, lambda prompt: "open sesame")
    monkeypatch.setenv("DDCBC_KEY_PASSPHRASE", "open sesame")
    assert public_blob(existing_key(path)) == public_blob(typed)


def test_racing_first_runs_share_one_private_key_and_one_of_them_says_so(config_home):
    assert existing_key() is None
    with ThreadPoolExecutor(8) as pool:
        made = list(pool.map(lambda _: create_default_key(), range(8)))
    path = default_key_path()
    assert path.is_relative_to(config_home)
    assert {public_blob(key) for key, _ in made} == {public_blob(existing_key())}
    assert [str(path) in notice for _, notices in made for notice in notices] == [True]
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert sorted(file.name for file in path.parent.iterdir()) == ["signing_key", "signing_key.pub"]


def test_a_damaged_default_key_is_never_replaced():
    create_default_key()
    default_key_path().write_text("damaged")
    with pytest.raises(InvalidInput, match="not a usable OpenSSH private key"):
        create_default_key()
    assert default_key_path().read_text() == "damaged"


@needs_ssh_keygen
@pytest.mark.parametrize("cipher", [*CIPHERS, "chacha20-poly1305@openssh.com", "aes128-ctr"])
def test_a_cipher_is_supported_or_named_before_the_passphrase_is_asked_for(tmp_path, cipher):
    path = tmp_path / "key"
    ssh_keygen("-t", "ed25519", "-a", "1", "-Z", cipher, "-N", "open sesame", "-f", path)
    if cipher not in CIPHERS:
        with pytest.raises(InvalidInput, match=f"the cipher {cipher}, .*ssh-keygen -p -Z aes256-ctr"):
            existing_key(path, pytest.fail)
        ssh_keygen("-p", "-Z", "aes256-ctr", "-a", "1", "-P", "open sesame", "-N", "open sesame", "-f", path)
    assert existing_key(path, lambda prompt: "open sesame")


def test_a_key_in_utf_16_is_named_as_such(key, tmp_path):
    (tmp_path / "key").write_text(key.read_text(), encoding="utf-16")
    with pytest.raises(InvalidInput, match="is UTF-16 text"):
        existing_key(tmp_path / "key")
