"""The public API, for notebooks and scripts. docs/python.md describes it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bsn_rx.estimator.control.planner import Policy
from bsn_rx.io.outputs.summary import summary_dict
from bsn_rx.io.outputs.tally import Tally
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.io.recordings.site import open_for_site
from bsn_rx.lab import simulate as simulation
from bsn_rx.lab import sweep as sweeps
from bsn_rx.lab.own import Detector, Receiver, assemble
from bsn_rx.lab.score import Score
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.sites import SiteSource, example_site, load_site, vary
from bsn_rx.model.errors import InputError
from bsn_rx.model.formats import PacketFormat
from bsn_rx.model.observer import Observer, Summary
from bsn_rx.model.packet import Packet
from bsn_rx.model.reports import FrameReport, Reading
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.payload import PayloadDecoder
from bsn_rx.model.streams import CoreFrame
from bsn_rx.pipeline import lazy
from bsn_rx.pipeline import replay as pipeline
from bsn_rx.pipeline.threads import decoding_threads

__all__ = [
    "Packet",
    "Reading",
    "Run",
    "Site",
    "example_site",
    "load_site",
    "readings",
    "replay",
    "simulate",
    "sweep",
    "vary",
    "vectors",
]
_Recording = str | os.PathLike[str] | np.ndarray
_Recordings = _Recording | Iterable[_Recording]


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """The result of a run. Tables are [tags, subchannels], with rows in the order of `tags`."""

    readings: list[Reading] = field(repr=False)
    frames: int
    tags: list[int] = field(repr=False)
    sinr: dict[str, np.ndarray] = field(repr=False)  # mean, linear, by detector
    counts: np.ndarray = field(repr=False)  # measurements; where 0, `sinr` is an estimate
    allocation: dict[int, int] = field(repr=False)  # the subchannel recommended for each tag
    losses: dict[str, int]  # what the receiver dropped, by cause
    summary: dict[str, Any]  # the receiver's own account, as `--summary` writes it
    score: dict[str, float] | None  # of a simulation: the readings against what was really sent
    _decoder: PayloadDecoder = field(repr=False)

    def values(self, reading: Reading) -> dict[str, float | None]:
        """A reading's payload as the named values that the site file describes."""
        return dict(self._decoder.values(reading.tag, reading.payload))


def replay(
    site: SiteSource,
    recordings: _Recordings,
    *,
    detector: str | Detector = "best",
    policy: str | Policy | None = None,
    packet: PacketFormat | None = None,
    rate_hz: float | None = None,
    format: str | None = None,
    channels: int | None = None,
    threads: int | None = None,
    **layout: Any,
) -> Run:
    """Decode recordings, one per core in the site's order, as `bsn replay` does.

    A recording is a path or a complex array [samples, antennas]. `rate_hz`, `format` and `channels`
    describe those that do not say. All readings are kept in memory, which `readings` avoids.
    """
    receiver = assemble(site, detector, policy, packet)
    opened = _open(
        receiver.site, recordings, rate_hz=rate_hz, format=format, channels=channels, **layout
    )
    results = _Results(receiver)
    summary = pipeline.replay(
        receiver.site,
        opened,
        results.observers,
        detector=receiver.detector,
        threads=decoding_threads(threads),
        open_session=receiver.open_session,
    )
    return results.run(summary)


def simulate(
    site: SiteSource,
    frames: int = 200,
    seed: int = 0,
    *,
    detector: str | Detector = "best",
    policy: str | Policy | None = None,
    packet: PacketFormat | None = None,
    threads: int | None = None,
) -> Run:
    """Run the closed loop on simulated air, as `bsn simulate` does."""
    receiver = assemble(site, detector, policy, packet)
    air, results, score = Air(receiver.site, seed), _Results(receiver), Score(receiver.site.link)
    summary = simulation.simulate(
        air,
        frames,
        [*results.observers, score],
        detector=receiver.detector,
        threads=decoding_threads(threads),
        open_session=receiver.open_session,
        on_slot=score.on_slot,
    )
    return results.run(summary, score)


def readings(
    site: SiteSource,
    recordings: _Recordings,
    *,
    detector: str | Detector = "best",
    packet: PacketFormat | None = None,
    rate_hz: float | None = None,
    format: str | None = None,
    channels: int | None = None,
    threads: int | None = None,
    **layout: Any,
) -> Iterator[Reading]:
    """The readings of `replay`, decoded as they are asked for, so that memory stays level."""
    receiver = assemble(site, detector, packet=packet)
    opened = _open(
        receiver.site, recordings, rate_hz=rate_hz, format=format, channels=channels, **layout
    )
    return lazy.readings(
        receiver.site, opened, receiver.detector, receiver.open_session, decoding_threads(threads)
    )


def vectors(
    site: SiteSource,
    recordings: _Recordings,
    *,
    rate_hz: float | None = None,
    format: str | None = None,
    channels: int | None = None,
    **layout: Any,
) -> Iterator[CoreFrame]:
    """What the front ends make of recordings: a record for each core and undamaged frame."""
    loaded = load_site(site)
    opened = _open(loaded, recordings, rate_hz=rate_hz, format=format, channels=channels, **layout)
    return lazy.frames(loaded, opened)


def sweep(
    site: SiteSource | Callable[..., SiteSource],
    grid: Mapping[str, Iterable[Any]],
    *,
    seeds: Iterable[int] = (0,),
    frames: int = 200,
    client: Any = None,
) -> list[dict[str, Any]]:
    """Simulate every combination in `grid` with every seed, and give a row of scores for each.

    The runs are made in this process, or by `client`: a Dask client or any `Executor`.
    """
    executor = client.get_executor(pure=False) if hasattr(client, "get_executor") else client
    # Read here, as the workers may not see this machine's files.
    source = site if callable(site) else load_site(site)
    return sweeps.sweep(partial(sweeps.delivery, source, frames), grid, seeds, executor)


def _open(site: Site, recordings: _Recordings, **hints: Any) -> list[Recording]:
    single = isinstance(recordings, str | os.PathLike | np.ndarray)
    given: list[Any] = [recordings] if single else list(recordings)  # type: ignore[arg-type]
    if not given:
        raise InputError("no recordings were given: name one for each core")
    if not all(isinstance(each, str | os.PathLike | np.ndarray) for each in given):
        raise InputError("a recording is a path, or a complex numpy array [samples, antennas]")
    specs = [each if isinstance(each, np.ndarray) else os.fspath(each) for each in given]
    return open_for_site(site, specs, **hints)


class _Results(Observer):
    def __init__(self, receiver: Receiver) -> None:
        self._receiver, self._tally = receiver, Tally(receiver.site, receiver.detector)
        self._readings: list[Reading] = []
        self.observers = [self, self._tally]

    def on_frame(self, report: FrameReport) -> None:
        self._readings += report.readings

    def run(self, summary: Summary, score: Score | None = None) -> Run:
        site, names = self._receiver.site, self._receiver.names
        return Run(
            readings=self._readings,
            frames=summary.frames,
            tags=summary.statistics.tags.tolist(),
            sinr={label: summary.statistics.average(name) for name, label in names.items()},
            counts=summary.statistics.counts,
            allocation=summary.allocation,
            losses=summary.losses,
            summary=summary_dict(self._tally.totals, summary)
            | {"detector": names[summary.detector]},
            score=score.totals() if score else None,
            _decoder=PayloadDecoder(site.payload, site.link.payload_bytes),
        )
