"""What one block of samples holds: carrier, DC, noise, tags and interferers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from bsn_rx.dsp.analysis import bursts, packets, peaks
from bsn_rx.dsp.analysis.bursts import Burst
from bsn_rx.dsp.analysis.gaps import Keying, mean_sample
from bsn_rx.dsp.analysis.spectrum import (
    MAIN_LOBE_BINS,
    Spectrum,
    dc_beside_carrier,
    derotate,
    refine_frequency,
    strongest_lines,
    true_runs,
    welch,
    within,
)
from bsn_rx.model.link import GAP_SYMBOLS, GUARD_SYMBOLS

FEWEST_SAMPLES = 32
_BALANCED = 0.5  # more than the image of a transmitter reaches in a radio that clips
_FEWEST_BREAKS = 6
_CLEAN = 30  # carrier over noise, below which the noise makes dips of its own
_ONE_GRID = 1e-3  # the most by which crystal tags' clocks seem to differ
_TIMING_SNR = 30  # from here on, a tag's symbols time the frame better than its gap does


@dataclass(frozen=True)
class Signal:
    """Frequencies are in cycles per sample, times in samples and powers per antenna."""

    spectrum: Spectrum  # while the carrier is on, centred on it
    noise_density: float
    lit: np.ndarray  # int [runs, 2]: where the carrier is on
    dc: np.ndarray  # [antennas], as far as it can be told from the carrier
    carrier: float | None = None  # frequency of the strongest line, if there is one
    carrier_power: float = 0.0
    carrier_duty: float = 0.0  # share of the time that it is on
    dc_power: float | None = None  # None where it cannot be told from the carrier
    dips: np.ndarray | None = None  # lengths of the carrier's gaps, if none is a sync gap
    symbol: float | None = None  # by the sync gaps, refined by the tags if they agree on it
    gap_symbols: np.ndarray | None = None  # by each sync gap alone
    gap_depth: float | None = None  # power beside a gap over power within, DC aside
    subcarriers: tuple[packets.Subcarrier, ...] = ()
    in_packets: bool = False  # the subcarriers are silent during the guard
    packet: tuple[int, int] | None = None  # start and end, in symbols after time zero
    interferers: tuple[tuple[float, float], ...] = ()  # frequency from the carrier, ratio to noise
    bursts: tuple[Burst, ...] = ()
    breaks: int = 0  # places where samples seem to have been cut out or set to zero

    @property
    def packets_in_place(self) -> bool:
        """The proof that gaps are sync gaps."""
        return self.packet is not None and abs(self.packet[0] - GUARD_SYMBOLS) <= 4

    @property
    def has_carrier(self) -> bool:
        return self.carrier is not None and self.carrier_duty > 0.4


def describe(samples: np.ndarray, finite: np.ndarray, keying: Keying) -> Signal:
    """`samples` is [n, antennas], zeroed in the rows where `finite` [n] is false."""
    if len(keying.gaps):
        signal = _framed(samples, finite, keying)
        # Beside a false guess at DC, silence looks like a carrier and any pulse like a gap.
        heard = np.median((np.abs(samples[::16]) ** 2).mean(1))
        if signal.packets_in_place or heard > signal.carrier_power / 30:
            return signal
    return _unframed(samples, finite)


def in_detail(signal: Signal, samples: np.ndarray) -> Signal:
    """Adds breaks and bursts to what `describe` found in the same samples, which takes longer."""
    # A carrier that is missing may have been removed, which a radio does only at 0 Hz.
    steady = derotate(samples - signal.dc, signal.has_carrier * (signal.carrier or 0))
    breaks = _breaks(samples, steady, signal)
    if breaks >= _FEWEST_BREAKS and not signal.packets_in_place:
        # Gaps, dips and subcarriers would be those of the cuts.
        cut = replace(signal, symbol=None, gap_symbols=None, gap_depth=None, dips=None)
        return replace(cut, subcarriers=(), interferers=(), breaks=breaks)
    lowest = signal.subcarriers[0].frequency if signal.subcarriers else 1 / 8
    if signal.gap_symbols is None:
        symbol = bursts.guess_symbol(steady, signal.lit, lowest)
    else:
        symbol = float(np.median(signal.gap_symbols))
    if symbol is None:
        return signal
    found = [
        burst
        for burst in bursts.find_bursts(steady, signal.lit, symbol, lowest, signal.noise_density)
        if all(abs(abs(at) - burst.frequency) > 0.02 / symbol for at, _ in signal.interferers)
        and (signal.has_carrier or burst.balance > _BALANCED)
    ]
    if len(found) < (1 if signal.has_carrier else 2):
        return signal
    signal = replace(signal, bursts=tuple(found))
    if signal.symbol:
        cycles = np.array([burst.frequency * signal.symbol for burst in found])
        errors = cycles / np.maximum(np.rint(cycles), 1) - 1
        if np.ptp(np.quantile(errors, [0.15, 0.85])) < _ONE_GRID:
            return signal
        # Each tag has its own clock, so only the gaps tell the reader's.
        signal = replace(signal, symbol=symbol)
    return replace(signal, subcarriers=tuple(bursts.subcarriers_of(found, symbol)))


def _breaks(samples: np.ndarray, steady: np.ndarray, signal: Signal) -> int:
    """Runs of zeros that take up much of the time, and jumps of a carrier that stays on."""
    zeros = true_runs(~samples.any(1))
    zeros = zeros[zeros[:, 1] - zeros[:, 0] > FEWEST_SAMPLES]
    count = len(zeros) if np.diff(zeros).sum() > len(samples) / 10 else 0
    if not (signal.has_carrier and len(signal.lit)):
        return count
    # The mean of a few samples hides the noise, and two of them lie either side of a jump.
    for start, end in signal.lit[signal.lit[:, 1] - signal.lit[:, 0] > 256]:
        means = steady[start : end - (end - start) % 8].reshape(-1, 8, steady.shape[1]).mean(1)
        levels = (np.abs(means) ** 2).sum(1)
        jumps = (np.abs(means[2:] - means[:-2]) ** 2).sum(1)
        holds = np.abs(levels[2:] - levels[:-2]) < 0.1 * jumps
        sudden = jumps > max(0.05 * np.median(levels), 100 * np.quantile(jumps, 0.8))
        count += len(true_runs(sudden & holds))
    return count


def _power(samples: np.ndarray) -> float:
    return float(np.mean(np.abs(samples) ** 2))


def _framed(samples: np.ndarray, finite: np.ndarray, keying: Keying) -> Signal:
    symbol = keying.gap_samples / GAP_SYMBOLS
    frames = np.column_stack([keying.gaps[:, 1], keying.lit_until])
    spoilt = np.append(np.flatnonzero(~finite), len(samples))
    first_spoilt = spoilt[np.searchsorted(spoilt, frames[:, 0] + 2 * symbol)]
    sound = first_spoilt > frames[:, 0] + GUARD_SYMBOLS * symbol
    if sound.any():
        frames[:, 1] = np.minimum(frames[:, 1], first_spoilt)
        frames = frames[sound]
    lit = np.ceil(frames + np.array([symbol, -symbol]) / 2).astype(int)
    dark = within(samples, keying.insides)
    dc = mean_sample(dark)
    carrier = refine_frequency(samples - dc, lit, keying.frequency)
    # A shallow gap still holds some carrier, so it gives the DC only for want of better.
    if (exact := dc_beside_carrier(samples, lit, carrier)) is not None:
        dc, carrier = exact, refine_frequency(samples - exact, lit, carrier)
    steady = derotate(samples - dc, carrier)

    guards = np.minimum(lit[:, :1] + [0, int((GUARD_SYMBOLS - 1) * symbol)], lit[:, 1:])
    power = _power(within(steady, guards))
    longest = int(np.median(lit[:, 1] - lit[:, 0]))
    spectrum = welch(steady, lit, min(longest, int(32 * symbol)))
    quiet = welch(steady, guards, int(np.median(guards[:, 1] - guards[:, 0])))
    frames = packets.usable_frames(frames, symbol, samples.shape[1])
    tags = packets.packet_subcarriers(steady, frames, symbol) if len(frames) else []
    if tags and tags[0].snr > _TIMING_SNR:
        symbol = packets.refine_symbol(steady, frames, symbol)
        tags = packets.packet_subcarriers(steady, frames, symbol)
    pairs = peaks.sideband_pairs(spectrum)
    # Tags fall silent with the carrier. What goes on through the gaps has its own transmitter.
    shortest = int(np.diff(keying.insides).min())
    off, on = (welch(steady, runs, shortest).density for runs in (keying.insides, lit))
    places = {pair: round(pair.frequency * len(on)) * np.array([1, -1]) for pair in pairs}
    jammers = [pair for pair, at in places.items() if all(off[at] > 0.4 * on[at])]
    lone = _interferers(spectrum, carrier)
    return Signal(
        spectrum=spectrum,
        noise_density=min(quiet.noise_density, spectrum.noise_density),
        lit=lit,
        dc=dc,
        carrier=carrier,
        carrier_power=power,
        carrier_duty=1.0,
        dc_power=_power(dc),
        symbol=symbol,
        gap_symbols=np.diff(keying.gaps)[:, 0] / GAP_SYMBOLS,
        gap_depth=power / max(_power(dark - dc), 1e-12 * power),
        subcarriers=tuple(tags or [pair for pair in pairs if pair not in jammers]),
        in_packets=bool(tags),
        packet=packets.packet_extent(steady, frames, symbol, tags) if tags else None,
        interferers=lone + tuple((pair.frequency, pair.snr) for pair in jammers if pair.snr > 10),
    )


def _unframed(samples: np.ndarray, finite: np.ndarray) -> Signal:
    whole = np.array([[0, len(samples)]])
    # Short transforms of a long recording average away the ripple that data puts on a lobe.
    segment = len(samples) if len(samples) <= 1024 else int(np.clip(len(samples) // 32, 512, 2048))
    carrier = _likely_carrier(samples, segment)
    turns = abs(carrier) * len(samples) > MAIN_LOBE_BINS
    window = np.hanning(len(samples)).astype(np.float32)
    dc = window @ samples / window.sum()
    samples = samples - dc if turns else samples
    steady = derotate(samples, carrier)
    spectrum = welch(steady, whole, segment)
    # A line with an equal twin across 0 Hz is one sideband of a tag whose carrier was removed.
    twin = spectrum.density[round(-2 * carrier * len(spectrum.density)) % len(spectrum.density)]
    apart = MAIN_LOBE_BINS / segment < abs(carrier) < 0.5 - MAIN_LOBE_BINS / segment
    if spectrum.density[0] < max(100 * spectrum.noise_density, 2 * twin * apart):
        plain = welch(samples + dc if turns else samples, whole, segment)
        return Signal(plain, plain.noise_density, whole, dc, dc_power=_power(dc))

    level = np.sqrt((np.abs(steady) ** 2).mean(1))
    smooth = ndimage.uniform_filter1d(level, 3)
    on = (smooth > 0.45 * np.quantile(smooth, 0.8)) & finite
    lit = true_runs(ndimage.minimum_filter1d(on, 9))
    lengths = np.sort(lit[:, 1] - lit[:, 0])
    dips = np.diff(true_runs(~on & finite))[:, 0]
    # The longest transform that nine in ten lit samples have room for: tags answer in short runs.
    typical = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 10)] if len(lit) else 0
    clean = np.quantile(smooth, 0.8) ** 2 > _CLEAN * spectrum.noise_density
    if clean and typical >= min(segment, 4 * FEWEST_SAMPLES):
        segment = min(segment, int(typical))
    else:
        lit, dips = whole, dips[:0]  # noise, or a tag as strong as the carrier
    long_runs = lit[lit[:, 1] - lit[:, 0] >= segment]
    carrier = refine_frequency(samples, long_runs, carrier)
    # Keying spreads some of the carrier into the mean, which was taken for DC.
    if turns and len(dips) and (rest := dc_beside_carrier(samples, long_runs, carrier)) is not None:
        dc, samples = dc + rest, samples - rest
    steady = derotate(samples, carrier)
    spectrum = welch(steady, long_runs, segment)
    size = min(segment, 256)
    blocks = steady[: len(steady) // size * size].reshape(-1, size, steady.shape[1]).mean(1)
    powers = (np.abs(blocks) ** 2).mean(1)
    is_on = powers > np.quantile(powers, 0.98) / 20
    signal_on = bool(is_on.mean() > 0.4)
    return Signal(
        spectrum=spectrum,
        noise_density=spectrum.noise_density,
        lit=lit,
        dc=dc * turns,
        carrier=carrier,
        carrier_power=float(np.median(powers[is_on])),
        carrier_duty=float(is_on.mean()),
        dc_power=_power(dc) if turns else None,
        dips=dips,
        subcarriers=tuple(peaks.sideband_pairs(spectrum)) if signal_on else (),
        interferers=_interferers(spectrum, carrier) if signal_on else (),
    )


def _likely_carrier(samples: np.ndarray, segment: int) -> float:
    """The strongest line; but one at exactly 0 Hz is DC if a lone line nearby rivals it."""
    first = strongest_lines(samples, 1)[0]
    if first:
        return first
    spectrum = welch(samples, np.array([[0, len(samples)]]), segment)
    top = spectrum.density[0] / spectrum.noise_density
    rivals = [at for at, height in peaks.lone_peaks(spectrum) if height > top / 100]
    return strongest_lines(samples - samples.mean(0), 1)[0] if rivals else first


def _interferers(spectrum: Spectrum, carrier: float) -> tuple[tuple[float, float], ...]:
    """The strongest lone peaks, other than what is left of DC and the carrier's I/Q image."""
    own = np.array([0, -carrier, -2 * carrier])
    found: list[tuple[float, float]] = []
    for at, height in peaks.lone_peaks(spectrum):
        is_own = np.abs((at - own + 0.5) % 1 - 0.5).min() < MAIN_LOBE_BINS / spectrum.segment
        is_skirt = any(abs(at - other) < 0.02 or height < top / 1000 for other, top in found)
        if not (is_own or is_skirt):
            found.append((at, height))
    return tuple(found[:3])
