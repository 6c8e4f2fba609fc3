"""The start times that recorders and loggers write into their files' names."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

DATE = r"(?P<year>(?:19|20)\d\d)[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)"
SHORT_DATE = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
TIME = r"(?P<hour>\d\d)[-_.:h]?(?P<minute>\d\d)[-_.:m]?(?P<second>\d\d)"
PLAIN_TIME = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)"
FRACTION = r"(?:(?:\.|_(?=\d{3}(?!\d)))(?P<fraction>\d{3}|\d{6,9}))?(?!\d)"
ZONE = r"(?P<zone>Z|_?UTC(?![+-])|(?:_|_?UTC)?[+-](?:0\d|1[0-4]):?(?:00|30|45)(?![\d.]))?"
FORMS = [
    # Most, like Song Meter, AudioMoth, Swift, BAR-LT, AMAR, RTSys, OwlSense and Caracal.
    re.compile(rf"(?<!\d){DATE}[T_$ -]{{0,2}}{TIME}{FRACTION}{ZONE}"),
    # SoundTrap, after its serial number.
    re.compile(rf"^\d+\.{SHORT_DATE}{PLAIN_TIME}(?!\d)"),
    # µAURAL.
    re.compile(rf"(?<!\d){PLAIN_TIME}_{DATE}(?!\d)"),
    # AURAL, Zoom and Tascam.
    re.compile(rf"(?<!\d){SHORT_DATE}[_-]{PLAIN_TIME}(?!\d)"),
]
HEXADECIMAL = re.compile(r"[56][0-9A-F]{7}")
"""Early AudioMoths write the Unix time so. Digits alone are more likely a count."""
CENTURY = 2000


@dataclass(frozen=True)
class Named:
    """A moment in a name. It has no zone if the name has none."""

    moment: datetime
    resolution: float = 1.0
    """The seconds of its last digit."""


def moment_in(name: str) -> Named | None:
    if HEXADECIMAL.fullmatch(name) and not name.isdigit():
        return Named(datetime.fromtimestamp(int(name, 16), UTC))
    for form in FORMS:
        if found := form.search(name):
            with suppress(ValueError):
                return _moment(found.groupdict(default=""))
    return None


def end_in(name: str) -> datetime | None:
    """Give the exact moment after the last sample, from a name like a BAR-LT's S<start>_E<end>."""
    found = moment_in(name.partition("_E")[2])
    return found.moment if found and found.resolution < 1 else None


def _moment(parts: dict[str, str]) -> Named:
    names = ("year", "month", "day", "hour", "minute", "second")
    year, month, day, hour, minute, second = (int(parts[name]) for name in names)
    if year < 100:
        year += CENTURY
    whole = datetime(year, month, day, hour, minute, second, tzinfo=_zone(parts.get("zone", "")))
    fraction = parts.get("fraction", "")
    return Named(whole + timedelta(seconds=float(f"0.{fraction}0")), 10.0 ** -len(fraction))


def _zone(text: str) -> tzinfo | None:
    offset = re.search(r"([+-])(\d\d):?(\d\d)", text)
    if offset is None:
        return UTC if text else None
    sign, hours, minutes = offset.groups()
    ahead = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-ahead if sign == "-" else ahead)
