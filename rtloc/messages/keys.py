"""CURVE key files, in ZeroMQ's certificate format."""

from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from zmq import ZMQError, curve_public
from zmq.auth import create_certificates, load_certificate
from zmq.utils import z85

from rtloc.errors import InputError, RtlocError


def write_key_pair(name: Path) -> tuple[Path, Path]:
    """Write the public and the secret file. They take their names only when both are whole."""
    public, secret = paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    if any(path.exists() and path.stat().st_size for path in paths):
        raise InputError(f"{name} has keys already; choose another name, or delete them first")
    try:
        name.parent.mkdir(parents=True, exist_ok=True)
        # Only its owner can enter a temporary folder, so the secret is never open to others.
        with TemporaryDirectory(dir=name.parent) as folder:
            made = [Path(path) for path in create_certificates(folder, "new")]
            for new, path, mode in zip(made, paths, (0o644, 0o600), strict=True):
                new.chmod(mode)
                new.replace(path)
    except OSError as error:
        raise RtlocError(
            f"cannot write {public}: {error.strerror}; make room, or choose another folder"
        ) from None
    return public, secret


def read_public_key(path: str | PathLike[str]) -> bytes:
    return _read(Path(path))[0]


def read_key_pair(path: str | PathLike[str]) -> tuple[bytes, bytes]:
    """Give the public and the secret key."""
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
