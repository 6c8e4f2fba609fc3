"""What a broker retains of one node: whether it is there, its status, its zones and its leader."""

from pydantic_core import to_json

from pipelines.forwards.home_assistant import discovery_of
from pipelines.forwards.names import mqtt_level
from rtloc.messages.types import Fields

MOST_SOUNDING = 256
"""Only lost messages could leave this many sources sounding."""


class NodeState:
    """Follows a node's messages."""

    def __init__(self, prefix: str, node: str, *, is_discoverable: bool) -> None:
        self.topic = f"{prefix}/{mqtt_level(node)}"
        self.is_online = False
        self.status: Fields | None = None
        self._node = node
        self._is_discoverable = is_discoverable
        self._discovery: dict[str, bytes] = {}
        self._status_json = b""
        self._zones: dict[str, str] = {}
        """Each one's topic."""
        self._sounding: dict[int, Fields] = {}

    def note(self, message: Fields) -> None:
        self.is_online = True
        if message["type"] == "status":
            self._note_status(message)
        elif message["type"] == "source":
            self._sounding.pop(message["id"], None)
            if message["state"] == "sounding" and not message["steady"]:
                self._sounding[message["id"]] = message
            if len(self._sounding) > MOST_SOUNDING:
                del self._sounding[next(iter(self._sounding))]

    def _note_status(self, status: Fields) -> None:
        has_restarted = self.status is not None and status["seq"] <= self.status["seq"]
        zones = {
            name: f"{self.topic}/zone/{mqtt_level(name)}" for name in status.get("zones") or {}
        }
        if self._is_discoverable and (self.status is None or zones != self._zones):
            self._discovery = discovery_of(self._node, self.topic, zones)
        self.status, self._zones = status, zones
        self._status_json = to_json(status, inf_nan_mode="null")
        if has_restarted:
            self._sounding.clear()
        if status["state"] == "stopped":
            self.go_offline()

    def go_offline(self) -> None:
        self.is_online = False
        self._sounding.clear()

    def retained(self) -> dict[str, bytes]:
        """Give each topic's payload."""
        heard_in = {source["zone"] for source in self._sounding.values()}
        leaders = [source for source in self._sounding.values() if source["leading"]]
        leader = leaders[-1] if leaders else {}
        states = {
            **self._discovery,
            **{topic: b"ON" if name in heard_in else b"OFF" for name, topic in self._zones.items()},
            f"{self.topic}/leader": to_json(
                {"source": leader.get("id"), "zone": leader.get("zone")}
            ),
            f"{self.topic}/status": self._status_json,
            f"{self.topic}/online": to_json(self.is_online),
        }
        return {topic: payload for topic, payload in states.items() if payload}
