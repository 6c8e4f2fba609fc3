"""A capture device for real PortAudio, without a sound card.

Audio loops into a private PulseAudio server's null sink; ALSA's plugin offers the sink's monitor.
"""

import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from ctypes.util import find_library
from pathlib import Path

NAME = "virtualmic"
PACKAGES = "pulseaudio pulseaudio-utils libasound2-plugins libportaudio2"
SPEAKERS = "front-left front-right rear-left rear-right front-center lfe side-left side-right"


def channel_names(count):
    """As the plugin calls them, since PulseAudio routes by name."""
    named = SPEAKERS.split()[: count - (count in (3, 7))]
    return ",".join([*named, *(f"aux{number}" for number in range(count - len(named)))])


def is_possible():
    plugin = list(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so"))
    return bool(
        shutil.which("pulseaudio")
        and shutil.which("pacat")
        and find_library("portaudio")
        and plugin
    )


class VirtualMic:
    def __init__(self, audio, rate):
        self._samples = audio.astype("<f4").tobytes()
        self._folder = folder = Path(tempfile.mkdtemp(prefix="mic"))  # A socket's path is short.
        self._processes = []
        count = audio.shape[1]
        names = channel_names(count)
        self.address = f"unix:{folder}/socket"
        self.format = ["--raw", "--format=float32le", f"--rate={rate}", f"--channels={count}"]
        self.format.append(f"--channel-map={names}")
        files = {
            "client.conf": f"autospawn = no\nenable-shm = no\ncookie-file = {folder}/cookie",
            "daemon.conf": "enable-remixing = no\nenable-shm = no",
            "server.pa": f"load-module module-null-sink sink_name=mic format=float32le rate={rate} "
            f"channels={count} channel_map={names} norewinds=1\n"
            f"load-module module-native-protocol-unix socket={folder}/socket auth-anonymous=1 "
            "auth-cookie-enabled=0",
            # PortAudio 19.6 fails an assertion unless one listed device cannot be opened.
            "alsa.conf": f"pcm.{NAME} {{ type asym capture.pcm {{ type pulse server "
            f'"{self.address}" device "mic.monitor" }} }}\npcm.unusable {{ type asym }}',
        }
        for name, text in files.items():
            (folder / name).write_text(text + "\n")
        self.env = os.environ | {
            "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
            "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
        }

    def plug(self):
        folder = str(self._folder)
        private = {
            "HOME": folder,
            "XDG_RUNTIME_DIR": folder,
            "PULSE_CONFIG": f"{folder}/daemon.conf",
        }
        self._start(
            *("pulseaudio", "-n", f"--file={folder}/server.pa", "--daemonize=no"),
            *("--use-pid-file=no", "--exit-idle-time=-1", "--realtime=no", "--high-priority=no"),
            env={"PATH": os.environ["PATH"]} | private,
        )
        self._await_sink(b"mic")
        player = self._start(
            *("pacat", "-s", self.address, "--device=mic", "--latency-msec=1000", *self.format),
            env=self.env,
            stdin=subprocess.PIPE,
        )
        threading.Thread(target=self._loop, args=[player.stdin], daemon=True).start()
        self._await_sink(b"RUNNING")

    def unplug(self):
        while self._processes:
            process = self._processes.pop(0)
            process.kill()
            process.wait()
        (self._folder / "socket").unlink(missing_ok=True)

    def freeze(self):
        self._processes[0].send_signal(signal.SIGSTOP)

    def thaw(self):
        self._processes[0].send_signal(signal.SIGCONT)

    def close(self):
        self.unplug()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _start(self, *command, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._processes.append(subprocess.Popen(command, bufsize=0, **quiet, **options))
        return self._processes[-1]

    def _loop(self, pipe):
        with suppress(OSError), pipe:
            while True:
                pipe.write(self._samples)

    def _await_sink(self, word):
        command = ["pactl", "-s", self.address, "list", "short", "sinks"]
        for _ in range(500):
            if word in subprocess.run(command, env=self.env, capture_output=True).stdout:
                return
            time.sleep(0.02)
        raise TimeoutError("PulseAudio did not start")
