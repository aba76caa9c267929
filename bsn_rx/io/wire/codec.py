"""Records as bytes. Numbers are little-endian, and each record is one ZeroMQ message.

    "BSN" | version (1) | kind (1) | core (4) | run (4) | body

    frame     frame (8) | time (8) | health | subchannels, antennas, length, message bytes (4 each)
              | noise (float32) | vectors, phase noise (complex64; none if length is 0) | message
              | spectrum, if any
    progress  time (8) | health | spectrum, if any
    end       nothing; the estimator answers with the same
    command   slot (8) | the message as it goes on the air
    receipt   frame (8), or -1 in answer to a status
    status    slot (8), or -1 | late commands, underflows, samples not recorded (8 each)
    drift     seconds (8)

`run` is drawn when a core starts, so that a restart shows. A spectrum is the sample rate (8) and
its bins (float32). Version 1 has no spectra and 2 bytes for each of a frame's sizes, and its
vectors have one step a symbol. It is still read, and a core that speaks it is answered in it.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from operator import attrgetter

import numpy as np

from bsn_rx.model import downlink
from bsn_rx.model.streams import SPECTRUM_BINS, CoreFrame, Health, Progress, Spectrum

VERSION = 2
_MAGIC = b"BSN"
_FRAME, _PROGRESS, _END, _COMMAND, _RECEIPT, _STATUS, _DRIFT = range(1, 8)
_HEALTH = "".join("Q" if field.type is int else "d" for field in fields(Health))
_health_values = attrgetter(*(field.name for field in fields(Health)))
_HEADER = struct.Struct("<3sBBII")
_FRAME_BODIES = {1: struct.Struct(f"<qd{_HEALTH}4H"), 2: struct.Struct(f"<qd{_HEALTH}4I")}
_SPECTRUM = struct.Struct(f"<d{4 * SPECTRUM_BINS}s")
_PROGRESS_BODY = struct.Struct(f"<d{_HEALTH}")
_NUMBER = struct.Struct("<q")
_STATUS_BODY = struct.Struct("<q3Q")
_DRIFT_BODY = struct.Struct("<d")
_REAL, _COMPLEX = np.dtype("<f4"), np.dtype("<c8")


@dataclass(frozen=True, slots=True)
class End:
    """A core has sent its last record."""

    core: int


@dataclass(frozen=True, slots=True)
class Command:
    """A downlink message for a core to transmit. Its `slot` is not wrapped."""

    core: int
    message: downlink.Message


@dataclass(frozen=True, slots=True)
class Receipt:
    """The estimator has taken one of a live core's records."""

    core: int
    frame: int  # -1 in answer to a status


@dataclass(frozen=True, slots=True)
class Status:
    """What a live core says of itself several times a second. Counts are since it started."""

    core: int
    slot: int = -1  # that its transmit samples are being made for; -1 while it is off the air
    late_commands: int = 0
    underflows: int = 0
    unrecorded_samples: int = 0


@dataclass(frozen=True, slots=True)
class Drift:
    """How late the slots are heard by the hosts' clocks, for a transmitter that cannot listen."""

    core: int
    seconds: float


Record = CoreFrame | Progress | End | Command | Receipt | Status | Drift


class Refused(Exception):
    """A message cannot be used. `cause` is the name that it is counted under."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def encode(record: Record, run: int, version: int = VERSION) -> bytes:
    parts: list[bytes | memoryview]
    if isinstance(record, CoreFrame):
        kind, vectors, tilt = _FRAME, record.vectors, record.phase_noise
        antennas, symbols = (0, 0) if vectors is None else vectors.shape[2:]
        sizes = len(record.noise), antennas, symbols, len(record.message)
        parts = [
            _FRAME_BODIES[version].pack(
                record.frame, record.time_s, *_health_values(record.health), *sizes
            ),
            np.ascontiguousarray(record.noise, _REAL).data,
            b"" if vectors is None else np.ascontiguousarray(vectors, _COMPLEX).data,
            bytes(antennas * _COMPLEX.itemsize) if tilt is None else tilt.astype(_COMPLEX).data,
            record.message,
        ]
    elif isinstance(record, Progress):
        kind = _PROGRESS
        parts = [_PROGRESS_BODY.pack(record.time_s, *_health_values(record.health))]
    elif isinstance(record, Command):
        kind = _COMMAND
        parts = [_NUMBER.pack(record.message.slot), downlink.encode(record.message)]
    elif isinstance(record, Receipt):
        kind, parts = _RECEIPT, [_NUMBER.pack(record.frame)]
    elif isinstance(record, Status):
        kind, parts = _STATUS, [_STATUS_BODY.pack(*astuple(record)[1:])]
    elif isinstance(record, Drift):
        kind, parts = _DRIFT, [_DRIFT_BODY.pack(record.seconds)]
    else:
        kind, parts = _END, []
    if isinstance(record, CoreFrame | Progress) and (spectrum := record.spectrum) and version > 1:
        parts += [
            _SPECTRUM.pack(spectrum.sample_rate_hz, spectrum.power_db.astype(_REAL).tobytes())
        ]
    return b"".join([_HEADER.pack(_MAGIC, version, kind, record.core, run), *parts])


def version_of(data: bytes | memoryview) -> int:
    return data[len(_MAGIC)]


def decode(data: bytes | memoryview) -> tuple[Record, int]:
    """The record and its sender's run. Raises `Refused` for anything else."""
    ours = len(data) > len(_MAGIC) and data[: len(_MAGIC)] == _MAGIC
    if ours and version_of(data) not in _FRAME_BODIES:
        raise Refused(
            "of another version",
            f"it is of wire version {version_of(data)} and this reads up to version {VERSION}: "
            "install the same bsn-rx on every host",
        )
    try:
        _, version, kind, core, run = _HEADER.unpack_from(data)
        body = memoryview(data)[_HEADER.size :]
        if ours and kind == _FRAME:
            return _decode_frame(core, body, _FRAME_BODIES[version]), run
        if ours and kind in _DECODERS:
            return _DECODERS[kind](core, body), run
    except struct.error:
        raise Refused("malformed", "its length is wrong for a record") from None
    except ValueError as error:
        raise Refused("malformed", str(error)) from None
    raise Refused("malformed", "it is not a bsn-rx record")


def _decode_frame(core: int, body: memoryview, layout: struct.Struct) -> CoreFrame:
    frame, time_s, *health, subchannels, antennas, symbols, heard = layout.unpack_from(body)
    count = subchannels * 2 * antennas * symbols
    vectors_at = layout.size + subchannels * _REAL.itemsize
    tilt_at = vectors_at + count * _COMPLEX.itemsize
    message_at = tilt_at + antennas * _COMPLEX.itemsize
    if len(body) < message_at + heard:
        raise ValueError("its length does not match its shape")
    # Copies are aligned and writable, which views of the message are not.
    noise = np.frombuffer(body, _REAL, subchannels, layout.size).copy()
    vectors, tilt, power = None, None, 0.0
    if symbols:
        flat = np.frombuffer(bytearray(body[vectors_at:message_at]), _COMPLEX)
        vectors = flat[:count].reshape(subchannels, 2, antennas, symbols)
        tilt = flat[count:] if any(body[tilt_at:message_at]) else None
        power = float(np.vdot(flat, flat).real)
    if not (math.isfinite(time_s) and math.isfinite(power)):
        raise ValueError("it holds numbers that are not finite")
    message = bytes(body[message_at : message_at + heard])
    spectrum = _decode_spectrum(core, time_s, body[message_at + heard :])
    return CoreFrame(core, frame, time_s, vectors, noise, message, Health(*health), tilt, spectrum)


def _decode_progress(core: int, body: memoryview) -> Progress:
    time_s, *health = _PROGRESS_BODY.unpack_from(body)
    if math.isnan(time_s):
        raise ValueError("its time is not a number")
    spectrum = _decode_spectrum(core, time_s, body[_PROGRESS_BODY.size :])
    return Progress(core, time_s, Health(*health), spectrum)


def _decode_spectrum(core: int, time_s: float, rest: memoryview) -> Spectrum | None:
    if not rest:
        return None
    rate_hz, bins = _SPECTRUM.unpack(rest)
    power_db = np.frombuffer(bins, _REAL).copy()
    if not (0 < rate_hz < math.inf and np.isfinite(power_db).all()):
        raise ValueError("its spectrum holds numbers that are not finite")
    return Spectrum(core, time_s, rate_hz, power_db)


def _decode_end(core: int, body: memoryview) -> End:
    if body:
        raise ValueError("an end of stream has no body")
    return End(core)


def _decode_command(core: int, body: memoryview) -> Command:
    (slot,) = _NUMBER.unpack_from(body)
    on_air = bytes(body[_NUMBER.size :])
    message = downlink.decode(on_air) if len(on_air) <= downlink.MAX_MESSAGE_BYTES else None
    if message is None or downlink.slots_since(slot, message.slot):
        raise ValueError("its downlink message is damaged")
    return Command(core, downlink.Message(slot, message.commands))


_DECODERS: dict[int, Callable[[int, memoryview], Record]] = {
    _PROGRESS: _decode_progress,
    _END: _decode_end,
    _COMMAND: _decode_command,
    _RECEIPT: lambda core, body: Receipt(core, *_NUMBER.unpack(body)),
    _STATUS: lambda core, body: Status(core, *_STATUS_BODY.unpack(body)),
    _DRIFT: lambda core, body: Drift(core, *_DRIFT_BODY.unpack(body)),
}


def frame_bytes(subchannels: int, antennas: int, symbols: int) -> int:
    """The most that a frame of this shape takes, with room for any message heard before it."""
    arrays = subchannels * (_REAL.itemsize + 2 * antennas * symbols * _COMPLEX.itemsize)
    fixed = _HEADER.size + _FRAME_BODIES[VERSION].size + _SPECTRUM.size
    return fixed + arrays + antennas * _COMPLEX.itemsize + 0xFFFF
