"""Delivery, and noise and SINR by subchannel, over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsn_rx.io.outputs.history.packets import Packets
from bsn_rx.io.outputs.history.steps import Sums
from bsn_rx.model.decibels import decibels
from bsn_rx.model.reports import FrameReport

# A share of fewer packets than this is mostly chance, so steps with fewer are pooled.
FEWEST_PACKETS = 20
# Noise this far above the other subchannels' is called out.
LOUD_DB = 15.0


def sum_frames(
    reports: Sequence[FrameReport], packets: Packets, accounts: np.ndarray, found: int
) -> Sums:
    """What these frames, out of `found`, add to a step.

    `accounts` is packets [sent and delivered, cores + 1].
    """
    noise = np.array([report.noise for report in reports])
    measured, shape = np.isfinite(noise), noise.shape[1:]
    cells, size = packets.cores * shape[1] + packets.subchannels, noise[0].size
    return (
        accounts,
        np.where(measured, noise, 0).sum(axis=0),
        measured.sum(axis=0),
        np.bincount(cells, packets.sinr_db, size).reshape(shape),
        np.bincount(cells, minlength=size).reshape(shape),
        np.array([found, sum(report.hopping for report in reports)]),
    )


@dataclass(frozen=True)
class Timeline:
    """Arrays are [steps] or [steps, subchannels], and NaN where nothing was measured."""

    edges_s: np.ndarray  # [steps + 1]
    sent: np.ndarray
    delivered: np.ndarray
    noise_db: np.ndarray  # dBFS/Hz, at the core that hears most
    sinr_db: np.ndarray  # the mean in dB over packets, failed ones included
    hopping: np.ndarray  # bool
    absent: np.ndarray  # bool: few frames or none were found

    @classmethod
    def of(cls, edges_s: np.ndarray, sums: Sums, core: int | None) -> "Timeline":
        cores = slice(None) if core is None else slice(core, core + 1)
        sent, delivered = sums[0][:, :, cores].sum(axis=2).T
        # A loss that was presumed and later withdrawn never happened.
        lost_by = np.cumsum(np.append(0, sent - delivered))
        sent = delivered + np.diff(np.minimum.accumulate(lost_by[::-1])[::-1])
        noise, frames, sinr_db, packets = (each[:, cores] for each in sums[1:5])
        with np.errstate(invalid="ignore"):
            noise_db = decibels(np.fmax.reduce(noise / frames, axis=1))
            sinr_db = sinr_db.sum(axis=1) / packets.sum(axis=1)
        found, hopping = sums[5].T
        periods_s = np.diff(edges_s) / found
        absent = periods_s > 4 * np.median(periods_s)
        noise_db[absent] = sinr_db[absent] = np.nan
        return cls(edges_s, sent, delivered, noise_db, sinr_db, hopping > 0, absent)

    @property
    def delivery(self) -> np.ndarray:
        """0 to 1. A tag that changes cores takes its count along, hence the clipping."""
        sent = self._pooled(self.sent)
        share = np.clip(self._pooled(self.delivered) / np.where(sent >= 0.5, sent, np.nan), 0, 1)
        # Tags that heard no frames sent nothing, but that is no success.
        return np.where(self.absent & (share > 0.5), np.nan, share)

    @property
    def readings_per_s(self) -> np.ndarray:
        lengths_s = self._pooled(np.diff(self.edges_s))
        return np.maximum(self._pooled(self.delivered), 0) / np.maximum(lengths_s, 1e-9)

    def lately(self, seconds: float, packets: int) -> tuple[float, float]:
        """Packets sent and delivered in the last `seconds`, or since `packets` ago if longer."""
        sent, delivered = np.cumsum(self.sent[::-1]), np.cumsum(self.delivered[::-1])
        enough = (sent >= packets) & (self.edges_s[-1] - self.edges_s[-2::-1] >= seconds)
        steps = int(np.argmax(enough)) if enough.any() else -1
        return float(sent[steps]), float(delivered[steps])

    def loud(self) -> dict[int, float]:
        """By subchannel, the dB by which noise has stood out all through the last few steps."""
        quiet_db = np.fmin.reduce(self.noise_db[-3:], axis=0)
        if np.isnan(quiet_db).any():
            return {}
        above_db = quiet_db - np.sort(quiet_db)[(len(quiet_db) - 1) // 2]
        return {int(at): float(above_db[at]) for at in np.flatnonzero(above_db >= LOUD_DB)}

    def remarks(self) -> dict[int, tuple[str, str]]:
        """Words for the loud subchannels, to stand in the plots of noise and of SINR."""
        unused = np.isnan(self.sinr_db[-1 - len(self.sinr_db) // 20 :]).all(axis=0)
        return {
            at: ("interference", "no packets here now" if unused[at] else "") for at in self.loud()
        }

    def _pooled(self, counts: np.ndarray) -> np.ndarray:
        each = max(float(self.sent.mean()), 1e-9)
        steps = int(min(np.ceil(FEWEST_PACKETS / each), 1 + len(counts) // 10))
        return np.convolve(counts, np.ones(steps))[: len(counts)]
