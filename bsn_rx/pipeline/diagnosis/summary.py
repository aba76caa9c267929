"""The findings as a JSON record, and as text for a terminal."""

import textwrap
from typing import Any

import numpy as np

from bsn_rx.dsp.analysis.signal import Signal
from bsn_rx.dsp.analysis.survey import Survey
from bsn_rx.io.recordings.recording import Recording
from bsn_rx.model.decibels import decibels as exact_decibels
from bsn_rx.model.link import Link
from bsn_rx.pipeline.diagnosis.clocks import tag_clocks
from bsn_rx.pipeline.diagnosis.units import decibels, hertz, percent, seconds

RECORD_VERSION = 1
_COLUMNS, _ROWS = 71, 10
_LISTED_BURSTS = 12


def as_record(
    recording: Recording, start: int, found: Survey, advice: list[str], link: Link | None = None
) -> dict[str, Any]:
    """What could not be measured is None. Levels are per antenna, with 1 as full scale."""
    rate_hz, signal = found.sample_rate_hz, found.signal
    tags = signal.subcarriers if signal else ()

    def dbfs(power: float | None) -> float | None:
        return decibels(power * found.scale**2) if power else None

    def hz(frequency: float | None) -> float | None:
        return None if frequency is None else round(frequency * rate_hz, 1) + 0.0

    def duration(samples: float | None) -> float | None:
        return float(f"{samples / rate_hz:.5g}") if samples else None

    return {
        "version": RECORD_VERSION,
        "recording": recording.name,
        "format": recording.encoding.name,
        "sample_rate_hz": rate_hz,
        "tuned_hz": recording.carrier_hz,
        "channels": found.channels,
        "total_samples": recording.samples,
        "start": start,
        "samples": found.samples,
        "lost_samples": found.lost_samples,
        "invalid_fraction": found.invalid_fraction,
        "clipped_fraction": found.clipped_fraction,
        "carrier_offset_hz": signal and hz(signal.carrier),
        "carrier_dbfs": signal and dbfs(signal.carrier_power),
        "dc_dbfs": signal and dbfs(signal.dc_power),
        "noise_dbfs_per_hz": signal and dbfs(signal.noise_density / rate_hz),
        "frames": found.frames,
        "frame_period_s": duration(found.frame_samples),
        "symbol_s": signal and duration(signal.symbol),
        "gap_depth_db": decibels(signal.gap_depth) if signal and signal.gap_depth else None,
        "packet_symbols": signal.packet[1] - signal.packet[0] if signal and signal.packet else None,
        "subcarriers_hz": [hz(tag.frequency) for tag in tags],
        "subcarriers_snr_db": [decibels(tag.snr) for tag in tags],
        "interferers_hz": [hz(at) for at, _ in signal.interferers] if signal else [],
        "bursts": _bursts(found, start, link),
        "advice": advice,
    }


def _bursts(found: Survey, start: int, link: Link | None) -> list[dict[str, Any]]:
    rate_hz, bursts = found.sample_rate_hz, found.signal.bursts if found.signal else ()
    clocks = tag_clocks(bursts, rate_hz, link) if link else [None] * len(bursts)
    return [
        {
            "start_s": round((start + found.origin + burst.start) / rate_hz, 7),
            "length_s": round(burst.length / rate_hz, 7),
            "subcarrier_hz": round(burst.frequency * rate_hz, 1),
            "snr_db": decibels(burst.snr),
            "subchannel": clock and clock.subchannel,
            "clock_error_ppm": clock and round(1e6 * clock.error),
        }
        for burst, clock in zip(bursts, clocks, strict=True)
    ]


def as_text(record: dict[str, Any], found: Survey) -> str:
    lines = [f"{label:<13}{value}" for label, value in _rows(record)]
    if record["bursts"]:
        lines += ["", *_burst_lines(record["bursts"])]
    if found.signal:
        lines += ["", *_spectrum_lines(found, found.signal)]
    for sentence in record["advice"]:
        lines += ["", *textwrap.wrap(sentence, 80, break_on_hyphens=False)]
    return "\n".join(lines)


def _rows(record: dict[str, Any]) -> list[tuple[str, str]]:
    rate_hz, samples, total = record["sample_rate_hz"], record["samples"], record["total_samples"]
    tuned = f", tuned to {hertz(record['tuned_hz'])}" if record["tuned_hz"] else ""
    examined = f"{samples} samples ({seconds(samples / rate_hz)})"
    if total and samples < total:
        examined += f" of {total}, from {record['start']}; --start and --samples choose others"
    rows = [
        ("Recording", f"{record['recording']} ({record['format']})"),
        ("Sample rate", hertz(rate_hz) + tuned),
        ("Channels", str(record["channels"])),
        ("Examined", examined),
        ("Clipping", f"{100 * record['clipped_fraction']:.3g}% of samples"),
    ]
    if record["noise_dbfs_per_hz"] is None:
        return rows
    carrier, dc, frames = "none", "cannot be told from the carrier", str(record["frames"])
    if record["carrier_offset_hz"] is not None:
        carrier = f"offset {hertz(record['carrier_offset_hz'])}, {record['carrier_dbfs']} dBFS"
    if record["dc_dbfs"] is not None:
        dc = f"{record['dc_dbfs']} dBFS"
    if record["frame_period_s"]:
        frames += f", one every {seconds(record['frame_period_s'])}"
    if record["packet_symbols"]:
        frames += f", with packets of {record['packet_symbols']} symbols"
    rows += [
        ("Carrier", carrier),
        ("DC", dc),
        ("Noise floor", f"{record['noise_dbfs_per_hz']} dBFS/Hz"),
        ("Frames", frames),
    ]
    if symbol_s := record["symbol_s"]:
        rows.append(("Symbol", seconds(symbol_s)))
    tags = [
        f"{hertz(hz):>9}, {snr_db:3.0f} dB over the noise"
        + (f", {round(hz * symbol_s, 2):g} cycles a symbol" if symbol_s else "")
        + _spread(hz, record)
        for hz, snr_db in zip(record["subcarriers_hz"], record["subcarriers_snr_db"], strict=True)
    ]
    return [*rows, ("Subcarriers", ("\n" + " " * 13).join(tags) or "none")]


def _spread(subcarrier_hz: float, record: dict[str, Any]) -> str:
    """How far apart the bursts lie that have this as their nearest subcarrier."""
    own = [
        hz
        for hz in (burst["subcarrier_hz"] for burst in record["bursts"])
        if subcarrier_hz == min(record["subcarriers_hz"], key=lambda other: abs(other - hz))
    ]
    return f", spread {percent(np.ptp(own) / subcarrier_hz)}" if len(own) > 1 else ""


def _burst_lines(bursts: list[dict[str, Any]]) -> list[str]:
    timed = any(burst["clock_error_ppm"] is not None for burst in bursts)
    lines = [f"{'Bursts':<7}{'start':>11}{'length':>11}{'subcarrier':>14}{'SNR':>8}"]
    lines[0] += f"{'subchannel':>12}{'clock error':>14}" * timed
    for burst in bursts[:_LISTED_BURSTS]:
        lines.append(
            f"{1e3 * burst['start_s']:15.2f} ms{1e3 * burst['length_s']:8.2f} ms"
            f"{burst['subcarrier_hz'] / 1e3:10.3f} kHz{burst['snr_db']:5.0f} dB"
        )
        if burst["clock_error_ppm"] is not None:
            lines[-1] += f"{burst['subchannel']:12}{burst['clock_error_ppm']:+10} ppm"
    if len(bursts) > _LISTED_BURSTS:
        lines.append(f"{'':7}and {len(bursts) - _LISTED_BURSTS} more, which --json lists")
    return lines


def spectrum_db(found: Survey, signal: Signal) -> tuple[np.ndarray, np.ndarray]:
    """Hz from the carrier (or the centre, without one) and dBFS/Hz, in rising frequency."""
    density, rate_hz = np.fft.fftshift(signal.spectrum.density), found.sample_rate_hz
    frequencies_hz = np.fft.fftshift(np.fft.fftfreq(len(density), 1 / rate_hz))
    return frequencies_hz, exact_decibels(density * found.scale**2 / rate_hz, floor_db=-1000)


def _spectrum_lines(found: Survey, signal: Signal) -> list[str]:
    frequencies_hz, levels = spectrum_db(found, signal)
    # The carrier would flatten everything else, so the scale is set by the rest.
    heights = np.array([part.max() for part in np.array_split(levels, _COLUMNS)])
    low = np.floor(max(heights.min(), heights.max() - 120)) - 1
    step = max(1, np.ceil((np.sort(heights)[-4] - low) / (_ROWS - 1)))
    title = f"Spectrum around the {'centre' if signal.carrier is None else 'carrier'}, dBFS/Hz"
    bars = [
        f"{level:6.0f} |" + "".join("#" if height >= level else " " for height in heights).rstrip()
        for level in low + step * np.arange(_ROWS)[::-1]
    ]
    edge, half = hertz(-frequencies_hz[0]), _COLUMNS // 2
    return [title, *bars, f"{'':8}{'-' + edge:<{half}}0{edge:>{half}}"]
