"""Takes the carrier and its phase out of the correlators' raw sums, and measures the noise."""

from typing import Any

import numpy as np

from bsn_rx.dsp.frontend import carrier, dcblock
from bsn_rx.dsp.frontend.product import Bank
from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.dsp.simd import load, pairs, splat, store, swap, total
from bsn_rx.model.link import GUARD_SYMBOLS

# An interferer fills two real directions alike, so it cannot put one this far above the rest.
_PHASE_NOISE_LEAD = 16


@inner
def _turned(vector: Any, factor: complex, lanes: tuple[int, ...]) -> Any:
    """A vector of complex numbers times `factor`."""
    across = swap(vector) * pairs(-factor.imag, factor.imag, lanes)
    return vector * splat(factor.real, lanes) + across


@kernel
def finish(
    raw: np.ndarray,
    bank: Bank,
    whole_symbols: int,
    time_zero: float,
    omega: float,
    lanes: tuple[int, ...],
    vectors: np.ndarray,
    noise: np.ndarray,
    phase_noise: np.ndarray,
) -> tuple[float, float]:
    """Turn `raw`, as `multiply` left it, into the last three arrays.

    Returns the carrier's phase gain per symbol, and its power.
    """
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
        store(means, i * width, _turned(mean, joins[i], lanes))
    turn = carrier.track_phase(means, phases)
    # Phase noise moves the carrier at right angles to itself.
    middle = GUARD_SYMBOLS // 2
    sideways = _turned(load(means, middle * width, lanes), 1j * phases[middle], lanes)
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
        flat, slope = _turned(flat + own, phases[i], lanes), _turned(slope, phases[i], lanes)
        curve, rotation = _turned(curve, phases[i], lanes), joins[i] * phases[i]
        for c in range(subchannels):
            for part in range(2):
                row = 2 * c + part
                output = _turned(load(raw, row * stride + i * width, lanes), rotation, lanes)
                output -= flat * splat(response[row, 0], lanes)
                output -= slope * splat(response[row, 1], lanes)
                output -= curve * splat(response[row, 2], lanes)
                store(outputs, part * width, output)
                if not in_packet:
                    noise[c] += total(output * output)
                    along += float(total(output * sideways)) ** 2 / carrier_power
            even, odd = load(outputs, 0, lanes), load(outputs, width, lanes)
            cos, sin = splat(mixes[c].real, lanes), splat(mixes[c].imag, lanes)
            store(outputs, 0, even * cos - odd * sin)
            store(outputs, width, odd * cos + even * sin)
            for a in range(width // 2 if in_packet else 0):
                vectors[c, 0, a, position] = outputs[0, a]
                vectors[c, 1, a, position] = outputs[1, a]
        quiet_symbols += not in_packet
    across = -along
    for c in range(subchannels):
        across += noise[c]
        noise[c] /= quiet_symbols * width
    # Shrink that direction until it is no noisier than each of the others.
    lead = along / max(across / (width - 1), 1e-300)
    size = np.sqrt((1 - lead**-0.5) / carrier_power) if lead > _PHASE_NOISE_LEAD else 0.0
    store(phase_noise, 0, sideways * splat(size, lanes))
    return turn, carrier_power / antennas
