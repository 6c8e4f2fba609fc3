"""What a table of detections says of one sound, and when two of its rows are the same sound."""

from dataclasses import dataclass

LONGEST = 30.0
"""No more than this many seconds of a mark are searched."""


@dataclass(frozen=True)
class Mark:
    """A span of a recording, in seconds."""

    start: float
    end: float
    low: float | None = None
    high: float | None = None
    """The band in Hz, as far as it is known."""
    label: str | None = None
    channel: int | None = None
    """The channel that it was marked on, counted from 0, if that is known."""

    @property
    def searched_seconds(self) -> float:
        return min(self.end - self.start, LONGEST)


def one_for_each_sound(marks: list[Mark], crossing: float) -> list[Mark]:
    """Sort marks by time, and keep the first of those that are one sound on several channels.

    A sound reaches all the channels within `crossing` seconds.
    """
    sounds: list[list[Mark]] = []
    going_on: list[list[Mark]] = []
    for mark in sorted(dict.fromkeys(marks), key=lambda mark: mark.start):
        going_on = [sound for sound in going_on if mark.start <= sound[0].end + crossing]
        same = next((sound for sound in going_on if _is_also(sound, mark, crossing)), None)
        if same is None:
            sounds.append([mark])
            going_on.append(sounds[-1])
        else:
            same.append(mark)
    return [sound[0] for sound in sounds]


def _is_also(sound: list[Mark], mark: Mark, crossing: float) -> bool:
    first = sound[0]
    is_new_channel = all(other.channel != mark.channel for other in sound)
    is_named_alike = not (first.label and mark.label) or first.label == mark.label
    starts_along = mark.start - first.start <= crossing + (first.end - first.start) / 2
    lows = [low for low in (first.low, mark.low) if low is not None]
    highs = [high for high in (first.high, mark.high) if high is not None]
    shares_band = not (lows and highs) or max(lows) <= min(highs)
    return is_new_channel and is_named_alike and starts_along and shares_band
