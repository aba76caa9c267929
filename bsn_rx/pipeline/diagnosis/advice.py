"""Advice in words: each sentence says what was seen and what to do about it."""

from collections.abc import Iterator

import numpy as np

from bsn_rx.dsp.analysis.signal import FEWEST_SAMPLES, Signal
from bsn_rx.dsp.analysis.survey import Survey
from bsn_rx.model.link import ADDRESS_SYMBOLS, GAP_SYMBOLS, GUARD_SYMBOLS, Link
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.diagnosis.units import decibels, hertz, listing, seconds

MAX_OFFSET_HZ = 50e3
_SHALLOW_GAP_DB = 10
# Below this, per symbol at one antenna, a packet of a hundred symbols rarely arrives whole.
_WEAK_DB = 6


def advise(found: Survey, site: Site | None = None) -> list[str]:
    """Faults of the samples first, then the first thing missing on the way to a reading."""
    if found.signal is None:
        return [_no_signal(found)]
    faults = [*_sample_faults(found), *_air_faults(found, found.signal)]
    return faults + list(_missing_link(found, found.signal, site, bool(faults)))


def _no_signal(found: Survey) -> str:
    if found.samples < FEWEST_SAMPLES:
        return f"Only {found.samples} samples: too few to tell anything. Record for longer."
    if found.invalid_fraction > 0.5:
        return "The samples are NaN or infinite. Check --format, and the program that wrote them."
    return "Every sample is zero. Check that the radio was streaming when this was recorded."


def _sample_faults(found: Survey) -> Iterator[str]:
    if found.invalid_fraction:
        yield (
            f"{100 * found.invalid_fraction:.2g}% of the samples are NaN or infinite, and frames "
            "that hold one are lost. If they are spread all through the file, --format is wrong."
        )
    if found.lost_samples:
        yield (
            f"The radio dropped {found.lost_samples} samples, and the frames that they touch are "
            "lost. Lower the sample rate, or record to a faster disk."
        )
    if found.clipped_fraction > 1e-3:
        yield (
            f"{100 * found.clipped_fraction:.3g}% of the samples clip, which wipes out weak tags. "
            "Lower the receive gain, or move the transmit and receive antennas apart."
        )
    dead = np.flatnonzero(found.powers < 1e-4 * found.powers.max())
    if len(dead):
        yield (
            f"Channel {listing([str(index) for index in dead])} (counting from 0) is over 40 dB "
            "below the strongest. Check its antenna, cable and gain."
        )


def _air_faults(found: Survey, signal: Signal) -> Iterator[str]:
    rate_hz = found.sample_rate_hz
    offset_hz = (signal.carrier or 0) * rate_hz
    if signal.has_carrier and abs(offset_hz) > 1.01 * MAX_OFFSET_HZ:
        yield (
            f"The carrier is {hertz(offset_hz)} from the centre, and the receiver follows only "
            f"±{hertz(MAX_OFFSET_HZ)}. Tune the radio to the carrier."
        )
    if signal.gap_depth and decibels(signal.gap_depth) < _SHALLOW_GAP_DB:
        yield (
            f"The sync gaps are only {decibels(signal.gap_depth):.0f} dB deep, and the receiver "
            "needs about 15. Key the carrier fully off, and let more of it reach the receiver "
            "than noise, interference or any carrier that stays on."
        )
    for frequency, height in signal.interferers:
        yield (
            f"Another transmitter is {hertz(abs(frequency) * rate_hz)} "
            f"{'above' if frequency > 0 else 'below'} the carrier, {decibels(height):.0f} dB over "
            "the noise. Keep tags off that subcarrier, or move the carrier."
        )


def _missing_link(found: Survey, signal: Signal, site: Site | None, faults: bool) -> Iterator[str]:
    rate_hz = found.sample_rate_hz
    seen = listing([hertz(tag.frequency * rate_hz) for tag in signal.subcarriers])
    if signal.carrier is None:
        yield (
            "There is no carrier, only noise. Check that the transmitter is on, that the radio "
            "is tuned to it, and that --format is right."
        )
    elif not signal.has_carrier:
        yield (
            f"There is no steady carrier for tags to reflect: the strongest signal, at "
            f"{hertz(signal.carrier * rate_hz)}, is on for only {signal.carrier_duty:.0%} of the "
            "time, like an ordinary radio's bursts. Check the transmitter and the tuning."
        )
    elif signal.symbol is None:
        yield _no_frames(found, signal, site)
        yield (
            f"A tag is there, with a subcarrier at {seen}; it can be read only within frames."
            if seen
            else "No tag's subcarrier shows either."
        )
    elif site and abs(signal.symbol - site.link.symbol_s * rate_hz) > 0.01 * signal.symbol + 0.3:
        symbol_s = signal.symbol / rate_hz
        yield (
            f"The frames have a symbol period of {seconds(symbol_s)}, but the site's `symbol_s` "
            f"is {seconds(site.link.symbol_s)}. Correct it; or, if it is right, the true sample "
            f"rate is about {signal.symbol / site.link.symbol_s:.4g} Hz: pass it as --rate."
        )
    elif not seen:
        yield (
            "The carrier and its sync gaps are there, but no tag answers. Check that tags have "
            "power and can hear the gaps, move one within a metre, and sample at more than twice "
            "their subcarrier."
        )
    elif not signal.in_packets:
        yield (
            f"There is a subcarrier at {seen}, but not as a packet after each sync gap. Check "
            f"that the tag detects the gap, and stays quiet for {GUARD_SYMBOLS} symbols after it."
        )
    else:
        problems = list(_packet_faults(found, signal, site))
        yield from problems or [_nothing_wrong(signal, site, faults)]


def _no_frames(found: Survey, signal: Signal, site: Site | None) -> str:
    rate_hz, duration_s = found.sample_rate_hz, found.samples / found.sample_rate_hz
    gap = f"{GAP_SYMBOLS} symbols"
    gap += f" ({seconds(GAP_SYMBOLS * site.link.symbol_s)})" if site else ""
    if signal.dips is not None and len(signal.dips) >= 4:
        return (
            f"No frames: the carrier is keyed in gaps of about "
            f"{seconds(np.median(signal.dips) / rate_hz)}, but none is a sync gap, a lone one of "
            f"{gap} followed by steady carrier. This looks like another protocol, such as EPC "
            "Gen2 RFID, which bsn-rx does not read."
        )
    if duration_s < 2 * site.link.slot_s if site else found.samples < 5000:
        return f"No frames: {seconds(duration_s)} may be too short to hold one. Use more samples."
    return (
        f"No frames: the carrier has no sync gaps. It must switch off for {gap} before each "
        "frame, as `bsn run` does; a plain signal generator is not enough."
    )


def _packet_faults(found: Survey, signal: Signal, site: Site | None) -> Iterator[str]:
    assert signal.symbol
    cycles = np.array([tag.frequency * signal.symbol for tag in signal.subcarriers])
    whole = np.abs(cycles - np.rint(cycles)) < 1e-6
    if not whole[0]:
        yield (
            f"The subcarrier at {hertz(signal.subcarriers[0].frequency * found.sample_rate_hz)} "
            f"makes {cycles[0]:.2f} cycles a symbol, not a whole number. Check the tag's clock "
            "and divider."
        )
    if signal.packet and abs(signal.packet[0] - GUARD_SYMBOLS) > 0:
        yield (
            f"Tags start {signal.packet[0]} symbols after the sync gap instead of "
            f"{GUARD_SYMBOLS}. Check their timing."
        )
    best_db = decibels(signal.subcarriers[0].snr)
    if best_db + decibels(found.channels) < _WEAK_DB:
        yield (
            f"The strongest tag is only {best_db:.0f} dB over the noise. Move it closer, raise "
            "the transmit power or receive gain, or lengthen the symbols."
        )
    if site:
        yield from _link_mismatches(signal, np.rint(cycles[whole]).astype(int).tolist(), site.link)
        if not site.tags:
            yield "The site file lists no [[tags]]. Add each one's `id` and `training` row."


def _link_mismatches(signal: Signal, cycles: list[int], link: Link) -> Iterator[str]:
    # Where an interferer hides a tag, the tag's harmonics may still show.
    harmonics = range(1, 32 if signal.interferers else 2, 2)
    strangers = sorted(set(cycles) - {k * count for count in link.subcarriers for k in harmonics})
    if strangers:
        yield (
            f"Tags answer at {listing([str(count) for count in strangers])} cycles a symbol, "
            f"which the site's `subcarriers` ({listing([str(c) for c in link.subcarriers])}) lack. "
            "Add them, or retune the tags."
        )
    length = signal.packet[1] - signal.packet[0] if signal.packet else link.packet_symbols
    if abs(length - link.packet_symbols) > 1:
        payload_bytes = round((length - link.training_length - ADDRESS_SYMBOLS) / 8) - 5
        fits = f"; `payload_bytes = {payload_bytes}` would fit" if payload_bytes >= 0 else ""
        yield (
            f"Packets last {length} symbols, but the site's `training_length` and `payload_bytes` "
            f"make {link.packet_symbols}. Correct one of them{fits}."
        )


def _nothing_wrong(signal: Signal, site: Site | None, faults: bool) -> str:
    if site:
        return (
            "Frames, subcarriers and packet length agree with the site file. "
            f"{'Apart from the above, check' if faults else 'Check'} each tag's `id` and "
            "`training` row, the tags' whitening and CRC, and try --detector best."
        )
    return (
        "Tags are answering in frames. To read them, give `bsn replay` a site file with this "
        "symbol period and these subcarriers; `bsn init` writes one to edit."
    )
