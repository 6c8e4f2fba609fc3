"""Turns messages into ZeroMQ frames and back. Nothing that arrives is trusted."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache
from math import isfinite
from types import UnionType
from typing import Any, TypeAlias, cast, get_args, get_origin

import msgpack

from rtloc.messages.types import TYPES, Fields, Message

LARGEST_MESSAGE = 1 << 20
"""A message may have this many bytes, which is thirty times the largest that a node sends."""
DEEPEST = 8
"""Lists and maps may be nested this deeply."""

Reader: TypeAlias = Callable[[Any], Any]


def topic_of(message: Fields) -> bytes:
    return f"{message['type']}/{message['node']}/".encode()


def encode(message: Fields) -> list[bytes]:
    return [topic_of(message), msgpack.packb(message)]


@dataclass(frozen=True)
class Decoded:
    """A message that has arrived, as it was sent and as its class."""

    fields: Fields
    message: Message


def decode(frames: list[bytes]) -> Decoded:
    """It raises a ValueError for anything but a well-formed message."""
    topic, payload = frames
    try:
        unpacked: Fields = msgpack.unpackb(payload)
    except (msgpack.UnpackException, TypeError) as error:
        raise ValueError("not MessagePack") from error
    message = checked(unpacked)
    if topic != topic_of(unpacked):
        raise ValueError("the topic does not match the message")
    return Decoded(unpacked, message)


def checked(message: object) -> Message:
    """Give it as its class, or raise a ValueError unless it is plain data with the right fields."""
    _require_json(message, DEEPEST)
    return typed(message)


def typed(message: object) -> Message:
    """Give the message as its class, or as a bare Message if a later version added its type."""
    kind = message.get("type") if isinstance(message, dict) else None
    result: Message = _reader(cast(Any, TYPES.get(str(kind), Message)))(message)
    return result


def _require_json(value: object, depth: int) -> None:
    if type(value) is dict and depth:
        if not all(type(key) is str for key in value):
            raise ValueError("a key is not text")
        value = list(value.values())
    if type(value) is not list or not depth:
        raise ValueError("a value is not a finite number, text or nil")
    for item in value:
        is_finite_number = type(item) is float and isfinite(item)
        if not (is_finite_number or item is None or isinstance(item, (int, str))):
            _require_json(item, depth - 1)


@cache
def _reader(kind: Any) -> Reader:
    """Make a check of values against an annotation. It drops the keys that later versions add."""
    if isinstance(kind, UnionType):
        read = _reader(get_args(kind)[0])
        return lambda value: None if value is None else read(value)
    if get_origin(kind) is list:
        read = _reader(get_args(kind)[0])
        return lambda value: list(map(read, _only(list, value)))
    if get_origin(kind) is dict:
        read = _reader(get_args(kind)[1])
        return lambda value: {key: read(item) for key, item in _only(dict, value).items()}
    if is_dataclass(kind) and isinstance(kind, type):
        readers = [(f.name, _reader(cast(Any, f.type)), f.default is MISSING) for f in fields(kind)]

        def read_fields(value: Any) -> Any:
            _only(dict, value)
            given = {}
            for name, read, is_needed in readers:
                if is_needed or name in value:
                    given[name] = read(value.get(name))
            return kind(**given)

        return read_fields
    if kind is float:
        return lambda value: float(value) if isinstance(value, float) else _only(int, value)
    return lambda value: value if type(value) is kind else _only(kind, value)


def _only(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise ValueError(f"expected {kind}")
    return value
