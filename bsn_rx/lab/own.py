"""A user's own detector, allocation policy and packet format, in place of ours."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from bsn_rx.estimator.align import FrameSet
from bsn_rx.estimator.control.planner import Policy
from bsn_rx.estimator.session import Session
from bsn_rx.lab.sites import SiteSource, load_site, vary
from bsn_rx.model.decibels import decibels
from bsn_rx.model.errors import InputError
from bsn_rx.model.formats import PacketFormat
from bsn_rx.model.link import Link
from bsn_rx.model.options import DETECTORS
from bsn_rx.model.packet import Packet, known_symbols
from bsn_rx.model.reports import FrameReport, Reading, TagFrame
from bsn_rx.model.site.model import Site

# vectors [2, antennas, symbols], known [tags, known symbols] -> soft symbols [tags, symbols]
Detector = Callable[[np.ndarray, np.ndarray], np.ndarray]
# The user's detector takes this one's place in the reports, and so in all statistics.
_STANDS_IN_FOR = "best"
# Hard decisions show no noise at all, and one such frame would swamp a mean.
_FINEST = 1e-6


@dataclass(frozen=True)
class Receiver:
    """What a pipeline needs in order to run with the stages that a user chose."""

    site: Site
    detector: str
    open_session: Callable[..., Session]
    names: dict[str, str]  # what the user calls each of DETECTORS


def assemble(
    source: SiteSource,
    detector: str | Detector = "best",
    policy: str | Policy | None = None,
    packet: PacketFormat | None = None,
) -> Receiver:
    site, hooks, names = load_site(source), dict[str, Any](), {name: name for name in DETECTORS}
    if callable(policy):
        # Measured as for the paper's policy, with each tag heard on each subchannel.
        hooks["policy"], policy = partial(_checked_allocation, policy), "paper"
    if policy is not None:
        site = vary(site, {"control.policy": policy})
    if packet is not None:
        site = site.model_copy(update={"link": _OwnFormatLink.of(site.link, packet)})
    if callable(detector):
        hooks["redetect"], detector = _Redetection(site, detector), _STANDS_IN_FOR
        names[detector] = "own"
    if detector not in DETECTORS:
        raise InputError(
            f"there is no detector {detector!r}: use one of {', '.join(DETECTORS)}, or a function"
        )
    return Receiver(site, detector, partial(Session, **hooks), names)


def _checked_allocation(
    policy: Policy, sinr: np.ndarray, cores: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    groups = np.unique(groups, return_inverse=True)[1]
    chosen, (tags, subchannels) = np.asarray(policy(sinr, cores.copy(), groups.copy())), sinr.shape
    if chosen.shape != (tags,) or not np.isin(chosen, np.arange(subchannels)).all():
        raise InputError(
            f"your policy must return a subchannel from 0 to {subchannels - 1} for each of the "
            f"{tags} tags, not {chosen!r:.80}"
        )
    if len(np.unique(groups * subchannels + chosen)) < tags:
        raise InputError(
            "your policy put two tags of one group on one subchannel, where they could not be "
            "told apart: give the tags of each group distinct subchannels"
        )
    return chosen.astype(np.int64)


class _OwnFormatLink(Link):
    _own: PacketFormat = PrivateAttr()

    @classmethod
    def of(cls, link: Link, packet: PacketFormat) -> Link:
        wanted = [*PacketFormat.__annotations__, "symbols", "length", "read"]
        if missing := [name for name in wanted if not hasattr(packet, name)]:
            raise InputError(f"your packet format lacks {', '.join(missing)}")
        shape = np.shape(packet.preambles)
        if len(shape) != 2 or shape[0] != link.training_length:
            raise InputError(
                f"your packet format's `preambles` must be [rows, symbols] with a row for each of "
                f"the site's {link.training_length} training rows (`training_length`), not {shape}"
            )
        if not shape[1] < packet.shortest <= packet.longest:
            raise InputError("your packet format needs preamble < `shortest` <= `longest`")
        changed = cls.model_validate(link.model_dump(exclude_unset=True))
        changed._own = packet
        return changed

    @property
    def format(self) -> PacketFormat:
        return self._own

    @property
    def own_clocks(self) -> bool:
        """Only the burst detector reads other formats than ours."""
        return True


class _Redetection:
    """Detects each frame again. `best` has placed the tags, as it does for `mrc` and `zf`."""

    def __init__(self, site: Site, detector: Detector) -> None:
        if site.link.own_clocks:
            raise InputError(
                "your own detector works on one symbol grid, so it needs crystal-timed tags in "
                "frames and our packet format: use `vectors` to get at the signals of this site"
            )
        self._link, self._detector = site.link, detector
        self._core_ids = [core.id for core in site.receivers]

    def __call__(self, frames: FrameSet, report: FrameReport) -> FrameReport:
        tags, by_best = report.tags, {reading.tag: reading for reading in report.readings}
        soft, sinr = self._detect(frames, tags), np.full(len(tags.ids), np.nan)
        readings, delivered = [], np.zeros(len(tags.ids), bool)
        for row in np.flatnonzero(np.isfinite(tags.sinr["zf"])).tolist():
            tag, training = int(tags.ids[row]), int(tags.training[row])
            packet, ours = self._link.format.read(soft[row]), by_best.get(tag)
            packet = packet if packet and packet.tag == tag else None
            sinr[row] = self._sinr(soft[row], packet or ours, training)
            # What `best` heard and held back is a packet that has been reported already.
            if packet and (ours or not tags.heard[row]):
                reading = Reading(
                    tag,
                    packet.seq,
                    packet.payload,
                    core=self._core_ids[tags.cores[row]],
                    frame=report.frame,
                    time_s=report.time_s,
                    subchannel=int(tags.subchannels[row]),
                    sinr_db=float(decibels(sinr[row])),
                    level_dbfs=ours.level_dbfs if ours else np.nan,
                    phase_deg=ours.phase_deg if ours else np.nan,
                    clock_ppm=ours.clock_ppm if ours else np.nan,
                )
                readings.append(reading)
                delivered[row] = True
        tags = replace(tags, delivered=delivered, sinr=tags.sinr | {_STANDS_IN_FOR: sinr})
        return replace(report, readings=readings, tags=tags, symbols=soft.astype(np.complex64))

    def _detect(self, frames: FrameSet, tags: TagFrame) -> np.ndarray:
        """[tags, symbols]. The detector sees one core's tags on one subchannel at a time."""
        soft = np.zeros((len(tags.ids), self._link.packet_symbols))
        for core, subchannel in np.unique([tags.cores, tags.subchannels], axis=1).T.tolist():
            frame = frames.frames[core]
            if frame is None or frame.vectors is None:
                continue
            rows = np.flatnonzero((tags.cores == core) & (tags.subchannels == subchannel))
            known = [
                known_symbols(int(tags.ids[row]), tags.training[row], self._link.training_length)
                for row in rows
            ]
            output = np.asarray(self._detector(frame.vectors[subchannel].copy(), np.array(known)))
            if output.shape != soft[rows].shape or not np.isfinite(output).all():
                raise InputError(
                    f"your detector must return finite numbers of shape {soft[rows].shape}, which "
                    f"is [tags, symbols], but gave {output!r:.60} of shape {output.shape}"
                )
            soft[rows] = output.real
        return soft

    def _sinr(self, soft: np.ndarray, sent: Packet | Reading | None, training: int) -> float:
        """Over the symbols that it was not told; against its own decisions if nobody read them."""
        if sent:
            symbols = self._link.format.symbols(Packet(sent.tag, sent.seq, sent.payload), training)
        else:
            symbols = np.sign(soft)
        aligned = (soft * symbols)[self._link.known_symbols :]
        signal = float(aligned.mean() ** 2)
        # The paper's SINR counts the noise of a complex output, of which this is the real half.
        return signal / max(2 * aligned.var(ddof=1), _FINEST * signal, 1e-300)
