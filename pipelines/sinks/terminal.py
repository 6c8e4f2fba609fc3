"""Messages for a person to read: a few lines a second, and every change of state."""

from collections.abc import Callable
from math import inf, sqrt

from rtloc.messages.types import Fields

SUREST = 0.999
"""No confidence is shown as more. The model is not calibrated beyond, and nothing is certain."""
EVERY = 0.25
"""Seconds of audio between two estimates of a node. Nobody reads faster."""


class Terminal:
    """Shows what is news, or `everything`."""

    def __init__(self, write: Callable[[bytes], None], *, everything: bool = False) -> None:
        self._write, self._everything = write, everything
        self._shown: dict[tuple[str, str], float] = {}
        self._states: dict[str, str] = {}
        self._leaders: dict[str, int] = {}

    def send(self, messages: list[Fields]) -> None:
        for message in messages:
            if self._is_news(message) or self._everything:
                line = f"{message['t']:9.2f} s  {message['node']}  {describe(message)}"
                # A name from the network must not reach the terminal as an escape sequence.
                safe = "".join(char if char.isprintable() else "?" for char in line)
                self._write(f"{safe}\n".encode())

    def _is_news(self, message: Fields) -> bool:
        kind, node = message["type"], message["node"]
        if kind == "status":
            state, self._states[node] = self._states.get(node), message["state"]
            return bool(state != message["state"])
        if kind == "source":
            is_new_leader = message["leading"] and self._leaders.get(node) != message["id"]
            if is_new_leader:
                self._leaders[node] = message["id"]
            return bool(is_new_leader)
        if kind not in ("position", "bearing"):
            return kind in ("event", "turn") or message.get("state") == "ended"
        if abs(message["t"] - self._shown.get((node, kind), -inf)) < EVERY:
            return False
        self._shown[node, kind] = message["t"]
        return True


def describe(message: Fields) -> str:
    kind, words = message["type"], []
    if "id" in message:
        words.append(f"{message['id']}")
    if message.get("x") is not None and kind in ("position", "track", "event", "source"):
        radius = 2 * sqrt(abs(sum(sum(row[i : i + 1]) for i, row in enumerate(message["cov"]))))
        words.append(f"x {message['x']:7.3f}  y {message['y']:7.3f}  ±{100 * radius:.1f} cm")
        if message.get("z_std"):
            words.append(f"z {message['z']:5.2f} ±{200 * message['z_std']:.0f} cm")
    elif kind == "event" and message["bearing"] is None:
        words.append("not placed")
    elif kind in ("bearing", "bearing_track", "event", "source"):
        words.append(f"{message['bearing']:5.1f}°  ±{2 * message['bearing_std']:.1f}°")
        if message.get("elevation") is not None:
            words.append(f"elevation {message['elevation']:.0f}°")
    elif kind == "rejected" and message.get("x") is not None:
        words.append(f"x {message['x']:7.3f}  y {message.get('y') or 0:7.3f}")
    if kind == "turn":
        words.append(f"of source {message['source']}")
    if kind in ("event", "turn"):
        words.append(f"at {message['start']:.3f} s for {message['duration']:.2f} s")
    if message.get("label"):
        words.append(str(message["label"]))
    if message.get("confidence") is not None:
        words.append(f"{min(message['confidence'], SUREST):.1%} sure")
    words += [str(message[key]) for key in ("state", "reason") if key in message]
    if message.get("zone"):
        words.append(f"in {message['zone']}")
    words += [key for key in ("steady", "leading") if message.get(key)]
    if kind == "source":
        for name, aim in (message["views"] or {}).items():
            words.append(f"{name}: pan {aim['pan']:.0f}°, tilt {aim['tilt']:.0f}°")
    if message.get("ambiguous"):
        words.append("(one of two answers)")
    return f"{kind:9} {'  '.join(words)}"
