"""Write and sign a certificate."""

from ddcbc_verify.certificate.files import PathLike
from ddcbc_verify.certificate.keys import Key
from ddcbc_verify.core.result import Result
from ddcbc_verify.outputs.certificates import publish, seal


def sign(result: Result, folder: PathLike = "certificates", key: PathLike | Key | None = None) -> Result:
    """Write `folder/<name>.cert.json` and its signature, and return the result with their details.

    A result that is not proved writes nothing and comes back without a certificate. So does one whose proof the
    checker rejects, as "undecided". `key` is an OpenSSH Ed25519 private key; the default is DDCBC_SIGNING_KEY, or
    else the user's own key, created on first use. Raises `InvalidInput` for a bad key or folder.
    """
    return publish(seal(result), folder, key)
