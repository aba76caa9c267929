"""Writes SigMF recordings that stay playable however the run ends."""

import contextlib
import io
import json
import logging
import time
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from bsn_rx import __version__
from bsn_rx.io.recordings.sigmf import DATA, META
from bsn_rx.model.errors import BsnError
from bsn_rx.model.streams import Chunk

log = logging.getLogger(__name__)
FULL_SCALE = 32768
# The captures come last in the metadata, so that adding one only rewrites this.
_CLOSING = b"\n ]\n}\n"


def _to_counts(samples: np.ndarray) -> tuple[np.ndarray, int]:
    """float32 whole numbers in the range of int16, and how many had to be forced into it."""
    counts = np.ascontiguousarray(samples, np.complex64).view(np.float32) * np.float32(FULL_SCALE)
    np.rint(counts, out=counts)
    if not counts.size or -FULL_SCALE <= counts.min() <= counts.max() < FULL_SCALE:
        return counts, 0
    forced = np.clip(np.nan_to_num(counts), -FULL_SCALE, FULL_SCALE - 1)
    return forced, int(np.count_nonzero(np.abs(np.nan_to_num(counts, nan=1e9)) > FULL_SCALE))


def quantise(samples: np.ndarray) -> np.ndarray:
    """The complex64 samples exactly as they would be read back from a recording."""
    return (_to_counts(samples)[0] / np.float32(FULL_SCALE)).view(np.complex64)


class SigmfWriter:
    """16-bit interleaved samples. The metadata is complete before the samples it describes.

    `core:datetime` takes the first chunk to have ended at the moment when it is written.
    """

    def __init__(
        self, base_path: str | Path, sample_rate_hz: float, channels: int, carrier_hz: float
    ) -> None:
        self.paths = (Path(f"{base_path}{META}"), Path(f"{base_path}{DATA}"))
        self._channels = channels
        self._carrier_hz, self._rate_hz = float(carrier_hz), sample_rate_hz
        self._began_s = time.time()
        self._written = self._lost = self._clipped = 0
        fields = {
            "core:datatype": "ci16_le",
            "core:sample_rate": float(sample_rate_hz),
            "core:num_channels": channels,
            "core:version": "1.2.0",
            "core:recorder": f"bsn-rx {__version__}",
        }
        opening = json.dumps({"global": fields, "annotations": []}, indent=1).removesuffix("\n}")
        try:
            self._meta, self._data = (io.FileIO(path, "w") for path in self.paths)
        except OSError as error:
            raise BsnError(f"cannot write {error.filename}: {error.strerror}") from None
        text = f'{opening},\n "captures": [\n  {self._capture()}'
        self._append(self._meta, memoryview(text.encode() + _CLOSING))

    def write(self, chunk: Chunk) -> None:
        if chunk.samples.shape[1:] != (self._channels,):
            raise ValueError(f"expected [samples, {self._channels}], not {chunk.samples.shape}")
        if not self._written:
            provisional = self._capture().encode() + _CLOSING
            self._began_s = time.time() - len(chunk.samples) / self._rate_hz
            self._append(self._meta, memoryview(self._capture().encode() + _CLOSING), provisional)
        # Samples lost before the first one written leave no hole in the recording.
        self._lost += chunk.lost_before if self._written else 0
        if chunk.lost_before and self._written:
            entry = f",\n  {self._capture()}".encode()
            self._append(self._meta, memoryview(entry + _CLOSING), replacing=_CLOSING)
        counts, clipped = _to_counts(chunk.samples)
        self._append(self._data, counts.astype("<i2").ravel().view(np.uint8).data)
        self._written += len(counts)
        self._clipped += clipped

    def close(self) -> None:
        if self._clipped and not self._data.closed:
            log.warning("%s: %d values did not fit 16 bits", self.paths[1], self._clipped)
        self._data.close()
        self._meta.close()

    def __enter__(self) -> "SigmfWriter":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _capture(self) -> str:
        index = self._written + self._lost
        moment = datetime.fromtimestamp(self._began_s + index / self._rate_hz, timezone.utc)
        return json.dumps(
            {
                "core:sample_start": self._written,
                "core:global_index": index,
                "core:datetime": moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
                "core:frequency": self._carrier_hz,
            }
        )

    def _append(self, file: io.FileIO, data: memoryview, replacing: bytes = b"") -> None:
        """Write all of `data` over the file's last bytes, or leave the file as it was."""
        start = file.seek(-len(replacing), io.SEEK_END)
        try:
            while data:
                data = data[file.write(data) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                file.truncate(start)
                file.seek(start)
                file.write(replacing)
            raise BsnError(
                f"cannot write {file.name}: {error.strerror}; the recording keeps its first "
                f"{self._written} samples"
            ) from None
