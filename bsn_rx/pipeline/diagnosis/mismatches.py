"""Where the frames and tags on the air differ from the site file, or from the air interface."""

import math
from collections.abc import Iterator

import numpy as np

from bsn_rx.dsp.analysis.signal import Signal
from bsn_rx.dsp.analysis.survey import Survey
from bsn_rx.model.link import (
    ADDRESS_SYMBOLS,
    GAP_SYMBOLS,
    GUARD_SYMBOLS,
    LATEST_START_SYMBOLS,
    Link,
)
from bsn_rx.pipeline.diagnosis.clocks import tag_clocks
from bsn_rx.pipeline.diagnosis.units import decibels, hertz, listing, percent, seconds

# Below this, per symbol at one antenna, a packet of a hundred symbols rarely arrives whole.
_WEAK_DB = 6
_MOST_PPM = 100_000


def symbol_mismatch(signal: Signal, rate_hz: float, link: Link) -> str | None:
    """By the sync gaps alone, since a tag's clock may be off by itself."""
    symbol, doubt = _symbol_by_gaps(signal)
    if abs(symbol - link.symbol_s * rate_hz) < 0.01 * symbol + doubt:
        return None
    assert signal.gap_symbols is not None
    if not (signal.packets_in_place or (len(signal.gap_symbols) > 2 and doubt < 0.05 * symbol)):
        return (
            f"The carrier dips for about {seconds(GAP_SYMBOLS * symbol / rate_hz)}, where the "
            f"site's sync gaps last {seconds(GAP_SYMBOLS * link.symbol_s)}, but too seldom or too "
            "unevenly to tell whether these are frames. Examine a longer or a stronger recording."
        )
    return (
        f"The frames have a symbol period of {seconds(symbol / rate_hz)}, but the site's "
        f"`symbol_s` is {seconds(link.symbol_s)}. Correct it; or, if it is right, the true sample "
        f"rate is about {symbol / link.symbol_s:.4g} Hz: pass it as --rate."
    )


def _symbol_by_gaps(signal: Signal) -> tuple[float, float]:
    """The period in samples, and by how much noise may have moved it."""
    assert signal.gap_symbols is not None
    blur = signal.noise_density / signal.carrier_power
    return float(np.median(signal.gap_symbols)), 0.3 + np.ptp(signal.gap_symbols) + 10 * blur


def tag_faults(found: Survey, signal: Signal, link: Link | None) -> Iterator[str]:
    """For a signal with subcarriers."""
    best_db = decibels(max(tag.snr for tag in signal.subcarriers))
    if best_db + decibels(found.channels) < _WEAK_DB:
        # What else could be measured of so weak a tag is not to be trusted.
        yield (
            f"The strongest tag is only {best_db:.0f} dB over the noise. Move it closer"
            if best_db > 0
            else "No tag is clearly heard: the strongest subcarrier is below the noise, and may be "
            "a spur of the radio. Check that tags have power, move one closer"
        ) + ", or raise the transmit power or the receive gain."
        return
    if link is None:
        yield from _off_the_grid(found, signal)
        return
    faults = list(_burst_faults(found, signal, link))
    yield from faults
    if not faults and signal.packet and link.timing == "frames":
        yield from _frame_faults(signal.packet, link)


def _off_the_grid(found: Survey, signal: Signal) -> Iterator[str]:
    assert signal.symbol
    cycles = np.array([burst.frequency * signal.symbol for burst in signal.bursts])
    errors = np.abs(cycles / np.maximum(np.rint(cycles), 1) - 1)
    if len(errors) and np.quantile(errors, 0.8) > 2e-3:
        worst = np.argsort(errors)[int(0.95 * len(errors))]
        yield (
            f"Tags are answering in frames, on clocks of their own: one at "
            f"{hertz(signal.bursts[worst].frequency * found.sample_rate_hz)} makes "
            f"{cycles[worst]:.2f} cycles a symbol, not a whole number. Their site file needs "
            f"`clock_ppm = {_tolerance_ppm(errors[worst])}` or more in [link]; with --site, each "
            "burst's clock error is measured."
        )
        return
    symbol, doubt = _symbol_by_gaps(signal)
    if abs(symbol - signal.symbol) > doubt:
        error = symbol / signal.symbol - 1
        yield (
            f"Tags are answering in frames, and their clock seems {_pace(error)}: the sync gaps "
            f"give a symbol period of {seconds(symbol / found.sample_rate_hz)}. If that is the "
            f"reader's, their site file needs `clock_ppm = {_tolerance_ppm(abs(error))}` in [link]."
        )


def _burst_faults(found: Survey, signal: Signal, link: Link) -> Iterator[str]:
    rate_hz, symbol = found.sample_rate_hz, link.symbol_s * found.sample_rate_hz
    strongest = max((burst.snr for burst in signal.bursts), default=0)
    # Far weaker bursts may be harmonics of a tag that a collision has hidden.
    bursts = [burst for burst in signal.bursts if burst.snr > strongest / 20]
    strangers, errors, lengths = [], [], []
    for burst, clock in zip(bursts, tag_clocks(bursts, rate_hz, link), strict=True):
        # A burst's frequency is measured to within a small part of a cycle over its length.
        doubt = 0.1 / (burst.frequency * burst.length)
        if clock and abs(clock.error) < link.clock_tolerance + doubt:
            lengths.append(burst.length * (1 + clock.error) / symbol)
        elif clock and (clock.fits_length or link.packet != "bsn" or abs(clock.error) < 0.02):
            errors.append(clock.error)
        else:
            strangers.append(burst.frequency * symbol)
    # A stray burst or two is no cause for a run without readings.
    if len(errors) > len(bursts) / 4:
        yield _clock_fault(errors, link)
    if len(strangers) > len(bursts) / 4:
        cycles = [f"{count:g}" for count in sorted({round(count, 1) for count in strangers})]
        yield (
            f"Tags answer at {listing(cycles)} cycles a symbol, which the site's `subcarriers` "
            f"({listing([str(count) for count in link.subcarriers])}) lack. Whole numbers belong "
            "in that list; otherwise check `symbol_s`, --rate and the tags' dividers."
        )
    unframed = link.timing == "free" or not signal.packet
    if unframed and link.packet == "bsn" and len(lengths) > len(bursts) / 2:
        length = round(float(np.median(lengths)))
        if abs(length - link.packet_symbols) > 6:
            yield _length_fault(length, link)


def _clock_fault(errors: list[float], link: Link) -> str:
    low, high = _pace(min(errors)), _pace(max(errors))
    measured = (
        f"A tag's clock is {low}" if low == high else f"Tags' clocks are from {low} to {high}"
    )
    worst = max(map(abs, errors))
    cure = f"Set `clock_ppm = {_tolerance_ppm(worst)}` in [link]."
    if worst > 1e-6 * _MOST_PPM:
        cure = f"That is beyond the most, {_MOST_PPM}: trim the clock, or correct `symbol_s`."
    alike = np.ptp(errors) < 0.02 * worst
    return f"{measured}, but the site's `clock_ppm` allows only ±{link.clock_ppm:g} ppm. {cure}" + (
        " If the tags have crystals, --rate or `symbol_s` is off by that much instead." * int(alike)
    )


def _pace(error: float) -> str:
    return f"{percent(abs(error))} {'fast' if error > 0 else 'slow'}"


def _tolerance_ppm(error: float) -> int:
    """With room for the clock to wander, rounded up to two digits."""
    ppm = 1.2e6 * error
    unit = 10 ** max(math.floor(math.log10(ppm)) - 1, 1)
    return min(math.ceil(ppm / unit) * unit, _MOST_PPM)


def _frame_faults(packet: tuple[int, int], link: Link) -> Iterator[str]:
    start, end = packet
    late = LATEST_START_SYMBOLS * link.own_clocks
    slip = round(GUARD_SYMBOLS * link.clock_tolerance)
    if not -slip <= start - GUARD_SYMBOLS <= late + slip:
        yield (
            f"Tags start {start} symbols after the sync gap instead of {GUARD_SYMBOLS}. Check "
            "their timing."
        )
    if abs(end - start - link.packet_symbols) > 1 + late + link.stretch_symbols:
        yield _length_fault(end - start, link)


def _length_fault(length: int, link: Link) -> str:
    payload_bytes = round((length - link.training_length - ADDRESS_SYMBOLS) / 8) - 5
    fits = f"; `payload_bytes = {payload_bytes}` would fit" if 0 <= payload_bytes < 256 else ""
    return (
        f"Packets last {length} symbols, but the site's `training_length` and `payload_bytes` "
        f"make {link.packet_symbols}. Correct one of them{fits}."
    )
