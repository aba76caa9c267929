"""Goes through a stream of samples in blocks, so that memory does not grow with its length."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.analysis.gaps import find_keying, search_keying
from bsn_rx.dsp.analysis.signal import FEWEST_SAMPLES, Signal, describe, in_detail
from bsn_rx.model.streams import Chunk

BLOCK_SAMPLES = 1 << 19
# A gap near the end of a block is seen again, with its guard, in the next.
_OVERLAP = BLOCK_SAMPLES // 8


@dataclass(frozen=True)
class Survey:
    sample_rate_hz: float
    channels: int
    samples: int
    lost_samples: int
    invalid_fraction: float  # NaN or infinite
    clipped_fraction: float
    powers: np.ndarray  # mean of each channel
    frames: int
    frame_samples: float | None  # the usual distance between sync gaps
    scale: float  # the powers in `signal` are of the samples divided by this
    origin: int  # the times in `signal` count from this sample
    signal: Signal | None  # of the block that shows the most; None if all is zero or too short


def survey(chunks: Iterable[Chunk], sample_rate_hz: float, channels: int) -> Survey:
    total = lost = invalid = clipped = 0
    energy = np.zeros(channels)
    gap_ends: list[float] = []
    best: Signal | None = None
    best_scale, best_origin = 1.0, 0
    best_block = tail = np.zeros((0, channels), np.complex64)
    settled = None
    for fresh, missing in _blocks(chunks):
        block = np.concatenate([tail, fresh])
        origin, total, lost = total - len(tail), total + len(fresh), lost + missing
        finite = np.isfinite(block).all(1)
        seen, tail = len(tail), block[-_OVERLAP:].copy()
        block[~finite] = 0
        invalid += int(np.count_nonzero(~finite[seen:]))
        clipped += count_clipped(block[seen:])
        scale = float(np.abs(block.view(np.float32)).max())
        if scale < 1e-30:
            continue
        # Float files may have any scale, and their squares must fit float32.
        block *= np.float32(1 / scale)
        energy += np.einsum("ij,ij->j", block[seen:], block[seen:].conj()).real * np.float64(
            scale**2
        )
        if len(block) < FEWEST_SAMPLES:
            continue
        keying = find_keying(block, settled[0] / scale, settled[1]) if settled else None
        if keying is None or not len(keying.gaps):
            keying = search_keying(block)
        if len(keying.gaps):
            settled = keying.dc * scale, keying.frequency
            known = gap_ends[-1] + keying.gap_samples if gap_ends else 0
            # A run of NaNs, now zeros, may have the length of a gap.
            ends = keying.gaps[finite[keying.gaps.mean(1).astype(int)], 1] + origin
            gap_ends += ends[ends > known].tolist()
        if best is None or not best.in_packets:
            signal = describe(block, finite, keying)
            if best is None or _worth(signal) > _worth(best):
                best, best_block, best_scale, best_origin = signal, block, scale, origin
    best = best and in_detail(best, best_block)
    if best and best.symbol is None:
        gap_ends.clear()
    return Survey(
        sample_rate_hz=sample_rate_hz,
        channels=channels,
        samples=total,
        lost_samples=lost,
        invalid_fraction=invalid / max(total, 1),
        clipped_fraction=clipped / max(total * channels, 1),
        powers=energy / max(total - invalid, 1),
        frames=len(gap_ends),
        frame_samples=float(np.median(np.diff(gap_ends))) if len(gap_ends) > 1 else None,
        scale=best_scale,
        origin=best_origin,
        signal=best,
    )


def _worth(signal: Signal) -> tuple[bool, ...]:
    framed = signal.symbol is not None
    return signal.in_packets, framed, bool(signal.subcarriers), signal.has_carrier


def _blocks(chunks: Iterable[Chunk]) -> Iterator[tuple[np.ndarray, int]]:
    """Blocks of about BLOCK_SAMPLES, each with the number of samples lost within it."""
    waiting: list[np.ndarray] = []
    count = lost = 0
    for chunk in chunks:
        waiting.append(chunk.samples)
        count, lost = count + len(chunk.samples), lost + chunk.lost_before
        if count >= BLOCK_SAMPLES:
            yield np.concatenate(waiting), lost
            waiting, count, lost = [], 0, 0
    if count:
        yield np.concatenate(waiting), lost


def count_clipped(samples: np.ndarray) -> int:
    """How many of [n, antennas] have I or Q at a rail.

    A rail is an extreme value at full scale, or at another power of two where values pile up, as
    when 12 bits are stored in 16. Elsewhere a pile may be just a very steady carrier.
    """
    values = samples.view(np.float32)
    at_rail = np.zeros(values.shape, bool)
    for signed in (values, -values):
        top = signed.max()
        hits = signed == top
        under = np.count_nonzero(signed > 0.999 * top) - np.count_nonzero(hits)
        piled = top > 0 and np.frexp(top * 0.9999)[0] > 0.998 and hits.sum() > 10 + 3 * under
        if piled or 0.99 <= top <= 1:
            at_rail |= hits
    return int(np.count_nonzero(at_rail[:, ::2] | at_rail[:, 1::2]))
