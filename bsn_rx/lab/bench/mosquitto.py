"""An MQTT broker on loopback, and a subscriber in a process of its own."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bsn_rx.model.errors import BsnError

PROGRAM = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
_SUBSCRIBER = """
import sys, time
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.on_subscribe = lambda *_: print("subscribed")
client.on_message = lambda _, __, message: print(time.time(), message.payload.decode())
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("#")
client.loop_forever()
"""


class Mosquitto:
    def __init__(self, folder: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.url, self._folder = f"mqtt://127.0.0.1:{self._port}", folder

    @contextmanager
    def running(self) -> Iterator[None]:
        settings = self._folder / "mosquitto.conf"
        settings.write_text(
            f"user {getpass.getuser()}\nlistener {self._port} 127.0.0.1\nallow_anonymous true\n"
            "set_tcp_nodelay true\nmax_queued_messages 0\n"
        )
        subscriber = [sys.executable, "-u", "-c", _SUBSCRIBER, str(self._port)]
        with ExitStack() as stack:
            self._start(stack, "broker", [str(PROGRAM), "-c", str(settings)], " running")
            self._start(stack, "subscriber", subscriber, "subscribed")
            yield

    def arrivals(self) -> list[tuple[float, float]]:
        """For each reading of the last run: when the subscriber got it, and its `time_s`."""
        # The last line may have been cut short.
        lines = (self._folder / "subscriber").read_text().split("\n")[1:-1]
        messages = [(at_s, json.loads(text)) for at_s, text in (x.split(" ", 1) for x in lines)]
        return [(float(at_s), each["time_s"]) for at_s, each in messages if "seq" in each]

    def _start(self, stack: ExitStack, name: str, command: list[str], ready: str) -> None:
        log = self._folder / name
        with log.open("w") as file:
            process = stack.enter_context(subprocess.Popen(command, stdout=file, stderr=file))
        stack.callback(process.kill)
        deadline = time.monotonic() + 30
        while ready not in log.read_text():
            if process.poll() is not None or time.monotonic() > deadline:
                raise BsnError(f"the benchmark's MQTT {name} did not start: {log.read_text()}")
            time.sleep(0.02)
