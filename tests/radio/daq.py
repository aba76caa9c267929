"""A stand-in for KrakenSDR's DAQ: its frames, and its TCP server on loopback."""

import ctypes
import socket
import threading
import time
from contextlib import suppress

import numpy as np

DATA, DUMMY, CALIBRATION = 0, 1, 3
_U32, _U64 = ctypes.c_uint32, ctypes.c_uint64


class _Header(ctypes.Structure):
    """Laid out by the C compiler's rules, as the DAQ's is."""

    _fields_ = (
        *((name, _U32) for name in ("sync", "kind")),
        ("hardware", ctypes.c_char * 16),
        *((name, _U32) for name in ("unit", "antennas", "illuminator")),
        *((name, _U64) for name in ("centre_hz", "converter_hz", "rate_hz")),
        ("samples", _U32),
        ("time_ms", _U64),
        *((name, _U32) for name in ("block", "number")),
        ("integrations", _U64),
        *((name, _U32) for name in ("data_type", "bits", "overdriven")),
        ("gains", _U32 * 32),
        *((name, _U32) for name in ("in_step", "in_phase", "state", "noise_source")),
        ("reserved", _U32 * 192),
        ("version", _U32),
    )


def frame(number, samples, centre_hz, rate_hz, gain_db=0.0, kind=DATA, in_step=True):
    """`samples` is [samples, antennas]. Like the DAQ, this takes each antenna's mean away."""
    header = _Header(sync=0x2BF7B95A, kind=kind, hardware=b"kraken5", data_type=3, bits=32)
    header.samples, header.antennas = samples.shape
    header.centre_hz, header.rate_hz = round(centre_hz), round(rate_hz)
    header.number, header.in_step, header.noise_source = number, in_step, kind == CALIBRATION
    header.gains[:] = [round(10 * gain_db)] * 32
    centred = samples - samples.mean(0) if len(samples) else samples
    return bytes(header) + centred.T.astype(np.complex64).tobytes()


def calibrating(blocks, every, **tuning):
    """Frames of `blocks`, of which three in `every` are given over to calibration."""
    rng = np.random.default_rng(0)
    for number, samples in enumerate(blocks):
        kind = {0: DUMMY, 1: CALIBRATION, 2: DUMMY}.get(number % every, DATA)
        if kind != DATA:
            samples = rng.normal(0, 0.3, (0 if kind == DUMMY else 512, samples.shape[1]))
        yield frame(number, samples, kind=kind, **tuning)


class Daq:
    """Serves `frames`, one for each request and at most one in `period_s`. None hangs up."""

    def __init__(self, frames, period_s=0.0):
        self._frames, self._period_s = iter(frames), period_s
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._listener.accept()[0] as client, suppress(OSError):
                    self._stream(client)

    def _stream(self, client):
        wanted, due = b"streaming", time.monotonic()
        while client.recv(1024) == wanted and (data := next(self._frames, None)):
            wanted, due = b"IQDownload", due + self._period_s
            time.sleep(max(0, due - time.monotonic()))
            client.sendall(data)
