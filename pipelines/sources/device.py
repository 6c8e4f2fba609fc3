"""One attempt to use a sound card, through the PortAudio worker."""

import json
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from pipelines.sources import portaudio_worker
from pipelines.sources.portaudio_worker import PACKET, QUEUE_BLOCKS
from rtloc.errors import InputError, RtlocError

LISTING_SECONDS = 10.0


class Packet(NamedTuple):
    """The audio of one callback."""

    start: int
    """The first frame, counted from when the device was opened."""
    arrival: float
    """On the monotonic clock."""
    overflow: bool
    data: bytes


class Device:
    """A thread moves the worker's output into a bounded queue; no method blocks for long."""

    def __init__(self, request: dict[str, Any] | None) -> None:
        self.reply: dict[str, Any] | None = None
        self.ended = False
        self._packets: deque[Packet] = deque(maxlen=QUEUE_BLOCKS)
        self._news: SimpleQueue[None] = SimpleQueue()  # It wakes more cheaply than an Event.
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                portaudio_worker.__file__,
                *[json.dumps(request)] * bool(request),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA complains there of every card that does not exist.
        )
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            line = pipe.readline()
            self.reply = json.loads(line) if line.endswith(b"\n") else {"fault": "crashed"}
            self._wake()
            while len(header := pipe.read(PACKET.size)) == PACKET.size:
                start, arrival, overflow, size = PACKET.unpack(header)
                if len(data := pipe.read(size)) == size:
                    self._packets.append(Packet(start, arrival, overflow, data))
                    self._wake()
        self.ended = True
        self._wake()

    def _wake(self) -> None:
        if self._news.empty():
            self._news.put(None)

    def wait(self, seconds: float) -> None:
        """Until there is a reply, audio or the end."""
        with suppress(Empty):
            self._news.get(timeout=seconds)

    def take(self) -> list[Packet]:
        return [self._packets.popleft() for _ in range(len(self._packets))]

    def close(self) -> None:
        assert self._process.stdin is not None
        self._process.kill()
        self._process.stdin.close()
        # A driver can hold even a killed process.
        threading.Thread(target=self._process.wait, daemon=True).start()


def list_devices() -> list[dict[str, Any]]:
    device = Device(None)
    device.wait(LISTING_SECONDS)
    device.close()
    if not device.reply or "fault" in device.reply:
        raise error_of(device.reply or {"fault": "frozen"}, {})
    return list(device.reply["devices"])


def error_of(
    reply: dict[str, Any], request: dict[str, Any], *, can_wait: bool = False
) -> RtlocError:
    or_wait = ", or add --wait" * can_wait
    name = repr(reply.get("device", {}).get("name") or request.get("name") or "the sound system")
    match reply["fault"]:
        case "portaudio":
            return RtlocError(
                "live capture needs PortAudio; install it with `sudo apt install libportaudio2` "
                "(Debian, Ubuntu, Raspberry Pi OS) or `sudo dnf install portaudio` (Fedora)"
            )
        case "start":
            return RtlocError(
                f"PortAudio cannot start: {reply['detail']}. It may need a sound server: run "
                "`pulseaudio --start` or PipeWire as this user, and make a service a user unit"
            )
        case "crashed":
            return RtlocError(
                "PortAudio crashed before it answered; `python -m sounddevice` shows its message"
            )
        case "missing":
            wanted = f"has {name} in its name" if request["name"] else "is the default"
            names = ", ".join(repr(device["name"]) for device in reply["devices"]) or "none"
            return InputError(
                f"no capture device {wanted}, and one that is in use is not listed; there are: "
                f"{names}. Choose one with --device{or_wait}"
            )
        case "channels":
            return InputError(
                f"{name} has {reply['device']['channels']} input channel(s), but the configuration "
                f"needs {request['channels']}; a board may need its multichannel firmware"
            )
        case "rate":
            return InputError(
                f"{name} cannot record at {request['rate'] or 'its default'} Hz; set "
                f"capture.sample_rate to one of {', '.join(map(str, reply['rates']))}"
            )
        case "frozen":
            return RtlocError(f"{name} does not answer; unplug it and plug it in again")
    detail = f" ({reply['detail']})" if "detail" in reply else ""
    return RtlocError(f"cannot open {name}{detail}; close other programs that use it{or_wait}")
