"""Messages to ZeroMQ frames and back. Nothing that arrives is trusted."""

from dataclasses import MISSING, fields, is_dataclass
from math import isfinite
from types import UnionType
from typing import Any, get_args, get_origin

import msgpack

from rtloc.messages.types import TYPES, Fields, Message

LARGEST_MESSAGE = 1 << 20
"""Bytes: thirty times the largest that a node sends."""
DEEPEST = 8


def topic_of(message: Fields) -> bytes:
    return f"{message['type']}/{message['node']}/".encode()


def encode(message: Fields) -> list[bytes]:
    return [topic_of(message), msgpack.packb(message)]


def decode(frames: list[bytes]) -> Fields:
    """Raises ValueError for anything but a well-formed message."""
    topic, payload = frames
    try:
        message: Fields = msgpack.unpackb(payload)
    except (msgpack.UnpackException, TypeError) as error:
        raise ValueError("not MessagePack") from error
    typed(message)
    if topic != topic_of(message):
        raise ValueError("the topic does not match the message")
    return message


def typed(message: object) -> Message:
    """The message as its class, or as a bare Message if a later version added its type."""
    _require_json(message, DEEPEST)
    kind = message.get("type") if isinstance(message, dict) else None
    result: Message = _convert(message, TYPES.get(str(kind), Message))
    return result


def _require_json(value: object, depth: int) -> None:
    if isinstance(value, list | dict) and depth:
        if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            raise ValueError("a key is not text")
        for item in value.values() if isinstance(value, dict) else value:
            _require_json(item, depth - 1)
    elif not (isfinite(value) if isinstance(value, float) else isinstance(value, int | str | None)):
        raise ValueError("a value is not a finite number, text or nil")


def _convert(value: object, kind: Any) -> Any:
    """Check a value against an annotation. Unknown keys are left out: later versions add some."""
    if isinstance(kind, UnionType):
        return None if value is None else _convert(value, get_args(kind)[0])
    if get_origin(kind) is list and isinstance(value, list):
        return [_convert(item, get_args(kind)[0]) for item in value]
    if get_origin(kind) is dict and isinstance(value, dict):
        return {key: _convert(item, get_args(kind)[1]) for key, item in value.items()}
    if is_dataclass(kind) and isinstance(kind, type) and isinstance(value, dict):
        present = [f for f in fields(kind) if f.name in value or f.default is MISSING]
        return kind(**{f.name: _convert(value.get(f.name), f.type) for f in present})
    if type(value) is kind or (kind is float and type(value) is int):
        return value
    raise ValueError(f"expected {kind}")
