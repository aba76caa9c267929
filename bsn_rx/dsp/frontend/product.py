"""The correlators' matrix product: [subcarrier waves, taps] by [taps, symbols × antennas].

About a symbol's middle each cosine is even and each sine odd, so the symbol is folded there first,
which halves the product. It is taken a few symbols at a time, to stay in the nearest cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bsn_rx.dsp.frontend import dcblock
from bsn_rx.dsp.jit import inlined, inner
from bsn_rx.dsp.simd import aligned_zeros, lanes_of, load, multiply_add, pairs, splat, store, swap
from bsn_rx.model.link import Link

# With two lanes to an antenna, this many symbols always fill whole wide vectors.
_TILE_SYMBOLS = 8
_WIDE = lanes_of(16)
# The cosines and sines of this many subchannels are summed together, in registers.
_GROUP = 4
# At each end of a symbol, these may lie partly outside it.
_EDGE_TAPS = 2


class Bank(NamedTuple):
    symbol: float  # samples
    symbols: int  # in a window, from time zero
    middle: float  # in taps; the waves' phases count from here
    cycles: np.ndarray  # [subchannels]
    rows: np.ndarray  # float32 [2 × subchannels, taps]: cosine and sine of each
    halves: np.ndarray  # float32 [groups, folded taps, 2 × _GROUP]: `rows` up to the middle
    moments: np.ndarray
    shapes: np.ndarray


def make_bank(link: Link, sample_rate_hz: float, symbols: int) -> Bank:
    symbol, cycles = link.symbol_s * sample_rate_hz, np.array(link.subcarriers, np.float64)
    taps = math.ceil(symbol) + 1
    middle, folded = (taps - 1) / 2, (taps + 1) // 2
    angles = 2 * np.pi * cycles[:, None] * (np.arange(taps) - middle) / symbol
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, taps)
    rows = (waves * math.sqrt(2 / link.symbol_s) / sample_rate_hz).astype(np.float32)
    padded = np.pad(rows[:, :folded], [(0, -len(rows) % (2 * _GROUP)), (0, 0)])
    halves = padded.reshape(-1, 2 * _GROUP, folded).transpose(0, 2, 1).copy()
    moments, shapes = dcblock.moments(rows, symbol), dcblock.shape_filters()
    return Bank(symbol, symbols, middle, cycles, rows, halves, moments, shapes)


class Scratch(NamedTuple):
    """The working arrays of `multiply`, all float32."""

    turns: np.ndarray  # [folded taps, 2, lanes]: each tap's rotation, as a cosine and a signed sine
    tile: np.ndarray  # [folded taps, 2, _TILE_SYMBOLS × lanes]: even and odd parts
    raw: np.ndarray  # [rows, symbols × lanes]: a row for each of the bank's, and last the means


def make_scratch(bank: Bank, antennas: int) -> Scratch:
    groups, folded, _ = bank.halves.shape
    tiles, width = math.ceil(bank.symbols / _TILE_SYMBOLS), _TILE_SYMBOLS * 2 * antennas
    return Scratch(
        aligned_zeros(folded, 2, 2 * antennas),
        aligned_zeros(folded, 2, width),
        aligned_zeros(2 * _GROUP * groups + 1, tiles * width),
    )


def samples_read(bank: Bank, time_zero: float) -> int:
    """How long the `values` of `multiply` must be. It checks no bounds."""
    return int(time_zero + (bank.symbols - 1) * bank.symbol + 0.5) + bank.rows.shape[1]


@inner
def multiply(
    values: np.ndarray,
    bank: Bank,
    time_zero: float,
    omega: float,
    dc: np.ndarray,
    lanes: tuple[int, ...],
    scratch: Scratch,
) -> None:
    """Correlate each symbol of (x - dc)·exp(-jω·(tap - middle)), weighted at its ends, to `raw`."""
    width, (turns, tile, raw) = len(lanes), scratch
    step = complex(np.cos(omega), -np.sin(omega))
    turn = complex(np.cos(omega * bank.middle), np.sin(omega * bank.middle))
    for tap in range(len(turns)):
        # A tap in the very middle is folded onto itself.
        weighted, turn = turn * (0.5 if tap == bank.middle else 1.0), turn * step
        store(turns, 2 * tap * width, splat(weighted.real, lanes))
        store(turns, (2 * tap + 1) * width, pairs(-weighted.imag, weighted.imag, lanes))
    for first in range(0, bank.symbols, _TILE_SYMBOLS):
        for i in range(first, min(first + _TILE_SYMBOLS, bank.symbols)):
            start, column = time_zero + i * bank.symbol, (i - first) * width
            mean = _fold(values, bank, start, load(dc, 0, lanes), lanes, scratch, column)
            store(raw, (len(raw) - 1) * raw.shape[1] + i * width, mean)
        for group in range(len(bank.halves)):
            at = 2 * _GROUP * group * raw.shape[1] + first * width
            _multiply_group(bank.halves[group], tile, raw, at)


@inlined
def _fold(
    values: np.ndarray,
    bank: Bank,
    start: float,
    level: Any,
    lanes: tuple[int, ...],
    scratch: Scratch,
    column: int,
) -> Any:
    """Put one rotated symbol's even and odd parts in a column of the tile, and return its mean."""
    width, first, last_tap = len(lanes), int(start + 0.5), bank.rows.shape[1] - 1
    summed = splat(0.0, lanes)
    for tap in range(_EDGE_TAPS):
        early = load(values, (first + tap) * width, lanes) - level
        late = load(values, (first + last_tap - tap) * width, lanes) - level
        early = early * splat(dcblock.overlap(tap, first - start, bank.symbol), lanes)
        late = late * splat(dcblock.overlap(last_tap - tap, first - start, bank.symbol), lanes)
        summed += _rotate(early + late, early - late, tap, lanes, scratch, column)
    for tap in range(_EDGE_TAPS, len(scratch.turns)):
        early = load(values, (first + tap) * width, lanes)
        late = load(values, (first + last_tap - tap) * width, lanes)
        summed += _rotate(early + late - (level + level), early - late, tap, lanes, scratch, column)
    return summed * splat(1 / bank.symbol, lanes)


@inlined
def _rotate(
    both: Any, apart: Any, tap: int, lanes: tuple[int, ...], scratch: Scratch, column: int
) -> Any:
    """Store the even and odd part of two taps, from their sum and difference. Returns the even."""
    cos = load(scratch.turns, 2 * tap * len(lanes), lanes)
    sin = load(scratch.turns, (2 * tap + 1) * len(lanes), lanes)
    even, stride = multiply_add(swap(apart), sin, both * cos), _TILE_SYMBOLS * len(lanes)
    store(scratch.tile, 2 * tap * stride + column, even)
    store(scratch.tile, (2 * tap + 1) * stride + column, multiply_add(swap(both), sin, apart * cos))
    return even


@inner
def _multiply_group(waves: np.ndarray, tile: np.ndarray, raw: np.ndarray, at: int) -> None:
    width, stride = tile.shape[2], raw.shape[1]
    for column in range(0, width, len(_WIDE)):
        a = b = c = d = e = f = g = h = splat(0.0, _WIDE)
        for tap in range(len(tile)):
            even = load(tile, 2 * tap * width + column, _WIDE)
            odd = load(tile, (2 * tap + 1) * width + column, _WIDE)
            a = multiply_add(splat(waves[tap, 0], _WIDE), even, a)
            b = multiply_add(splat(waves[tap, 1], _WIDE), odd, b)
            c = multiply_add(splat(waves[tap, 2], _WIDE), even, c)
            d = multiply_add(splat(waves[tap, 3], _WIDE), odd, d)
            e = multiply_add(splat(waves[tap, 4], _WIDE), even, e)
            f = multiply_add(splat(waves[tap, 5], _WIDE), odd, f)
            g = multiply_add(splat(waves[tap, 6], _WIDE), even, g)
            h = multiply_add(splat(waves[tap, 7], _WIDE), odd, h)
        for row, sums in enumerate((a, b, c, d, e, f, g, h)):
            store(raw, at + row * stride + column, sums)
