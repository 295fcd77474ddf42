"""Signatures and lists of signers, held against ssh-keygen wherever it has an opinion."""

import pytest
from terminal_user import needs_ssh_keygen, ssh_keygen

from ddcbc_verify.certificate.keys import existing_key
from ddcbc_verify.certificate.signature import fingerprint_of, public_blob, sign_bytes, verify_bytes
from ddcbc_verify.certificate.signers import load_signers, principals_of
from ddcbc_verify.core.errors import InvalidInput, Untrusted

MESSAGE = b'{"claim": 1}\n'

OPTIONS = [
    ("", None),
    ('namespaces="git,ddcbc"', None),
    ('NAMESPACES="d?c*"', None),
    ('valid-after="20200101",valid-before="299901010000Z"', None),
    ('namespaces="git"', "only for the namespaces 'git'"),
    ('namespaces="*,!ddcbc"', "only for the namespaces"),
    ('namespaces="[d]dcbc"', "only for the namespaces"),
    ('namespaces="git, ddcbc"', "only for the namespaces"),
    ('namespaces=""', "only for the namespaces"),
    ('valid-before="20200101"', "expired"),
    ('valid-after="29990101120000Z"', "not yet valid"),
    ("cert-authority", "only as a certificate authority"),
]


@pytest.fixture
def private(key):
    return existing_key(key)


@pytest.fixture
def listing(key, tmp_path):
    def write(text):
        path = tmp_path / "allowed_signers"
        path.write_bytes(text.replace("KEY", key.with_suffix(".pub").read_text()).encode())
        return path

    return write


def accepted_by_ssh_keygen(signature, signers, tmp_path):
    (tmp_path / "sig").write_bytes(signature)
    flags = ["-n", "ddcbc", "-f", signers, "-I", "engineer@example.org", "-s", tmp_path / "sig"]
    return ssh_keygen("-Y", "verify", *flags, message=MESSAGE).returncode == 0


@needs_ssh_keygen
def test_our_signature_is_byte_for_byte_that_of_ssh_keygen(key, private):
    assert sign_bytes(MESSAGE, private) == ssh_keygen("-Y", "sign", "-n", "ddcbc", "-f", key, message=MESSAGE).stdout
    assert fingerprint_of(public_blob(private)).encode() in ssh_keygen("-l", "-f", key).stdout


@needs_ssh_keygen
@pytest.mark.parametrize("algorithm", ["sha256", "sha512"])
def test_we_accept_the_signature_of_ssh_keygen(key, private, algorithm):
    made = ssh_keygen("-Y", "sign", "-n", "ddcbc", "-O", f"hashalg={algorithm}", "-f", key, message=MESSAGE).stdout
    assert verify_bytes(MESSAGE, made) == public_blob(private)
    assert verify_bytes(MESSAGE, made.replace(b"\n", b"\r\n")) == public_blob(private)


@needs_ssh_keygen
def test_a_signature_for_another_purpose_or_kind_of_key_is_refused(key, tmp_path):
    with pytest.raises(Untrusted, match="for the namespace 'git'"):
        verify_bytes(MESSAGE, ssh_keygen("-Y", "sign", "-n", "git", "-f", key, message=MESSAGE).stdout)
    ssh_keygen("-t", "ecdsa", "-N", "", "-f", tmp_path / "other")
    with pytest.raises(Untrusted, match="not by an Ed25519 key"):
        verify_bytes(MESSAGE, ssh_keygen("-Y", "sign", "-n", "ddcbc", "-f", tmp_path / "other", message=MESSAGE).stdout)


def test_a_changed_message_does_not_match(private):
    with pytest.raises(Untrusted, match="does not match"):
        verify_bytes(MESSAGE + b" ", sign_bytes(MESSAGE, private))


def test_every_changed_or_missing_byte_of_a_signature_is_caught(private):
    good = sign_bytes(MESSAGE, private)
    for at in range(len(good) - 1):
        for bad in (good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]):
            with pytest.raises(Untrusted, match="the signature"):
                verify_bytes(MESSAGE, bad)


@pytest.mark.parametrize(("options", "objection"), OPTIONS)
def test_an_option_is_honoured(listing, private, options, objection):
    signers = load_signers(listing(f"engineer@example.org {options} KEY\n"))
    if objection is None:
        assert principals_of(public_blob(private), signers) == "engineer@example.org"
    else:
        with pytest.raises(Untrusted, match=objection):
            principals_of(public_blob(private), signers)


@needs_ssh_keygen
@pytest.mark.parametrize(("options", "objection"), OPTIONS)
def test_ssh_keygen_reads_each_option_as_we_do(listing, private, tmp_path, options, objection):
    signers = listing(f"engineer@example.org {options} KEY\n")
    assert accepted_by_ssh_keygen(sign_bytes(MESSAGE, private), signers, tmp_path) == (objection is None)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a@example.org no-touch-required KEY", "'no-touch-required' is not supported"),
        ('a@example.org namespace="git" KEY', "did you mean 'namespaces'"),
        ("a@example.org namespaces=git KEY", "cannot read the options"),
        ('a@example.org namespaces="git",namespaces="ddcbc" KEY', "given twice"),
        ('a@example.org namespaces="ddcbc" valid-before="20200101" KEY', "expected a name, options"),
        ('a@example.org cert-authority,valid-before="2020-01-01" KEY', "is not a time"),
        ('a@example.org valid-before="20201301" KEY', "is not a time"),
        ("a@example.org valid-before KEY", "takes a quoted value"),
        ("!a@example.org KEY", "matches no one"),
        ("KEY", "a name must come before the key"),
        ("a@example.org ssh-ed25519 AAAA", "expected a name, options"),
    ],
)
def test_a_line_that_is_not_understood_is_refused_and_never_skipped(listing, line, cause):
    with pytest.raises(InvalidInput, match=f"line 2: .*{cause}"):
        load_signers(listing(f"b@example.org KEY\n{line}\n"))


def test_only_lines_that_allow_signing_name_the_signer(listing, private):
    text = '\ufeff# team\r\n\r\nold@example.org valid-before="20200101" KEY\r\n"A Team"\tKEY 5" laptop\r\n'
    assert principals_of(public_blob(private), load_signers(listing(text))) == "A Team"


def test_a_commented_key_is_not_listed(listing, private):
    with pytest.raises(Untrusted, match="not among the allowed signers"):
        principals_of(public_blob(private), load_signers(listing("  # a@example.org KEY\n")))
