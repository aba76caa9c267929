"""The air behind device.cpp: simulated tags, which hear only what the radios transmit.

It keeps to the wall clock. A radio that sends its samples late transmits nothing meanwhile and the
rest later, as hardware without timestamps does. Given `patience`, which it calls before each step,
it waits for the radios instead, so that a busy machine slows the run and loses nothing.
"""

import os
import socket
import struct
import subprocess
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bsn_rx.lab.sim.live import LiveAir
from bsn_rx.model.keying import envelope

STEP_S = 0.01
# UHD probes for devices whenever it opens one, so it gets a network with nothing in it.
NO_NETWORK = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]


def build_device(folder):
    """An environment in which SoapySDR sees the test device and no driver that could search."""
    (folder / "empty").mkdir()
    source, module = Path(__file__).with_name("device.cpp"), folder / "libbsntest.so"
    options = "-std=c++17", "-O1", "-fcx-limited-range", "-shared", "-fPIC"
    subprocess.run(["g++", *options, source, "-o", module, "-lSoapySDR"], check=True)
    folders = {"SOAPY_SDR_ROOT": str(folder / "empty"), "SOAPY_SDR_PLUGIN_PATH": str(folder)}
    return os.environ | folders


def _warm_up(site):
    """The simulator's first packet loads libraries, which would stall the air for a second."""
    air = LiveAir(site)
    symbol = site.link.symbol_s * air.sample_rate_hz
    carrier = envelope(symbol * np.array([[20.0, 24.0]]), 3 * air.delay_samples)
    air.push([carrier[:, None]] * len(site.cores))


@dataclass
class _Stream:
    socket: socket.socket
    channels: int
    serial: int  # of the driver's handle
    queue: bytearray = field(default_factory=bytearray)
    dry: bool = True

    def __len__(self):
        return len(self.queue) // (8 * self.channels)


class Ether:
    """By core id: `transmitted` keeps the last second that went out, `losing` is how many received
    samples to lose next, and `starving` how many transmit samples to find missing."""

    def __init__(self, site, path, seed=0, patience=None):
        _warm_up(site)
        self.air = LiveAir(site, seed)
        self.losing, self.starving = defaultdict(int), defaultdict(int)
        self.openings = []  # (core, transmits, channels) of every stream so far
        self._site, self._rate_hz, self._patience = site, self.air.sample_rate_hz, patience
        self._lamps = [core.id for core in site.cores if core.radio.transmit_gain_db is not None]
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(path))
        self._listener.listen()
        self._listener.setblocking(False)
        self._senders, self._receivers, self._dead = {}, {}, set()
        self._sent = defaultdict(list)
        self._position, self._running = 0, True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def transmitted(self):
        second = int(self._rate_hz)
        return {core: np.vstack(list(parts))[-second:] for core, parts in list(self._sent.items())}

    def unplug(self, core):
        """The driver's handle delivers nothing from now on. Only a new one will."""
        self._dead.add(self._receivers[core].serial)

    def close(self):
        self._running = False
        self._thread.join()
        self._listener.close()
        for stream in [*self._senders.values(), *self._receivers.values()]:
            stream.socket.close()

    def _run(self):
        start = time.monotonic()
        while self._running:
            self._accept()
            for stream in self._senders.values():
                self._read(stream)
            if self._patience and not self._position and not self._receivers:
                start = time.monotonic()
            due = int((time.monotonic() - start) * self._rate_hz) - self._position
            count = min(due, int(10 * STEP_S * self._rate_hz))
            if self._patience:
                self._patience()
                ready = [len(self._senders.get(core, ())) for core in self._lamps]
                count = min([count, *ready])
            if count > 0:
                heard = self.air.push([self._take(core.id, count) for core in self._site.cores])
                for core, samples in zip(self._site.receivers, heard, strict=True):
                    self._deliver(core.id, samples)
                self._position += count
            if count in (0, due):
                time.sleep(STEP_S)

    def _accept(self):
        with suppress(BlockingIOError):
            while True:
                link, _ = self._listener.accept()
                core, transmits, *rest = struct.unpack("4i", link.recv(16, socket.MSG_WAITALL))
                self.openings.append((core, transmits, rest[0]))
                link.setblocking(False)
                streams = self._senders if transmits else self._receivers
                if core in streams:
                    streams[core].socket.close()
                streams[core] = _Stream(link, *rest)

    def _read(self, stream):
        room_s = 0.1 if self._patience else 0.5
        with suppress(OSError):
            while len(stream) < room_s * self._rate_hz and (data := stream.socket.recv(1 << 16)):
                stream.queue += data

    def _take(self, core, count):
        if core not in self._senders:
            return np.zeros((count, 1), np.complex64)
        stream = self._senders[core]
        missing = min(count, self.starving[core])
        self.starving[core] -= missing
        size = min(count - missing, len(stream)) * 8 * stream.channels
        sent = np.frombuffer(stream.queue[:size], np.complex64).reshape(-1, stream.channels)
        del stream.queue[:size]
        if len(sent) < count and not stream.dry:
            with suppress(OSError):
                stream.socket.send(b"U")
        stream.dry = len(sent) < count
        if len(sent):
            self._sent[core] = [*self._sent[core][-round(1 / STEP_S) :], sent]
        return np.pad(sent, ((0, count - len(sent)), (0, 0)))

    def _deliver(self, core, samples):
        lost = min(self.losing[core], len(samples))
        self.losing[core] -= lost
        stream = self._receivers.get(core)
        if stream is None or stream.serial in self._dead or lost == len(samples):
            return
        stream.queue += struct.pack("2q", self._position + lost, len(samples) - lost)
        stream.queue += np.ascontiguousarray(samples[lost:]).tobytes()
        stream.socket.settimeout(STEP_S if self._patience else 0)
        while stream.queue and self._running:
            try:
                del stream.queue[: stream.socket.send(stream.queue)]
            except TimeoutError:
                continue
            except BlockingIOError:
                return
            except OSError:
                self._receivers.pop(core).socket.close()
                return
