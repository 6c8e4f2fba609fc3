"""One attempt to use a sound card, through the PortAudio worker."""

import json
import subprocess
import sys
import threading
import time
from typing import Any, NamedTuple

from pipelines.sources.capture import portaudio_worker
from pipelines.sources.capture.pipes import reader_of
from pipelines.sources.capture.portaudio_worker import PACKET
from rtloc.errors import InputError, RtlocError

LISTING_SECONDS = 10.0


class Packet(NamedTuple):
    """The audio of a few callbacks: one step of the node."""

    start: int
    """The first frame, counted from when the device was opened."""
    arrival: float
    """It is on the monotonic clock."""
    overflow: bool
    data: bytes


class Device:
    """Reads the worker's reply and packets; no method blocks for long."""

    def __init__(self, request: dict[str, Any] | None) -> None:
        self.reply: dict[str, Any] | None = None
        self.ended = False
        self._unread = bytearray()
        command = [sys.executable, "-P", portaudio_worker.__file__]
        if request:
            command.append(json.dumps(request))
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA complains there of every card that does not exist.
        )
        assert self._process.stdout is not None
        self._read = reader_of(self._process.stdout.fileno())

    def wait(self, seconds: float) -> None:
        """Wait until the worker has written something, or has ended."""
        while not self.ended and (chunk := self._read(seconds)) is not None:
            self._unread += chunk
            self.ended, seconds = not chunk, 0
        if self.reply is None and b"\n" in self._unread:
            line, _, self._unread = self._unread.partition(b"\n")
            self.reply = json.loads(line)
        elif self.reply is None and self.ended:
            self.reply = {"fault": "crashed"}

    def take(self) -> list[Packet]:
        """Give the packets that have come whole."""
        packets, unread = [], self._unread
        while len(unread) >= PACKET.size:
            start, arrival, overflow, size = PACKET.unpack_from(unread)
            if len(unread) < (end := PACKET.size + size):
                break
            packets.append(Packet(start, arrival, overflow, bytes(unread[PACKET.size : end])))
            del unread[:end]
        return packets

    def close(self) -> None:
        self._process.kill()
        self.ended = True
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            pipe.close()
        # A driver can hold even a killed process.
        threading.Thread(target=self._process.wait, daemon=True).start()


def list_devices() -> list[dict[str, Any]]:
    device, deadline = Device(None), time.monotonic() + LISTING_SECONDS
    while device.reply is None and (left := deadline - time.monotonic()) > 0:
        device.wait(left)
    device.close()
    if not device.reply or "fault" in device.reply:
        raise error_of(device.reply or {"fault": "frozen"}, {})
    return list(device.reply["devices"])


def error_of(
    reply: dict[str, Any], request: dict[str, Any], *, can_wait: bool = False
) -> RtlocError:
    or_wait = ", or add --wait" if can_wait else ""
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
