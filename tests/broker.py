"""A real mosquitto on loopback, and a subscriber to it."""

import getpass
import shutil
import socket
import subprocess
import time
from contextlib import suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.conftest import free_port, until

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


class Broker:
    """`port` is open to all. With `guarded`, `guarded_port` asks for TLS and a password."""

    def __init__(self, folder):
        self.folder, self.port, self.guarded_port = folder, free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}/home"
        self._process, self._clients = None, []
        self._lines = [f"user {getpass.getuser()}", "per_listener_settings true"]
        self._lines += ["set_tcp_nodelay true", "max_queued_messages 0"]
        self._lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]

    def guarded(self, user, password):
        certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
        names = "-keyout key.pem -out ca.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
        for command in (
            ["openssl", *certificate.split(), *names.split()],
            ["mosquitto_passwd", "-c", "-b", "users", user, password],
        ):
            subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
        self._lines += [f"listener {self.guarded_port} 127.0.0.1", "password_file users"]
        self._lines += ["certfile ca.pem", "keyfile key.pem"]
        return self

    def start(self):
        (self.folder / "broker.conf").write_text("\n".join(self._lines) + "\n")
        command = [MOSQUITTO, "-c", "broker.conf"]
        self._process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        until(self._is_up)
        return self

    def _is_up(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def signal(self, number):
        self._process.send_signal(number)

    def hear(self, topic="#"):
        """Give a list that fills with each message, after the time at which it came."""
        heard, subscribed = [], []
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: heard.append((time.time(), message))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic, qos=1)
        client.loop_start()
        self._clients.append(client)
        until(lambda: subscribed)
        return heard

    def close(self):
        while self._clients:
            client = self._clients.pop()
            client.disconnect()
            client.loop_stop()
        if self._process:
            self._process.kill()
            self._process.wait()
