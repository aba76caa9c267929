"""Advice in words: each sentence says what was seen and what to do about it."""

from collections.abc import Iterator

import numpy as np

from bsn_rx.dsp.analysis.signal import FEWEST_SAMPLES, Signal
from bsn_rx.dsp.analysis.survey import Survey
from bsn_rx.model.link import GAP_SYMBOLS, GUARD_SYMBOLS, Link
from bsn_rx.model.site.model import Site
from bsn_rx.pipeline.diagnosis.mismatches import symbol_mismatch, tag_faults
from bsn_rx.pipeline.diagnosis.units import decibels, hertz, listing, seconds

_SHALLOW_GAP_DB = 10
_BURIED_DB = 12  # below this, noise alone makes a gap shallow
_NOTCH_HZ = 5e3  # the widest that radios' DC correction is
# A Gen2 reader's pulses last from 1.7 to 13 µs, and a radio's filter blurs them.
_GEN2_PULSE_S = 1e-6, 20e-6


def advise(found: Survey, site: Site | None = None) -> list[str]:
    """Faults of the samples first, then the first thing missing on the way to a reading."""
    if found.signal is None:
        return [_no_signal(found)]
    if found.signal.breaks:
        return [*_sample_faults(found), _gated(found.signal)]
    if _carrier_removed(found, found.signal):
        return [*_sample_faults(found), _dc_correction(found, found.signal)]
    faults = [*_sample_faults(found), *_air_faults(found, found.signal, site)]
    return faults + list(_missing_link(found, found.signal, site, bool(faults)))


def _no_signal(found: Survey) -> str:
    if found.samples < FEWEST_SAMPLES:
        return f"Only {found.samples} samples: too few to tell anything. Record for longer."
    if found.invalid_fraction > 0.5:
        return "The samples are NaN or infinite. Check --format, and the program that wrote them."
    return "Every sample is zero. Check that the radio was streaming when this was recorded."


def _dc_correction(found: Survey, signal: Signal) -> str:
    return (
        f"Tags answer at {_seen(found, signal)} on both sides of 0 Hz, but the carrier between "
        "them is gone: automatic DC correction has removed it, in the radio or in a later program. "
        "Turn that off, or tune the radio some 20 kHz away from the carrier, and record again."
    )


def _seen(found: Survey, signal: Signal) -> str:
    return listing([hertz(tag.frequency * found.sample_rate_hz) for tag in signal.subcarriers])


def _gated(signal: Signal) -> str:
    return (
        f"The samples are not one unbroken stream: in {signal.breaks} places they turn to zeros or "
        "the carrier's phase jumps. Record without a squelch or gate; if there is none, the radio "
        "may be dropping samples, so lower the sample rate."
    )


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


def _air_faults(found: Survey, signal: Signal, site: Site | None) -> Iterator[str]:
    rate_hz = found.sample_rate_hz
    offset_hz = (signal.carrier or 0) * rate_hz
    top_hz = max(site.link.subcarriers) / site.link.symbol_s if site else 0
    if signal.has_carrier and top_hz < rate_hz / 2 < abs(offset_hz) + top_hz:
        yield (
            f"The carrier is {hertz(offset_hz)} from the centre, which puts one sideband of the "
            f"subcarrier at {hertz(top_hz)} outside the recorded band. Tune the radio nearer to "
            "the carrier, or sample faster."
        )
    free = site and site.link.timing == "free"
    if _is_buried(signal):
        yield (
            f"The signal is weak: the carrier is only "
            f"{decibels(signal.carrier_power / signal.noise_density):.0f} dB over the noise in the "
            "recorded band, and tags are far weaker than their carrier. Raise the transmit power "
            "or the receive gain, and check the antennas and cables."
        )
    elif not free and signal.gap_depth and decibels(signal.gap_depth) < _SHALLOW_GAP_DB:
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
    link = site.link if site else None
    free = link is not None and link.timing == "free"
    seen = _seen(found, signal)
    if signal.carrier is None:
        yield (
            "There is no carrier, only noise. Check that the transmitter is on, that the radio "
            "is tuned to it, and that --format is right."
        )
    elif not signal.has_carrier:
        yield (
            f"There is no steady carrier for tags to reflect: the strongest signal, at "
            f"{hertz(signal.carrier * rate_hz)}, is on for only {signal.carrier_duty:.0%} of the "
            "time, like an ordinary radio's bursts. Check the transmitter and the tuning, and that "
            "the radio's DC correction is off."
        )
    elif _is_buried(signal) and not signal.bursts:
        return  # so deep in the noise, nothing else can be told
    elif _is_gen2(signal, rate_hz) and not (link and link.packet != "bsn"):
        yield _gen2_reader(signal, rate_hz)
    elif signal.symbol is None and not free:
        yield from _no_frames(found, signal, link)
    elif link and not free and (mismatch := symbol_mismatch(signal, rate_hz, link)):
        yield mismatch
    elif not seen:
        yield (
            f"The carrier {'is' if free else 'and its sync gaps are'} there, but no tag answers, "
            "or none strongly enough to show. Check that tags have power"
            f"{'' if free else ' and can hear the gaps'}, move one within a metre, and sample at "
            "more than twice their subcarrier."
        )
    elif not (free or signal.in_packets):
        yield (
            f"There is a subcarrier at {seen}, but not as a packet after each sync gap. Check "
            f"that the tag detects the gap, and stays quiet for {GUARD_SYMBOLS} symbols after it. "
            'For tags that send when they like, set `timing = "free"` in [link].'
        )
    else:
        yield from list(tag_faults(found, signal, link)) or [_nothing_wrong(site, faults)]


def _is_buried(signal: Signal) -> bool:
    return signal.has_carrier and decibels(signal.carrier_power / signal.noise_density) < _BURIED_DB


def _carrier_removed(found: Survey, signal: Signal) -> bool:
    """Tags reflect a small part of the carrier, so what is left of it must be far stronger."""
    if not signal.has_carrier:
        return bool(signal.bursts)
    at_rest = abs(signal.carrier or 0) * found.sample_rate_hz < _NOTCH_HZ
    return (
        at_rest and not signal.symbol and any(b.power > signal.carrier_power for b in signal.bursts)
    )


def _is_gen2(signal: Signal, rate_hz: float) -> bool:
    if signal.dips is None or len(signal.dips) < 4:
        return False
    return bool(_GEN2_PULSE_S[0] < np.median(signal.dips) / rate_hz < _GEN2_PULSE_S[1])


def _gen2_reader(signal: Signal, rate_hz: float) -> str:
    assert signal.dips is not None
    reader = (
        f"The carrier is keyed in pulses of about {seconds(np.median(signal.dips) / rate_hz)}, "
        "like an EPC Gen2 reader's commands, and has no sync gaps. "
    )
    if not signal.subcarriers:
        return reader + "No tag's subcarrier shows; Miller replies have one, and FM0 is not read."
    return reader + (
        f"A tag answers at {hertz(signal.subcarriers[0].frequency * rate_hz)}. To read Miller-2 "
        'replies, set `packet = "gen2-miller2"`, `timing = "free"`, `subcarriers = [1]`, '
        f"`symbol_s = {1 / (signal.subcarriers[0].frequency * rate_hz):.3g}` and "
        "`clock_ppm = 40000` in [link]. For Miller-4 or 8, double `subcarriers` and `symbol_s` "
        "once or twice."
    )


def _no_frames(found: Survey, signal: Signal, link: Link | None) -> Iterator[str]:
    rate_hz, duration_s = found.sample_rate_hz, found.samples / found.sample_rate_hz
    gap = f"{GAP_SYMBOLS} symbols" + (f" ({seconds(GAP_SYMBOLS * link.symbol_s)})" if link else "")
    if duration_s < 2 * link.slot_s if link else found.samples < 5000:
        yield f"No frames: {seconds(duration_s)} may be too short to hold one. Use more samples."
    elif signal.dips is not None and len(signal.dips) >= 4:
        yield (
            f"No frames: the carrier drops out for about "
            f"{seconds(np.median(signal.dips) / rate_hz)} at a time, but never in a sync gap, a "
            f"lone one of {gap} followed by steady carrier. Check what keys the transmitter, and "
            "that the recorder has no squelch."
        )
    else:
        yield (
            "The carrier is plain: it has no sync gaps. For tags that send when they like, set "
            '`timing = "free"` in [link]. Tags that wait for a frame need the carrier to switch '
            f"off for {gap} before each, as `bsn run` does."
        )
    seen = _seen(found, signal)
    if not seen:
        yield "No tag's subcarrier shows."
    elif link:
        yield f"Tags answer at {seen}."
        yield from tag_faults(found, signal, link)
    else:
        yield (
            f"Tags answer at {seen}. With --site, each burst's clock error is measured, which "
            "gives the `clock_ppm` to set."
        )


def _nothing_wrong(site: Site | None, faults: bool) -> str:
    if not site:
        return (
            "Tags are answering in frames. To read them, give `bsn replay` a site file with this "
            "symbol period and these subcarriers; `bsn init` writes one to edit."
        )
    if site.link.packet != "bsn":
        agree, rest = "The replies' subcarrier agrees", "the Miller mode that the reader asks for"
    elif site.link.timing == "free":
        agree, rest = "Subcarriers, clocks and packet length agree", "the tags' whitening and CRC"
    elif not site.tags:
        return "The site file lists no [[tags]]. Add each one's `id` and `training` row."
    else:
        agree = "Frames, subcarriers and packet length agree"
        rest = "each tag's `id` and `training` row, and the tags' whitening and CRC"
    return (
        f"{agree} with the site file. If nothing decodes, the signal shows no "
        f"{'other ' * faults}cause: check {rest}."
    )
