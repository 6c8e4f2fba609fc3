"""Reads the URLs of `--forward`. No error repeats one, since it might hold a password."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from rtloc.config.text_files import read_text
from rtloc.errors import InputError

PORTS = {"mqtt": 1883, "mqtts": 8883, "osc": 9000}
OPTIONS = {"mqtt": ("password_file",), "mqtts": ("password_file", "ca"), "osc": ()}
DEFAULT_PREFIX = "rtloc"
PASSWORD_VARIABLE = "RTLOC_MQTT_PASSWORD"
EXAMPLES = "write it like mqtt://host:1883/PREFIX, mqtts://user@host/PREFIX or osc://host:9000"


@dataclass(frozen=True)
class Address:
    """Where one forward goes."""

    scheme: str
    host: str
    port: int
    prefix: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    authority: Path | None = None
    """The file of a certificate authority to trust, in place of the system's."""

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"

    @classmethod
    def of(cls, url: str) -> Address:
        try:
            parts = urlsplit(url, allow_fragments=False)
            port = parts.port or PORTS[parts.scheme]
            known = OPTIONS[parts.scheme]
            (parts.hostname or "").encode("idna")
        except (ValueError, KeyError):
            raise InputError(f"--forward has no such URL; {EXAMPLES}") from None
        if parts.password is not None:
            raise InputError(
                "--forward holds a password, which other users of this computer could see; put it "
                f"in {PASSWORD_VARIABLE}, or end the URL in ?password_file=FILE"
            )
        options = dict(parse_qsl(parts.query.replace("+", "%2B"), keep_blank_values=True))
        prefix = unquote(parts.path).strip("/") or DEFAULT_PREFIX
        if not parts.hostname or set(prefix) & set("+#@") or not prefix.isprintable():
            raise InputError(f"--forward needs a host, and a prefix without +, # or @; {EXAMPLES}")
        if not set(options) <= set(known):
            takes = f"only {' and '.join(known)}" if known else "nothing"
            raise InputError(f"--forward {parts.scheme}:// takes {takes} after its ?; mend that")
        if "password_file" in options and not parts.username:
            raise InputError("a password needs a user; write the URL like mqtt://user@host/PREFIX")
        return cls(
            scheme=parts.scheme,
            host=parts.hostname,
            port=port,
            prefix=prefix,
            user=parts.username and unquote(parts.username),
            password=_password(options.get("password_file")) if parts.username else None,
            authority=Path(options["ca"]).expanduser() if "ca" in options else None,
        )


def _password(file: str | None) -> str | None:
    if file is None:
        return os.environ.get(PASSWORD_VARIABLE)
    return read_text(Path(file).expanduser(), most_megabytes=1).rstrip("\n")
