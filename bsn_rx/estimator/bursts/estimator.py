"""Turns one frame or block from all cores into readings and measurements."""

import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.bursts.detector import Burst, BurstDetector
from bsn_rx.estimator.align import FrameSet
from bsn_rx.estimator.bursts.measure import Measured, Meter
from bsn_rx.estimator.bursts.repeats import Repeats
from bsn_rx.estimator.layout import Placements
from bsn_rx.estimator.roster import Roster
from bsn_rx.estimator.slots import SlotClock
from bsn_rx.model.decibels import decibels
from bsn_rx.model.detection import Expected
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import FrameReport, Paths, Reading, TagFrame
from bsn_rx.model.site.receiver import ReceiverSite
from bsn_rx.model.steps import steps_per_symbol, vector_length

# Recordings of one site start within this time of each other, and hosts' clocks agree as well.
_CORES_AGREE_S = 1.0
# A search stops once every expected tag has been read. To find fainter strangers, it goes on to the
# end in a run's first frames and now and then afterwards.
_FIRST_FRAMES, _SEARCH_EVERY = 4, 32
# The least share of a tag's known symbols that a failed packet must match, to be taken for its own.
_LIKENESS = 0.85


@dataclass(slots=True)
class _Row:
    subchannel: int
    measured: Measured | None = None
    burst: Burst | None = None


class BurstEstimator:
    """Stands where `Estimator` does. `best` always runs; `detector` gives the readings."""

    def __init__(self, site: ReceiverSite, detector: str, stored: Placements | None = None) -> None:
        link = site.link
        self._link, self._cores, self._detector = link, site.receivers, DETECTORS.index(detector)
        self._roster, self._clock = Roster(site, stored or {}), SlotClock(link)
        self._air = BurstDetector(link)
        self._meter = Meter(link, detector, self._air)
        # Within half the time that `seq` takes to wrap, a tag's packets all differ.
        self._repeats = Repeats(min(_CORES_AGREE_S, 128 * link.slot_s), 16 * link.symbol_s)
        self._free, self._block = link.timing == "free", vector_length(link)
        self._per_symbol = steps_per_symbol(link)
        self._sleepers = site.sleeps(None) or any(map(site.sleeps, site.tags))
        # A packet with no address goes under the first tag on its subchannel, or else under id 1.
        self._stand_ins = {tag.subchannel or 0: tag.id for tag in reversed(site.tags)}
        self._origins_s = [0.0] * len(site.receivers)  # the time of each core's step 0

    def reports(self, sets: Iterable[FrameSet]) -> Iterator[tuple[FrameSet, FrameReport]]:
        return ((frames, self.process(frames)) for frames in sets)

    def process(self, frames: FrameSet) -> FrameReport:
        roster, clock = self._roster, self._clock
        if message := clock.advance(frames):
            roster.obey(message)
        expected = roster.expected(clock.slot)
        places = dict(zip(expected.ids.tolist(), expected.subchannels.tolist(), strict=True))
        bursts = self._detect(frames, places)
        noise = np.full((len(self._cores), self._link.subchannels), np.nan)
        for core, frame in enumerate(frames.frames):
            if frame and frame.vectors is not None:
                noise[core] = self._meter.noise(core)

        rows = {tag: _Row(subchannel) for tag, subchannel in places.items()}
        readings, notices = [], [roster.digest(clock.slot)]
        for burst in bursts:
            time_s = self._start_s(burst) if self._free else frames.time_s
            if not self._repeats.is_new(burst.packet, time_s, burst.core, burst.heard_by):
                continue
            subchannel, training = burst.found.subchannel, burst.found.training
            tag = burst.packet.tag or self._stand_ins.get(subchannel, 1)
            rows[tag] = _Row(subchannel, measured := self._meter.packet(burst), burst)
            notices.append(roster.sighted(tag, burst.nearest, training, subchannel, clock.slot))
            if measured.delivered:
                readings.append(self._reading(tag, time_s, burst, measured))
        self._measure_failures(expected, rows)

        return FrameReport(
            frame=clock.frame,
            slot=clock.slot,
            time_s=frames.time_s,
            hopping=roster.hopping(clock.slot),
            message=message,
            readings=sorted(readings, key=lambda reading: (reading.time_s, reading.tag)),
            tags=self._tags(rows, np.isfinite(noise[:, 0])),
            paths=self._paths(rows),
            noise=noise,
            health={frame.core: frame.health for frame in frames.frames if frame},
            symbols=self._outputs(rows),
            notices=[notice for notice in notices if notice],
        )

    def _detect(self, frames: FrameSet, places: dict[int, int]) -> list[Burst]:
        heard = {
            core: (frame, frame.vectors)
            for core, frame in enumerate(frames.frames)
            if frame and frame.vectors is not None
        }
        if not self._free:
            self._air.add_frame({core: vectors for core, (_, vectors) in heard.items()})
            number = self._clock.frame
            thorough = self._sleepers or number < _FIRST_FRAMES or number % _SEARCH_EVERY == 0
            return self._air.detect(None if thorough else places)
        for core, (frame, vectors) in heard.items():
            self._air.add_block(core, vectors, frame.frame * self._block)
            self._origins_s[core] = frame.time_s - frame.frame * self._link.slot_s
        return self._air.detect()

    def _start_s(self, burst: Burst) -> float:
        symbols = (self._meter.start(burst) + 0.5) / self._per_symbol
        return self._origins_s[burst.core] + symbols * self._link.symbol_s

    def _reading(self, tag: int, time_s: float, burst: Burst, measured: Measured) -> Reading:
        channel, core = burst.channel(burst.core)[0], self._cores[burst.core]
        power = float(np.vdot(channel, channel).real) / (core.antennas * self._link.symbol_s)
        return Reading(
            tag=tag,
            seq=burst.packet.seq,
            payload=burst.packet.payload,
            core=core.id,
            frame=self._clock.frame,
            time_s=time_s,
            subchannel=burst.found.subchannel,
            sinr_db=decibels(measured.sinr[self._detector]),
            level_dbfs=decibels(power),
            phase_deg=(math.degrees(cmath.phase(channel[0])) + 90) % 180 - 90,
            clock_ppm=(self._per_symbol / burst.clock.symbol - 1) * 1e6,
        )

    def _measure_failures(self, expected: Expected, rows: dict[int, _Row]) -> None:
        """Without them, the statistics would hold only the good frames of a tag in trouble."""
        for tag, known in zip(expected.ids.tolist(), expected.known, strict=True):
            row = rows[tag]
            for core, found in reversed(self._air.failures if row.burst is None else []):
                alike = np.mean(found.output[: len(known)] * known[: len(found.output)] > 0)
                if found.subchannel == row.subchannel and alike > _LIKENESS:
                    row.measured = self._meter.failure(core, found)
                    break

    def _tags(self, rows: dict[int, _Row], reported: np.ndarray) -> TagFrame:
        ids, measured = np.array(list(rows), np.int64), [row.measured for row in rows.values()]
        cores, training, homes = self._roster.places(ids)
        unmeasured = [math.nan] * len(DETECTORS)
        sinr = np.array([each.sinr if each else unmeasured for each in measured])
        return TagFrame(
            ids=ids,
            cores=cores,
            training=training,
            subchannels=np.array([row.subchannel for row in rows.values()], np.int64),
            homes=homes,
            listened=reported[cores],
            heard=np.array([row.burst is not None for row in rows.values()], bool),
            delivered=np.array([bool(each and each.delivered) for each in measured], bool),
            sinr=dict(zip(DETECTORS, sinr.reshape(-1, len(DETECTORS)).T, strict=True)),
        )

    def _paths(self, rows: dict[int, _Row]) -> Paths:
        heard = [(index, row.burst) for index, row in enumerate(rows.values()) if row.burst]
        pairs = [(index, burst, core) for index, burst in heard for core in burst.gains]
        channels = np.zeros((len(pairs), max(core.antennas for core in self._cores)), np.complex64)
        for path, (_, burst, core) in enumerate(pairs):
            channels[path, : self._cores[core].antennas] = burst.channel(core)[0]
        tags, cores = np.array([(index, core) for index, _, core in pairs], int).reshape(-1, 2).T
        return Paths(tags, cores, channels)

    def _outputs(self, rows: dict[int, _Row]) -> np.ndarray:
        outputs = np.zeros((len(rows), self._link.format.shortest), np.complex64)
        for output, row in zip(outputs, rows.values(), strict=True):
            if row.measured:
                output[:] = row.measured.output[: len(output)]
        return outputs
