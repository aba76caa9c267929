"""The air behind device.cpp: simulated tags, which hear only what the radios transmit.

It keeps to the wall clock. A radio that sends its samples late transmits nothing meanwhile and the
rest later, as hardware without timestamps does.
"""

import selectors
import socket
import struct
import threading
import time
from collections import defaultdict

import numpy as np

from bsn_rx.lab.sim.live import LiveAir
from bsn_rx.model.keying import envelope

STEP_S = 0.01


def _warm_up(site):
    """The simulator's first packet loads libraries, which would stall the air for a second."""
    air = LiveAir(site)
    symbol = site.link.symbol_s * air.sample_rate_hz
    carrier = envelope(symbol * np.array([[20.0, 24.0]]), 3 * air.delay_samples)
    air.push([carrier[:, None]] * len(site.cores))


class Ether:
    """By core id: `transmitted` keeps the last second that went out, `losing` is how many received
    samples to lose next, and a core in `muted` receives none."""

    def __init__(self, site, path, seed=0):
        _warm_up(site)
        self.air = LiveAir(site, seed)
        self.transmitted, self.losing, self.muted = {}, defaultdict(int), set()
        self.openings = []  # (core, transmits, channels) of every stream so far
        self._site, self._rate_hz = site, self.air.sample_rate_hz
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(path))
        self._listener.listen()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._queues, self._receivers, self._unsent = {}, {}, {}
        self._position, self._running = 0, True
        self._start = time.monotonic()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._running = False
        self._thread.join()
        for each in [key.fileobj for key in self._selector.get_map().values()]:
            each.close()
        for each in self._receivers.values():
            each.close()

    def _run(self):
        while self._running:
            time.sleep(STEP_S)
            while ready := self._selector.select(0):
                for key, _ in ready:
                    self._read(key.fileobj, *key.data) if key.data else self._accept()
            count = int((time.monotonic() - self._start) * self._rate_hz) - self._position
            heard = self.air.push([self._take(core, count) for core in self._site.cores])
            for core, samples in zip(self._site.receivers, heard, strict=True):
                self._deliver(core.id, samples)
            self._position += count

    def _accept(self):
        stream, _ = self._listener.accept()
        core, transmits, channels = struct.unpack("3i", stream.recv(12, socket.MSG_WAITALL))
        self.openings.append((core, transmits, channels))
        stream.setblocking(False)
        if transmits:
            self._queues[core] = bytearray(), channels
            self._selector.register(stream, selectors.EVENT_READ, (core,))
        else:
            if core in self._receivers:
                self._receivers[core].close()
            self._receivers[core], self._unsent[core] = stream, bytearray()

    def _read(self, stream, core):
        if data := stream.recv(1 << 20):
            self._queues[core][0].extend(data)
        else:
            self._selector.unregister(stream)
            stream.close()

    def _take(self, core, count):
        queue, channels = self._queues.get(core.id, (bytearray(), 1))
        size = min(count, len(queue) // (8 * channels)) * 8 * channels
        sent = np.frombuffer(bytes(queue[:size]), np.complex64).reshape(-1, channels)
        del queue[:size]
        if len(sent):
            earlier = self.transmitted.get(core.id, sent[:0])
            self.transmitted[core.id] = np.vstack([earlier, sent])[-int(self._rate_hz) :]
        return np.pad(sent, ((0, count - len(sent)), (0, 0)))

    def _deliver(self, core, samples):
        lost = min(self.losing[core], len(samples))
        self.losing[core] -= lost
        if core not in self._receivers or core in self.muted or lost == len(samples):
            return
        unsent = self._unsent[core]
        unsent += struct.pack("2q", self._position + lost, len(samples) - lost)
        unsent += np.ascontiguousarray(samples[lost:]).tobytes()
        try:
            del unsent[: self._receivers[core].send(unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._receivers.pop(core).close()
