"""Takes the carrier and its phase out of the correlators' raw sums, and measures the noise."""

from typing import Any, NamedTuple

import numpy as np

from bsn_rx.dsp.frontend import dcblock
from bsn_rx.dsp.frontend.carrier import track_phase, turned
from bsn_rx.dsp.frontend.product import Bank, Scratch, multiply
from bsn_rx.dsp.jit import inlined, kernel
from bsn_rx.dsp.simd import lanes_of, load, multiply_add, splat, store, total
from bsn_rx.model.link import GUARD_SYMBOLS

# An interferer fills two real directions alike, so it cannot put one this far above the rest.
_PHASE_NOISE_LEAD = 16
_PAIR = lanes_of(2)


class Outputs(NamedTuple):
    """The arrays of a `CoreFrame`."""

    vectors: np.ndarray
    noise: np.ndarray
    phase_noise: np.ndarray


@inlined
def _mixed(
    flat: Any, slope: Any, curve: Any, response: np.ndarray, row: int, lanes: tuple[int, ...]
) -> Any:
    """What one correlator gives for a carrier of this shape."""
    mixed = multiply_add(
        slope, splat(response[row, 1], lanes), flat * splat(response[row, 0], lanes)
    )
    return multiply_add(curve, splat(response[row, 2], lanes), mixed)


@kernel
def correlate(
    values: np.ndarray,
    whole_symbols: int,
    time_zero: float,
    omega: float,
    dc: np.ndarray,
    bank: Bank,
    scratch: Scratch,
    lanes: tuple[int, ...],
    out: Outputs,
) -> tuple[float, float, float, bool]:
    """Fill `out` from a window that holds `whole_symbols` after time zero.

    Returns the carrier's phase gain per symbol, its power, the DC's, and whether its phase noise
    outweighs all other noise.
    """
    multiply(values, bank, time_zero, omega, dc, lanes, scratch)
    raw, (vectors, noise, phase_noise) = scratch.raw, out
    width, symbol, reach = len(lanes), bank.symbol, dcblock.REACH
    subchannels, _, antennas, packet_symbols = vectors.shape
    symbols, stride = bank.symbols, raw.shape[1]
    # Each symbol was rotated from its own middle; these factors join them up.
    joins, phases = np.empty(symbols, np.complex64), np.empty(symbols, np.complex64)
    means = np.empty((symbols, antennas), np.complex64)
    for i in range(symbols):
        angle = omega * (int(time_zero + min(i, whole_symbols - 1) * symbol + 0.5) + bank.middle)
        joins[i] = complex(np.cos(angle), -np.sin(angle))
        mean = load(raw, (len(raw) - 1) * stride + min(i, whole_symbols - 1) * width, lanes)
        store(means, i * width, turned(mean, joins[i], lanes))
    turn = track_phase(means, phases)
    # Phase noise moves the carrier at right angles to itself.
    middle = GUARD_SYMBOLS // 2
    sideways = turned(load(means, middle * width, lanes), 1j * phases[middle], lanes)
    carrier_power = float(total(sideways * sideways)) + 1e-300

    response, mixes = (
        np.empty((2 * subchannels, 3), np.float32),
        np.empty(subchannels, np.complex64),
    )
    outputs = np.empty((2, antennas), np.complex64)
    noise[:], quiet_symbols, along, last_offset = 0, 0, 0.0, np.inf
    for i in range(reach + 1, symbols - reach):
        position = i - GUARD_SYMBOLS
        in_packet = 0 <= position < packet_symbols
        # A tag that is early or late reaches into the symbols next to the packet.
        if position in (-1, packet_symbols) or not (in_packet or i + reach < whole_symbols):
            continue
        offset = int(time_zero + i * symbol + 0.5) - (time_zero + i * symbol)
        if abs(offset - last_offset) > 1e-9:
            last_offset = offset
            dcblock.response(bank.rows, bank.moments, offset, symbol, response)
            # The bank's phase counts from its middle; this moves it to the symbol's true start.
            for c in range(subchannels):
                turns = bank.cycles[c] * (offset + bank.middle) / symbol
                angle32 = np.float32(2 * np.pi * (turns - round(turns)))
                mixes[c] = complex(np.cos(angle32), np.sin(angle32))
        # Differences from the symbol's own mean keep the carrier out of float32's rounding.
        flat, own = splat(0.0, lanes), load(means, i * width, lanes)
        slope, curve = flat, flat
        for k in range(2 * reach + 1):
            change = load(means, (i + k - reach) * width, lanes) - own
            flat += change * splat(bank.shapes[0, k], lanes)
            slope += change * splat(bank.shapes[1, k], lanes)
            curve += change * splat(bank.shapes[2, k], lanes)
        flat, slope = turned(flat + own, phases[i], lanes), turned(slope, phases[i], lanes)
        curve, rotation = turned(curve, phases[i], lanes), joins[i] * phases[i]
        for c in range(subchannels):
            even = turned(load(raw, 2 * c * stride + i * width, lanes), rotation, lanes)
            odd = turned(load(raw, (2 * c + 1) * stride + i * width, lanes), rotation, lanes)
            even -= _mixed(flat, slope, curve, response, 2 * c, lanes)
            odd -= _mixed(flat, slope, curve, response, 2 * c + 1, lanes)
            if not in_packet:
                for output in even, odd:
                    noise[c] += total(output * output)
                    along += float(total(output * sideways)) ** 2 / carrier_power
                continue
            cos, sin = splat(mixes[c].real, lanes), splat(mixes[c].imag, lanes)
            store(outputs, 0, even * cos - odd * sin)
            store(outputs, width, odd * cos + even * sin)
            for row in range(width):
                at = 2 * ((c * width + row) * packet_symbols + position)
                store(vectors, at, load(outputs, 2 * row, _PAIR))
        quiet_symbols += not in_packet
    across = -along
    for c in range(subchannels):
        across += noise[c]
        noise[c] /= quiet_symbols * width
    # Shrink that direction until it is no noisier than each of the others.
    lead = along / max(across / (width - 1), 1e-300)
    size = np.sqrt((1 - lead**-0.5) / carrier_power) if lead > _PHASE_NOISE_LEAD else 0.0
    store(phase_noise, 0, sideways * splat(size, lanes))
    level = load(dc, 0, lanes)
    return turn, carrier_power / antennas, total(level * level) / antennas, size > 0
