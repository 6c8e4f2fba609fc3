"""When a recording began, from wherever its recorder wrote that down."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from rtloc.errors import InputError

AGREEING = 60.0
"""Seconds within which a sample count is the time of day, and not a timecode of its own."""
OFFSET = r"([+-])(\d\d?)(?::? ?(\d\d?))?"
IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[T_$ -]{0,2}"
    r"(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)(?!\d)(Z)?"
)


@dataclass(frozen=True)
class Start:
    """The first sample's moment."""

    moment: datetime | None
    """Without a zone if the file gives none."""
    source: str
    exact: float | None = None
    """Seconds on a clock that is good to a sample, for setting files against each other."""
    is_ours: bool = False

    def unix(self, zone: tzinfo | None) -> float | None:
        """`zone` is for a moment without one; None is this computer's."""
        with suppress(OverflowError, OSError, ValueError):
            if self.moment:
                return self.moment.replace(tzinfo=self.moment.tzinfo or zone).timestamp()
        return None

    def describe(self, name: str, zone: tzinfo | None) -> str:
        if self.moment is None or (unix := self.unix(zone)) is None:
            return ""
        text = f"{name} starts at {self.moment:%Y-%m-%d %H:%M:%S}"
        if self.moment.tzinfo:
            return f"{text} {self.moment.tzname()}, by {self.source}"
        assumed = datetime.fromtimestamp(unix, UTC).astimezone(zone)
        whose = "" if zone else ", this computer's; if the recorder's differs, give --timezone"
        return f"{text} by {self.source}, taken to be in the time zone UTC{assumed:%z}{whose}"


def zone_of(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    with suppress(ValueError, OSError, ZoneInfoNotFoundError):
        offset = re.fullmatch(rf"(?:UTC|GMT|Z)?(?:{OFFSET})?", name.strip(), re.IGNORECASE)
        return _fixed(*offset.groups()) if offset else ZoneInfo(name)
    raise InputError(f"--timezone is {name!r}; write it like UTC, UTC+2 or Europe/Amsterdam")


def start_of(chunks: dict[bytes, bytes], name: str, rate: float) -> Start | None:
    """The most telling source wins: one with a zone, then a header, then the name."""
    bext = chunks.get(b"bext", b"")
    if own := re.match(rb"rtloc start=(\d{1,11}\.\d+)", bext):
        return Start(datetime.fromtimestamp(float(own[1]), UTC), "its header", is_ours=True)
    starts = [_guano(chunks.get(b"guan", b"")), _audiomoth(chunks.get(b"LIST", b""))]
    starts += [_broadcast(bext, rate), _in_name(name)]
    known = [start for start in starts if start]
    zoned = (start for start in known if start.moment and start.moment.tzinfo)
    return next(zoned, known[0] if known else None)


def _fixed(sign: str | None, hours: str | None, minutes: str | None) -> tzinfo:
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return timezone(-offset if sign == "-" else offset)


def _moment(*parts: str | bytes, zone: tzinfo | None = None) -> datetime | None:
    with suppress(ValueError):
        year, month, day, hour, minute, second = map(int, parts)
        return datetime(year, month, day, hour, minute, second, tzinfo=zone)
    return None


def _broadcast(bext: bytes, rate: float) -> Start | None:
    """The chunk has the date and the time at byte 320, and then the samples since midnight."""
    if len(bext) < 346 or not rate:
        return None
    moment = _moment(
        *re.findall(rb"\d{4}|\d\d", bext[320:330]), *re.findall(rb"\d\d", bext[330:338])
    )
    counted = struct.unpack_from("<Q", bext, 338)[0] / rate
    if moment is None:
        return Start(None, "its header", counted) if counted else None
    clock = 3600 * moment.hour + 60 * moment.minute + moment.second
    if abs(counted - clock) < AGREEING and (counted or not clock):
        exact = 86400 * (moment.toordinal() - datetime(2020, 1, 1).toordinal()) + counted
        return Start(moment + timedelta(seconds=counted - clock), "its header", exact)
    return Start(moment, "its header", counted or None)


def _audiomoth(comment: bytes) -> Start | None:
    found = re.search(
        rf"Recorded at (\d\d):(\d\d):(\d\d) (\d\d)/(\d\d)/(\d{{4}}) \(UTC(?:{OFFSET})?\)",
        comment.decode("latin-1"),
    )
    with suppress(ValueError):
        if found:
            hour, minute, second, day, month, year, *offset = found.groups()
            moment = _moment(year, month, day, hour, minute, second, zone=_fixed(*offset))
            return Start(moment, "its comment") if moment else None
    return None


def _guano(chunk: bytes) -> Start | None:
    found = re.search(r"^ *Timestamp: *([^\0\r\n]+)", chunk.decode(errors="replace"), re.MULTILINE)
    with suppress(ValueError):
        if found:
            moment = datetime.fromisoformat(found[1].strip())
            since = moment - datetime(2020, 1, 1, tzinfo=UTC if moment.tzinfo else None)
            has_microseconds = re.search(r"\.\d{6}", found[1])
            return Start(
                moment, "its GUANO data", since.total_seconds() if has_microseconds else None
            )
    return None


def _in_name(name: str) -> Start | None:
    found = IN_NAME.search(name)
    moment = _moment(*found.groups()[:6], zone=UTC if found[7] else None) if found else None
    return Start(moment, "its name") if moment else None
