"""The messages that boards would send, without any audio."""

from collections import Counter

import numpy as np

from rtloc.fusion.fuser import Fuser
from rtloc.fusion.notices import Notice
from rtloc.messages.wire import checked

EPOCH = 1_800_000_000.0
CORNERS = {"a": (1, 1), "b": (5, 1.2), "c": (3, 4.3)}


class Board:
    def __init__(self, name, origin, corner=(0, 0), turned=0.0, clock=0.0):
        self.name, self.turned, self.clock = name, turned, clock
        self.origin, self.corner = np.add(origin, corner, dtype=float), np.array(corner, float)
        self._sent, self._rng = Counter(), np.random.default_rng(list(name.encode()))

    def message(self, kind, t, **fields):
        self._sent[kind] += 1
        header = {"v": 1, "type": kind, "node": self.name, "seq": self._sent[kind] - 1}
        return header | {"t": float(t), "timestamp": float(EPOCH + self.clock + t)} | fields

    def status(self, t, state="running"):
        mics = [
            [*(self.origin + 0.03 * np.array(way)).tolist(), 0.8]
            for way in ((1, 0), (-1, 1), (0, -1))
        ]
        region = [self.corner.tolist(), np.add(self.corner, [6, 5]).tolist()]
        rest = {"sample_rate": 16000, "dropped_samples": 0, "load": 0.1, "latency": None}
        return self.message("status", t, state=state, mics=mics, region=region, **rest)

    def _estimate(self, bearing):
        shared = {"chi2": 0.0, "ambiguous": False, "alternatives": [], "tau": [], "tau_cov": []}
        return shared | {"bearing": bearing % 360, "bearing_std": 1.5, "confidence": 0.97}

    def bearing(self, t, place):
        angle = np.angle(complex(*(self.corner + place - self.origin)), deg=True)
        angle = float(angle + self.turned + self._rng.normal(0, 0.7))
        return self.message("bearing", t, origin=self.origin.tolist(), **self._estimate(angle))

    def position(self, t, place, twin=None):
        def answer(xy):
            return {"x": xy[0], "y": xy[1], "cov": [[1e-3, 0], [0, 1e-3]], "bearing": 0.0}

        fields = (
            self._estimate(0.0) | answer(place) | {"model": None, "bias": None, "trusted": True}
        )
        twins = {"ambiguous": True, "alternatives": [answer(twin)]} if twin else {}
        return self.message("position", t, **fields | twins)

    def event(self, start, duration):
        unknown = ("level", "x", "y", "z", "cov", "z_std", "elevation", "elevation_std")
        fields = {"start": start, "start_timestamp": EPOCH + self.clock + start, "fixes": 1}
        fields |= self._estimate(0.0) | dict.fromkeys(unknown)
        return self.message("event", start + duration + 0.3, duration=duration, **fields)

    def run(self, seconds, *places, kind="bearing", **options):
        """Eight fixes a second for each of the places, and its status."""
        messages = []
        for tick in range(round(8 * seconds)):
            messages += [self.status(tick / 8)] if tick % 8 == 0 else []
            messages += [getattr(self, kind)(tick / 8 + 0.01, place, **options) for place in places]
        return [*messages, self.status(seconds, "stopped")]


def notice_of(message):
    return Notice.of(checked(message))


def fuse(*logs, name="fused"):
    fuser, told = Fuser(name), []
    for message in sorted((m for log in logs for m in log), key=lambda m: m["timestamp"]):
        fuser.push(notice_of(message))
        told += fuser.advance(message["timestamp"])
    return told + fuser.finish()
