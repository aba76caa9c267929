"""The tags' switch waveforms as a receiver samples them."""

import numpy as np

from bsn_rx.dsp.jit import kernel
from bsn_rx.lab.sim.grid import Grid
from bsn_rx.lab.sim.truth import Bursts
from bsn_rx.model.link import Link

_BLOCK = 128


def render(bursts: Bursts, link: Link, grid: Grid, square: bool) -> tuple[slice, np.ndarray]:
    """The part of `grid` that the bursts touch, and their waveforms there as [bursts, samples].

    An even wave's fundamental has amplitude 1. Harmonics beyond half the sample rate are left out,
    as a radio's filter would remove them. Time is cut into blocks, so that the angle-sum rule
    makes the sinusoids one matrix product.
    """
    step = (1 + bursts.clock_errors) / (link.symbol_s * grid.rate_hz)  # symbols per sample
    starts = bursts.starts_s * grid.rate_hz - grid.first
    lengths = np.count_nonzero(bursts.symbols, axis=1)
    ends = starts + lengths / step
    first = int(np.clip(starts.min(initial=np.inf) - 1, 0, grid.count))
    last = int(np.clip(ends.max(initial=0) + 2, first, grid.count))
    if first == last:
        return slice(0, 0), np.zeros((len(step), 0), np.float32)
    within = np.arange(_BLOCK)
    position = (np.arange(first, last, _BLOCK) - starts[:, None]) * step[:, None]
    # Drift turns the subcarrier. It moves the symbols' edges by too little to matter.
    position += bursts.drifts[:, None] / 2 * position * (position / lengths[:, None] - 1)

    cycles = np.array(link.subcarriers)[bursts.subchannels]
    highest = np.maximum((0.5 / step - 1) / cycles, 1) if square else np.ones(len(step))
    uneven = square and (bursts.duties != 0.5).any()
    orders = np.arange(0, highest.max() + 1e-9) if uneven else np.arange(1, highest.max() + 1e-9, 2)
    weights = _harmonics(orders, bursts.duties[:, None]) * (orders <= highest[:, None])
    turns = cycles[:, None] * position + bursts.phases[:, None] / (2 * np.pi)
    coarse = _cos_sin(turns[:, :, None] * orders, axis=2)
    coarse *= np.hstack([weights, -weights]).astype(np.float32)[:, None]
    waves = coarse @ _cos_sin((cycles * step)[:, None, None] * np.outer(orders, within), axis=1)
    waves = waves.reshape(len(step), -1)
    _apply_symbols(waves, bursts.symbols, starts - first, 1 / step)
    return slice(first, last), waves[:, : last - first]


def _harmonics(orders: np.ndarray, duties: np.ndarray) -> np.ndarray:
    """The cosine series of a ±1 pulse train, over an even square wave's fundamental of 4/π."""
    return np.pi * np.where(orders > 0, duties * np.sinc(orders * duties), duties / 2 - 0.25)


@kernel
def _apply_symbols(
    waves: np.ndarray, symbols: np.ndarray, starts: np.ndarray, lengths: np.ndarray
) -> None:
    """A sample stands for the time half a step to each side, so an edge in it gives a fraction."""
    for burst in range(len(waves)):
        wave, done, before = waves[burst], 0, np.float32(0)
        for index in range(symbols.shape[1] + 1):
            after = symbols[burst, index] if index < symbols.shape[1] else np.float32(0)
            edge = starts[burst] + index * lengths[burst] + 0.5
            if edge >= 0:
                run = wave[done : int(edge)]
                for n in range(len(run)):
                    run[n] *= before
                if edge < len(wave):
                    wave[int(edge)] *= after + (before - after) * (edge - int(edge))
                done = int(edge) + 1
            before = after
        wave[done:] = 0


def _cos_sin(turns: np.ndarray, axis: int) -> np.ndarray:
    angles = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis)
