"""Turns one frame from all cores into readings and measurements."""

from collections.abc import Iterable, Iterator
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import check, paper
from bsn_rx.dsp.detect.best import Best
from bsn_rx.dsp.detect.findings import Air
from bsn_rx.dsp.detect.intake import Loaded
from bsn_rx.dsp.detect.scene import Hints
from bsn_rx.dsp.frontend.nulling import null_interferers
from bsn_rx.estimator import levels
from bsn_rx.estimator.align import FrameSet
from bsn_rx.estimator.layout import Placements
from bsn_rx.estimator.roster import Roster, known_symbols
from bsn_rx.estimator.slots import SlotClock
from bsn_rx.model import packet
from bsn_rx.model.decibels import decibels
from bsn_rx.model.detection import Detection, Expected
from bsn_rx.model.downlink import Message
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import FrameReport, Reading, TagFrame
from bsn_rx.model.site.receiver import ReceiverSite
from bsn_rx.model.streams import CoreFrame


class _Begun(NamedTuple):
    """A frame, and what was known of it before it was decoded."""

    frames: FrameSet
    frame: int
    slot: int
    message: Message | None
    expected: Expected


class _Decoded(NamedTuple):
    """All that a report needs. The roster may have changed by the time it is made."""

    begun: _Begun
    detection: Detection
    air: Air
    notices: list[str]
    places: tuple[np.ndarray, np.ndarray, np.ndarray]
    hopping: bool


class Estimator:
    """`best` always runs, to follow the tags and measure the air; `detector` gives the readings."""

    def __init__(
        self, site: ReceiverSite, detector: str, stored: Placements | None = None, threads: int = 1
    ) -> None:
        self._link, self._detector = site.link, detector
        self._slot_s = site.link.slot_s
        self._core_ids = np.array([core.id for core in site.receivers])
        antennas = [core.antennas for core in site.receivers]
        self._shape = max(antennas), site.link.packet_symbols
        # Takes |g·sqrt(T/2)|² to the fundamental's power at one antenna.
        self._per_power = np.array(antennas) * site.link.symbol_s
        sleepers = any(map(site.sleeps, (None, *site.tags)))
        self._best = Best(site.link, antennas, sleepers, threads)
        self._columns = check.syndrome_columns(site.link.payload_bytes)
        self._roster = Roster(site, stored or {})
        self._hints = self._find_hints()
        self._clock = SlotClock(site.link)
        self._last: tuple[float, np.ndarray, Detection] | None = None

    def process(self, frames: FrameSet) -> FrameReport:
        [(_, report)] = self.reports([frames])
        return report

    def reports(self, sets: Iterable[FrameSet]) -> Iterator[tuple[FrameSet, FrameReport]]:
        """While the other threads decode a frame, this one reports the last and loads the next."""
        begun = None
        for frames in sets:
            loaded = self._best.load([_for_best(frame) for frame in frames.frames])
            decoded = self._finish(begun) if begun else None
            begun = self._begin(frames, loaded)
            if decoded:
                yield decoded.begun.frames, self._report(decoded)
        if begun:
            yield begun.frames, self._report(self._finish(begun))

    def _begin(self, frames: FrameSet, loaded: Loaded) -> _Begun:
        if message := self._clock.advance(frames):
            self._roster.obey(message)
        expected = self._roster.expected(self._clock.slot)
        self._best.start(loaded, expected, self._hints)
        return _Begun(frames, self._clock.frame, self._clock.slot, message, expected)

    def _finish(self, begun: _Begun) -> _Decoded:
        detection, air = self._best.finish()
        notices = self._follow(begun.frames, air, begun.expected)
        places, hopping = self._roster.places(air.tags.ids), self._roster.hopping(begun.slot)
        return _Decoded(begun, detection, air, notices, places, hopping)

    def _report(self, decoded: _Decoded) -> FrameReport:
        begun, detection, air = decoded.begun, decoded.detection, decoded.air
        frames = begun.frames
        cores, training, homes = decoded.places
        placed = Expected(air.tags.ids, cores, air.tags.subchannels, air.tags.known)
        measured = paper.filter_cells(frames.frames, placed, air.symbols, self._shape)
        sinr = dict(zip(DETECTORS, [*measured.sinr, detection.sinr], strict=True))
        if self._detector != "best":
            detection = self._detect_as_paper(frames, placed, sinr[self._detector])
        delivered, channels = detection.good.copy(), measured.channels
        if frames.groups.any():
            # A core that may be a frame out of step would repeat what the tag's own core reports.
            delivered &= frames.groups[detection.decoders] == frames.groups[cores]
        self._drop_repeats(frames.time_s, air.tags.ids, detection, delivered)
        noise = np.full((len(frames.frames), self._link.subchannels), np.nan)
        for core, frame in enumerate(frames.frames):
            if frame:
                noise[core] = frame.noise
        return FrameReport(
            frame=begun.frame,
            slot=begun.slot,
            time_s=frames.time_s,
            hopping=decoded.hopping,
            message=begun.message,
            readings=self._readings(decoded, detection, channels, delivered),
            tags=TagFrame(
                ids=air.tags.ids,
                cores=cores,
                training=training,
                subchannels=air.tags.subchannels,
                homes=homes,
                listened=np.isfinite(measured.sinr[0]),
                heard=air.heard,
                delivered=delivered,
                sinr=sinr,
            ),
            paths=air.paths,
            noise=noise,
            health={frame.core: frame.health for frame in frames.frames if frame},
            symbols=detection.output,
            notices=decoded.notices,
        )

    def _follow(self, frames: FrameSet, air: Air, expected: Expected) -> list[str]:
        """Tell the roster where the tags were heard. Returns what the user should know of it."""
        found, count, roster, slot = air.tags, len(expected.ids), self._roster, self._clock.slot
        cores = self._nearest_cores(frames, air) if len(self._core_ids) > 1 else found.cores
        usual, notices = air.heard, []
        # Comparing bytes is the quickest way to see that nothing has changed, as is usual.
        if cores.tobytes() + found.subchannels.tobytes() + found.known.tobytes() != (
            expected.cores.tobytes() + expected.subchannels.tobytes() + expected.known.tobytes()
        ):
            usual = air.heard & (np.arange(len(found.ids)) < count)
            usual[:count] &= cores[:count] == expected.cores
            usual[:count] &= found.subchannels[:count] == expected.subchannels
            usual[:count] &= (found.known[:count] == expected.known).all(axis=1)
            rows, length = air.heard & ~usual, self._link.training_length
            training = (found.known[rows, :length] @ packet.training_rows(length)).argmax(axis=1)
            columns = found.ids[rows], cores[rows], training, found.subchannels[rows]
            for tag, core, row, subchannel in np.transpose(columns).tolist():
                notices.append(roster.sighted(tag, core, row, subchannel, slot))
            if len(self._hints.core) and len(found.ids) > count:
                self._hints = self._find_hints()
        roster.sighted_in_place(found.ids[usual], found.subchannels[usual])
        return [notice for notice in (*notices, roster.digest(slot)) if notice]

    def _nearest_cores(self, frames: FrameSet, air: Air) -> np.ndarray:
        paths = air.paths.tags, air.paths.cores, air.paths.channels
        present = np.array([frame is not None for frame in frames.frames])
        homes = self._roster.home_cores(air.tags.ids)
        return levels.nearest_cores(paths, air.tags.cores, homes, present)

    def _find_hints(self) -> Hints:
        ids = self._roster.unplaced()
        cores, training, _ = self._roster.places(ids)
        return Hints(known_symbols(ids, training, self._link.training_length), cores)

    def _detect_as_paper(self, frames: FrameSet, tags: Expected, sinr: np.ndarray) -> Detection:
        """With channels from the training symbols alone."""
        training = tags.known[:, : self._link.training_length].copy()
        output = paper.filter_cells(
            frames.frames, tags, training, self._shape, self._detector
        ).output
        good, bodies = check.read_bodies(output.real.copy(), tags.ids, self._columns)
        return Detection(good, bodies, tags.cores, sinr, output)

    def _drop_repeats(
        self, time_s: float, ids: np.ndarray, detection: Detection, delivered: np.ndarray
    ) -> None:
        """A false sync gap at one core splits a frame in two, and both halves may decode."""
        if self._last and abs(time_s - self._last[0]) < self._slot_s / 2:
            _, last_ids, last = self._last
            _, now, then = np.intersect1d(ids, last_ids, return_indices=True)
            same = (last.bodies[then] == detection.bodies[now]).all(axis=1)
            delivered[now] &= ~(last.good[then] & same)
        self._last = time_s, ids, detection

    def _readings(
        self,
        decoded: _Decoded,
        detection: Detection,
        channels: np.ndarray,
        delivered: np.ndarray,
    ) -> list[Reading]:
        air, decoders = decoded.air, detection.decoders
        paths = air.paths.tags, air.paths.cores, air.paths.channels
        power, phase = levels.at_decoders(paths, decoders, channels)
        size, bodies = detection.bodies.shape[1], detection.bodies.tobytes()
        readings = map(
            Reading,
            air.tags.ids.tolist(),
            bodies[::size],
            [bodies[at + 1 : at + size] for at in range(0, len(bodies), size)],
            self._core_ids[decoders].tolist(),
            repeat(decoded.begun.frame),
            repeat(decoded.begun.frames.time_s),
            air.tags.subchannels.tolist(),
            decibels(detection.sinr).tolist(),
            decibels(power / self._per_power[decoders]).tolist(),
            phase.tolist(),
            (air.clock_errors * 1e6).tolist(),
        )
        return list(compress(readings, delivered.tolist()))


def _for_best(frame: CoreFrame | None) -> np.ndarray | None:
    """The paper's detectors get the vectors as they came."""
    return null_interferers(frame.vectors) if frame and frame.vectors is not None else None
