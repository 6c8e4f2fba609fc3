"""The messages by which Home Assistant discovers a node, as a device with entities."""

from pydantic_core import to_json

from pipelines.forwards.names import identifier

DISCOVERY_PREFIX = "homeassistant"
LEADERS_ZONE = "{{ value_json.zone or ('elsewhere' if value_json.source else 'nobody') }}"


def discovery_of(node: str, topic: str, zones: dict[str, str]) -> dict[str, bytes]:
    """Give what to retain on which topics, for a node's `topic` and those of its `zones`."""
    device = identifier(topic)
    shared = {
        "device": {"identifiers": [f"rtloc_{device}"], "name": node, "model": "rtloc"},
        "origin": {"name": "rtloc"},
        "availability_topic": f"{topic}/online",
        "payload_available": "true",
        "payload_not_available": "false",
    }
    leader = {"name": "Leader", "state_topic": f"{topic}/leader", "value_template": LEADERS_ZONE}
    entities = {("sensor", "leader"): leader}
    for name, state_topic in zones.items():
        zone = {"name": name, "state_topic": state_topic, "device_class": "sound"}
        entities["binary_sensor", f"zone_{identifier(name)}"] = zone
    return {
        f"{DISCOVERY_PREFIX}/{component}/{device}/{key}/config": to_json(
            shared | entity | {"unique_id": f"rtloc_{device}_{key}"}
        )
        for (component, key), entity in entities.items()
    }
