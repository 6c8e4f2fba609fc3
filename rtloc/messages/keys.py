"""CURVE key files, in ZeroMQ's certificate format."""

from os import PathLike
from pathlib import Path

from zmq import ZMQError, curve_public
from zmq.auth import load_certificate
from zmq.utils import z85

from rtloc.errors import InputError


def read_public_key(path: str | PathLike[str]) -> bytes:
    return _read(Path(path))[0]


def read_key_pair(path: str | PathLike[str]) -> tuple[bytes, bytes]:
    """The public and the secret key."""
    public, secret = _read(Path(path))
    try:
        if secret and len(secret) == len(public) and curve_public(secret) == public:
            return public, secret
    except (ValueError, ZMQError):
        pass
    raise InputError(f"{path} holds no valid secret key; give the .key_secret file of `rtloc keys`")


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        with path.open("rb"):
            public, secret = load_certificate(path)
        if len(z85.decode(public)) == 32:
            return public, secret
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}; check the path") from None
    except Exception:  # The parser and the decoder raise whatever a damaged file leads them to.
        pass
    raise InputError(f"{path} is not a key file; make one with `rtloc keys NAME`")
