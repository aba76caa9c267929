"""Saves a simulated run so that a replay repeats it exactly."""

import contextlib
import itertools
import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from bsn_rx.io.recordings.sigmf import DATA, META
from bsn_rx.io.recordings.writer import SigmfWriter
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sim.truth import Slot, Truth
from bsn_rx.model.errors import BsnError
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import Chunk

_log = logging.getLogger(__name__)


def recorded_paths(directory: Path, site: Site) -> list[Path]:
    """Every file that a Recorder writes."""
    names = [f"core{core.id}{suffix}" for core in site.receivers for suffix in (META, DATA)]
    return [directory / name for name in ("site.toml", "truth.jsonl", *names)]


def _move_aside(directory: Path) -> None:
    """Other cores' files go too, or a wildcard would mix two recordings."""
    patterns = "site.toml", "truth.jsonl", f"core*{META}", f"core*{DATA}"
    earlier = [path for pattern in patterns for path in directory.glob(pattern) if path.is_file()]
    if not earlier:
        return
    folders = (directory / f"earlier-{number}" for number in itertools.count(1))
    aside = next(folder for folder in folders if not os.path.lexists(folder))
    aside.mkdir()
    for path in earlier:
        path.rename(aside / path.name)
    _log.warning("the earlier recording in %s was moved to %s", directory, aside)


class Recorder:
    """Unless told to `overwrite`, it first moves an earlier recording into a folder of its own."""

    def __init__(self, directory: str | Path, air: Air, overwrite: bool = False) -> None:
        self._directory, site = Path(directory), air.given_site
        site_path, truth_path, *_ = recorded_paths(self._directory, site)
        rate_hz, carrier_hz = air.sample_rate_hz, site.link.carrier_hz
        with self._reporting(), contextlib.ExitStack() as files:
            self._directory.mkdir(parents=True, exist_ok=True)
            if not overwrite:
                _move_aside(self._directory)
            site_path.write_text(dump_site(site), encoding="utf-8")
            self._truth = files.enter_context(truth_path.open("wb", buffering=0))
            self._writers = [
                files.enter_context(
                    SigmfWriter(
                        self._directory / f"core{core.id}", rate_hz, core.antennas, carrier_hz
                    )
                )
                for core in site.receivers
            ]
            self._files = files.pop_all()

    def write(self, slot: Slot) -> None:
        for writer, samples in zip(self._writers, slot.samples, strict=True):
            writer.write(Chunk(samples))
        if slot.truth:
            with self._reporting():
                self._append(_truth_lines(slot.slot, slot.truth))

    def close(self) -> None:
        self._files.close()

    def _append(self, lines: bytes) -> None:
        """All of a frame's lines or none, also when the disk fills."""
        start = self._truth.tell()
        try:
            while lines:
                lines = lines[self._truth.write(lines) :]
        except OSError:
            self._truth.truncate(start)
            raise

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BsnError(f"cannot record to {self._directory}: {error.strerror}") from None


def _truth_lines(slot: int, truth: Truth) -> bytes:
    records = (
        {
            "frame": truth.frame,
            "tag": packet.tag,
            "seq": packet.seq,
            "payload": packet.payload.hex(),
            "slot": slot,
            "subchannel": int(truth.subchannels[index]),
            "training": int(truth.training[index]),
            "start_s": round(float(truth.starts_s[index]), 9),
            "clock_error_ppm": round(float(truth.clock_errors[index]) * 1e6, 1),
        }
        for index, packet in enumerate(truth.packets)
    )
    return "".join(json.dumps(record) + "\n" for record in records).encode()
