"""Turns one frame from all cores into readings and measurements."""

import numpy as np

from bsn_rx.dsp.detect import check, paper
from bsn_rx.dsp.detect.best import Air, Best
from bsn_rx.estimator.align import FrameSet
from bsn_rx.estimator.roster import Place, Roster
from bsn_rx.model import downlink
from bsn_rx.model.detection import Detection, Expected
from bsn_rx.model.link import GAP_SYMBOLS
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.reports import FrameReport, Reading, TagFrame
from bsn_rx.model.site.receiver import ReceiverSite


class Estimator:
    """`best` always runs, to follow the tags and measure the air; `detector` gives the readings."""

    def __init__(
        self, site: ReceiverSite, detector: str, stored: dict[int, Place] | None = None
    ) -> None:
        self._link, self._detector = site.link, detector
        self._core_ids = np.array([core.id for core in site.receivers])
        antennas = [core.antennas for core in site.receivers]
        self._shape = max(antennas), site.link.packet_symbols
        # Takes |g·sqrt(T/2)|² to the fundamental's power at one antenna.
        self._per_power = np.array(antennas) * site.link.symbol_s
        self._best = Best(site.link, antennas)
        self._columns = check.syndrome_columns(site.link.payload_bytes)
        self._roster = Roster(site, stored or {})
        self._frame = -1
        self._last: tuple[float, Detection] | None = None
        self._slot, self._slot_time_s = 0, GAP_SYMBOLS * site.link.symbol_s

    def process(self, frames: FrameSet) -> FrameReport:
        roster = self._roster
        message = self._advance(frames)
        vectors = [frame.vectors if frame else None for frame in frames.frames]
        expected = roster.expected(self._slot)
        detection, air = self._best.detect(vectors, expected, roster.hints)
        notices = roster.follow(air, expected, self._slot)
        placed = Expected(roster.ids, roster.cores, air.tags.subchannels, air.tags.known)
        measured = paper.filter_cells(frames.frames, placed, air.symbols, self._shape)
        sinr = dict(zip(DETECTORS, [*measured.sinr, detection.sinr], strict=True))
        if self._detector != "best":
            detection = self._detect_as_paper(frames, placed, sinr[self._detector])
        delivered, channels = detection.good.copy(), measured.channels
        if frames.groups.any():
            # A core that may be a frame out of step would repeat what the tag's own core reports.
            delivered &= frames.groups[detection.decoders] == frames.groups[roster.cores]
        self._drop_repeats(frames.time_s, detection, delivered)
        noise = np.full((len(vectors), self._link.subchannels), np.nan)
        for core, frame in enumerate(frames.frames):
            if frame:
                noise[core] = frame.noise
        return FrameReport(
            frame=self._frame,
            slot=self._slot,
            time_s=frames.time_s,
            hopping=roster.hopping(self._slot),
            message=message,
            readings=self._readings(frames.time_s, detection, air, channels, delivered),
            tags=TagFrame(
                ids=roster.ids,
                cores=roster.cores,
                training=roster.training,
                subchannels=air.tags.subchannels,
                homes=roster.homes,
                listened=np.isfinite(measured.sinr[0]),
                heard=air.heard,
                delivered=delivered,
                sinr=sinr,
            ),
            paths=air.paths,
            noise=noise,
            health={frame.core: frame.health for frame in frames.frames if frame},
            symbols=detection.output,
            notices=notices,
        )

    def _advance(self, frames: FrameSet) -> downlink.Message | None:
        """Keep time as a tag does, and take in the message that any core heard."""
        self._frame += 1
        self._slot += round((frames.time_s - self._slot_time_s) / self._link.slot_s)
        self._slot_time_s = frames.time_s
        heard = (downlink.decode(each.message) for each in frames.frames if each and each.message)
        message = next(filter(None, heard), None)
        if message:
            self._slot += downlink.slots_since(message.slot, self._slot)
            self._roster.obey(message)
        return message

    def _detect_as_paper(self, frames: FrameSet, tags: Expected, sinr: np.ndarray) -> Detection:
        """With channels from the training symbols alone."""
        training = tags.known[:, : self._link.training_length].copy()
        output = paper.filter_cells(
            frames.frames, tags, training, self._shape, self._detector
        ).output
        good, bodies = check.read_bodies(output.real.copy(), tags.ids, self._columns)
        return Detection(good, bodies, tags.cores, sinr, output)

    def _drop_repeats(self, time_s: float, detection: Detection, delivered: np.ndarray) -> None:
        """A false sync gap at one core splits a frame in two, and both halves may decode."""
        if self._last and abs(time_s - self._last[0]) < self._link.slot_s / 2:
            last, rows = self._last[1], slice(len(self._last[1].good))
            delivered[rows] &= ~(last.good & (last.bodies == detection.bodies[rows]).all(axis=1))
        self._last = time_s, detection

    def _readings(
        self,
        time_s: float,
        detection: Detection,
        air: Air,
        channels: np.ndarray,
        delivered: np.ndarray,
    ) -> list[Reading]:
        paths = air.paths
        at_decoder = paths.cores == detection.decoders[paths.tags]
        channels[paths.tags[at_decoder]] = paths.channels[at_decoder]
        parts = channels.view(np.float32).astype(np.float64)
        power = (parts * parts).sum(axis=1) / self._per_power[detection.decoders]
        size, bodies = detection.bodies.shape[1], detection.bodies.tobytes()
        columns = zip(
            delivered.tolist(),
            range(0, len(bodies), size),
            air.tags.ids.tolist(),
            self._core_ids[detection.decoders].tolist(),
            air.tags.subchannels.tolist(),
            (10 * np.log10(detection.sinr + 1e-30)).tolist(),
            (10 * np.log10(power + 1e-30)).tolist(),
            ((np.degrees(np.arctan2(parts[:, 1], parts[:, 0])) + 90) % 180 - 90).tolist(),
            (air.clock_errors * 1e6).tolist(),
            strict=True,
        )
        return [
            Reading(tag, bodies[at], bodies[at + 1 : at + size], core, self._frame, time_s, *rest)
            for good, at, tag, core, *rest in columns
            if good
        ]
