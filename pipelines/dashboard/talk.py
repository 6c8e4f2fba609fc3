"""Keeps count of who leads at one node, and of how long each zone has led."""

from collections import Counter, defaultdict

from pipelines.dashboard.history import Stretch
from rtloc.config.schema import MOST_NAMED
from rtloc.messages.types import Fields

OF_TALK = ("source", "turn")


class Talk:
    """Takes a node's `source` and `turn` messages."""

    def __init__(self) -> None:
        self._seconds: Counter[str | None] = Counter()
        """Those of the turns that are over, by their zone."""
        self._leader: Fields | None = None
        self._leads_since = 0.0

    def note(self, message: Fields) -> None:
        if message["type"] == "turn":
            if message["zone"] in self._seconds or len(self._seconds) <= MOST_NAMED:
                self._seconds[message["zone"]] += max(message["duration"], 0)
            return
        is_present_leader = self._leader is not None and self._leader["id"] == message["id"]
        if message["leading"]:
            self._leads_since = self._leads_since if is_present_leader else message["t"]
            self._leader = message
        elif is_present_leader:
            self._leader = None

    def summary(self) -> Fields:
        """Give the leader's latest message, and each zone's seconds with the present turn."""
        seconds = self._seconds.copy()
        if self._leader:
            seconds[self._leader["zone"]] += self._leader["t"] - self._leads_since
        return {"leader": self._leader, "seconds": list(seconds.items())}


def talk_until(t: float, turns: list[Stretch], recent: list[Fields]) -> Fields:
    """Give the summary of a past moment, from all of a node's turns and its `recent` messages."""
    talk, seconds = Talk(), defaultdict[str | None, float](float)
    for message in recent:
        if message["type"] == "source":
            talk.note(message)
    for turn in turns:
        seconds[turn.message["zone"]] += max(min(turn.end, t) - turn.start, 0)
    return talk.summary() | {"seconds": list(seconds.items())}
