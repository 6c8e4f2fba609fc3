"""When a recording began, from wherever its recorder wrote that down."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pipelines.sources.names import end_in, moment_in
from rtloc.errors import InputError

AGREEING = 60.0
"""A count of samples is the time of day, and no timecode, if it is within this many seconds."""
NTSC = 1.001
"""Non-drop timecode at 23.976 or 29.97 frames counts this many times the samples of its time."""
NTSC_IN_BEXT = re.compile(rb"SPEED=0?(23\.9[78]|29\.97)\d*-?ND")
NTSC_IN_IXML = re.compile(rb"<TIMECODE_RATE>\s*(24|30|60)000/1001")
THIS_COMPUTERS = "this computer's"
"""The name of a zone that nobody gave."""
OFFSET = r"([+-])(\d\d?)(?::? ?(\d\d?))?"
EPOCH = datetime(2020, 1, 1, tzinfo=UTC)
"""Exact times count from here, to keep their digits."""


@dataclass(frozen=True)
class Start:
    """The first sample's moment."""

    moment: datetime | None
    """It has no zone if the file gives none."""
    source: str
    exact: float | None = None
    """The seconds on a clock that is good enough to set files against each other."""
    span: float | None = None
    """The seconds that the file lasts by that clock, if its end is written down too."""
    resolution: float = 0.0
    """The seconds to which those are rounded, if that is not to a sample."""
    is_ours: bool = False
    is_timecode: bool = False
    """Whether that clock is the recorder's own count, which may stand still between takes."""

    def succeeds_exactly(self, other: "Start") -> bool:
        """Tell whether the exact clocks are the best guide to the time between two files."""
        are_dated = self.moment is not None and other.moment is not None
        return have_one_clock([self, other]) and not (self.is_timecode and are_dated)

    def unix(self, zone: tzinfo | None) -> float | None:
        """`zone` is for a moment without one; None is this computer's."""
        with suppress(OverflowError, OSError, ValueError):
            if self.moment:
                return self.moment.replace(tzinfo=self.moment.tzinfo or zone).timestamp()
        return None

    def settled_zone(self, zone: tzinfo | None) -> tzinfo | None:
        """Give the fixed offset that `zone` has here at this moment. It holds on any computer."""
        unix, as_utc = self.unix(zone), self.unix(UTC)
        if unix is None or as_utc is None:
            return zone
        offset = timedelta(seconds=round(as_utc - unix))
        return timezone(offset) if zone else timezone(offset, THIS_COMPUTERS)

    def describe(self, name: str, zone: tzinfo | None) -> str:
        if self.moment is None or (unix := self.unix(zone)) is None:
            return ""
        text = f"{name} starts at {self.moment:%Y-%m-%d %H:%M:%S}"
        if self.moment.tzinfo:
            return f"{text} {self.moment.tzname()}, by {self.source}"
        assumed = datetime.fromtimestamp(unix, UTC).astimezone(zone)
        is_given = zone is not None and assumed.tzname() != THIS_COMPUTERS
        whose = (
            "" if is_given else f", {THIS_COMPUTERS}; if the recorder's differs, give --timezone"
        )
        return f"{text} by {self.source}, taken to be in the time zone UTC{assumed:%z}{whose}"


def have_one_clock(starts: list[Start | None]) -> bool:
    """Tell whether all are exact, and by the same kind of clock."""
    clocks = {None if not start or start.exact is None else start.is_timecode for start in starts}
    return None not in clocks and len(clocks) == 1


def seconds_between(first: Start, second: Start) -> float | None:
    """Give the seconds from one start to another, for the files of one recorder."""
    if first.succeeds_exactly(second):
        return (second.exact or 0) - (first.exact or 0)
    earlier, later = first.unix(UTC), second.unix(UTC)
    return None if earlier is None or later is None else later - earlier


def zone_of(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    with suppress(ValueError, OSError, ZoneInfoNotFoundError):
        offset = re.fullmatch(rf"(?:UTC|GMT|Z)?(?:{OFFSET})?", name.strip(), re.IGNORECASE)
        return _fixed(*offset.groups()) if offset else ZoneInfo(name)
    raise InputError(f"--timezone is {name!r}; write it like UTC, UTC+2 or Europe/Amsterdam")


def start_of(chunks: dict[bytes, bytes], name: str, rate: float) -> Start | None:
    """The most telling source wins: one with an end, one with a zone, an exact one, a header."""
    bext = chunks.get(b"bext", b"")
    if own := re.match(rb"rtloc start=(\d{1,11}\.\d+)", bext):
        return Start(datetime.fromtimestamp(float(own[1]), UTC), "its header", is_ours=True)
    starts = [_guano(chunks.get(b"guan", b"")), _audiomoth(chunks.get(b"LIST", b""))]
    starts += [_broadcast(bext, chunks.get(b"iXML", b""), rate), _in_name(name)]
    return max(filter(None, starts), key=_merit, default=None)


def _merit(start: Start) -> tuple[bool, ...]:
    has_zone = bool(start.moment and start.moment.tzinfo)
    return bool(start.span), has_zone, bool(start.exact), start.moment is not None


def _fixed(sign: str | None, hours: str | None, minutes: str | None) -> tzinfo:
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return timezone(-offset if sign == "-" else offset)


def _moment(*parts: str | bytes, zone: tzinfo | None = None) -> datetime | None:
    with suppress(ValueError):
        year, month, day, hour, minute, second = map(int, parts)
        return datetime(year, month, day, hour, minute, second, tzinfo=zone)
    return None


def _broadcast(bext: bytes, ixml: bytes, rate: float) -> Start | None:
    """The chunk has the date and the time at byte 320, and then the samples since midnight."""
    if len(bext) < 346 or not rate:
        return None
    moment = _moment(
        *re.findall(rb"\d{4}|\d\d", bext[320:330]), *re.findall(rb"\d\d", bext[330:338])
    )
    counted = struct.unpack_from("<Q", bext, 338)[0] / rate
    if moment is None:
        return Start(None, "its header", counted, is_timecode=True)
    clock = 3600 * moment.hour + 60 * moment.minute + moment.second
    is_slow = NTSC_IN_BEXT.search(bext[:256]) or NTSC_IN_IXML.search(ixml)
    time_of_day = counted / NTSC if is_slow and b">DF<" not in ixml else counted
    if abs(time_of_day - clock) < AGREEING and (counted or not clock):
        exact = 86400 * (moment.toordinal() - EPOCH.toordinal()) + counted
        return Start(moment + timedelta(seconds=time_of_day - clock), "its header", exact)
    return Start(moment, "its header", counted, is_timecode=True)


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
            # Song Meters write the zone's hour with one digit.
            text = re.sub(r"([+-])(\d:\d\d)$", r"\g<1>0\2", found[1].strip())
            moment = datetime.fromisoformat(text)
            has_microseconds = re.search(r"\.\d{6}", text)
            return Start(moment, "its GUANO data", _exact(moment) if has_microseconds else None)
    return None


def _in_name(name: str) -> Start | None:
    found = moment_in(name)
    if found is None:
        return None
    if found.resolution == 1:
        return Start(found.moment, "its name")
    exact, end = _exact(found.moment), end_in(name)
    span = _exact(end) - exact if end else None
    return Start(found.moment, "its name", exact, span, found.resolution)


def _exact(moment: datetime) -> float:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH).total_seconds()
