"""Signatures and lists of signers, held against ssh-keygen wherever it has an opinion."""

from collections import Counter
from itertools import product
from random import Random

import pytest
from terminal_user import needs_ssh_keygen, ssh_keygen

from ddcbc_verify.certificate.keys import existing_key
from ddcbc_verify.certificate.patterns import matches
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


def accepted_by_ssh_keygen(signature, signers, tmp_path, name="engineer@example.org"):
    (tmp_path / "sig").write_bytes(signature)
    flags = ["-n", "ddcbc", "-f", signers, "-I", name, "-s", tmp_path / "sig"]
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


@pytest.mark.parametrize(
    ("names", "signer"),
    [
        ("a@x,!a@x", None),
        ("a@x,!*@x", None),
        ("*@x,!*", None),
        ("*,!?*", None),
        ('a@x,"!a@x"', None),
        ("a@x,b@x,!a@x", "b@x,!a@x"),
        ("*@x,!a@x", "*@x,!a@x"),
        ("a@x,!A@x", "a@x,!A@x"),
    ],
)
def test_a_line_counts_only_for_the_names_that_it_does_not_negate(listing, private, names, signer):
    signers = load_signers(listing(f"{names} KEY"))
    if signer:
        assert principals_of(public_blob(private), signers) == signer
    else:
        with pytest.raises(Untrusted, match="match no one"):
            principals_of(public_blob(private), signers)


def accepted_by_us(private, path):
    try:
        return bool(principals_of(public_blob(private), load_signers(path)))
    except (InvalidInput, Untrusted):
        return False


def random_list(random, letters, longest):
    patterns = ("".join(random.choices(letters, k=random.randint(0, longest))) for _ in range(random.randint(1, 3)))
    return ",".join(random.choice(["", "!"]) + pattern for pattern in patterns)


@needs_ssh_keygen
def test_generated_lines_admit_the_key_exactly_if_ssh_keygen_does_for_some_name(listing, private, tmp_path):
    random, signature, seen = Random(10), sign_bytes(MESSAGE, private), Counter()
    # Up to renaming, these are all the names that patterns of two signs can tell apart.
    names = ["".join(letters) for length in (1, 2, 3) for letters in product("az", repeat=length)]
    for _ in range(60):
        patterns = random.choice(["a", "*", "a?", "*a"]) + "," + random_list(random, "a*?", 2)
        cut = random.randrange(len(patterns))
        written = random.choice([patterns, f'"{patterns}"', f'{patterns[:cut]}"{patterns[cut:]}"'])
        path = listing(f"{written} KEY")
        theirs = any(accepted_by_ssh_keygen(signature, path, tmp_path, name) for name in names)
        assert accepted_by_us(private, path) == theirs, written
        seen[theirs] += 1
    assert min(seen[True], seen[False]) >= 5


@needs_ssh_keygen
def test_generated_patterns_match_what_they_match_in_ssh_keygen(listing, private, tmp_path):
    random, signature, seen = Random(11), sign_bytes(MESSAGE, private), Counter()
    for _ in range(150):
        patterns = random.choice(["*,", "?*,", ""]) + random_list(random, "aAé[]\\!***??", 3)
        name = "".join(random.choices("aAé[]\\!", k=random.randint(1, 2)))
        theirs = accepted_by_ssh_keygen(signature, listing(f'"{patterns}" KEY'), tmp_path, name)
        assert matches(name, patterns) == theirs, (name, patterns)
        seen[theirs] += 1
    assert min(seen[True], seen[False]) >= 30


@pytest.mark.parametrize(("start", "encoding"), [("", "utf-16"), ("", "utf-16-be"), ("# team\n", "utf-16-le")])
def test_a_list_in_utf_16_is_named_as_such(listing, start, encoding):
    path = listing("engineer@example.org KEY")
    path.write_bytes(start.encode() + path.read_text().encode(encoding))
    with pytest.raises(InvalidInput, match="is UTF-16 text"):
        load_signers(path)


@pytest.mark.parametrize(
    ("signed", "found", "cause"),
    [
        (MESSAGE, MESSAGE.replace(b"\n", b"\r\n"), "line ends were converted.*gitattributes"),
        (MESSAGE.replace(b"\n", b"\r\n"), MESSAGE, "line ends were converted"),
        (MESSAGE, MESSAGE.strip(), "the line end after the certificate's last line"),
        (MESSAGE, MESSAGE.decode().encode("utf-16"), "saved as UTF-16"),
        (MESSAGE, MESSAGE.decode().encode("utf-8-sig"), "byte order mark"),
        (MESSAGE, b'{"claim": 2}\r\n', "one of the two files has changed"),
    ],
)
def test_a_converted_file_is_refused_with_the_cause(private, signed, found, cause):
    with pytest.raises(Untrusted, match=cause):
        verify_bytes(found, sign_bytes(signed, private))
