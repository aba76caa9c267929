"""What a core's radio hears of its carrier, and what that means for its gain and its range."""

import math
from collections.abc import Iterator

import numpy as np

from bsn_rx.cli.checks.finding import Finding
from bsn_rx.dsp.analysis.gaps import mean_sample, search_keying
from bsn_rx.dsp.analysis.signal import Signal, describe
from bsn_rx.dsp.analysis.spectrum import MAIN_LOBE_BINS, derotate, welch
from bsn_rx.lab.sim.channel import THERMAL_NOISE_DBM_PER_HZ, path_gain
from bsn_rx.model.decibels import decibels, power_ratio
from bsn_rx.model.link import GUARD_SYMBOLS
from bsn_rx.model.site.model import Core, Site

# Of the strongest I or Q value, below full scale: aim, least and most.
_HEADROOM_DB, _LEAST_HEADROOM_DB, _MOST_HEADROOM_DB = 6, 2, 12
_CLIPPING, _BLIND_STEP_DB = 0.98, 10
_LEAST_GAP_DB = 15
# A symbol's energy over the noise density, all antennas together, that leaves room for fading.
_NEEDED_SNR_DB = 14
# No radio here knows its own levels in dBm, so the isolation cannot be measured.
_ISOLATIONS_DB = 25, 40


def judge_bench(
    site: Site, core: Core, rate_hz: float, lit: np.ndarray, dark: np.ndarray | None
) -> Iterator[Finding]:
    """`lit` is [n, antennas] with the carrier on; `dark` is with it off, if it is the core's."""
    assert core.radio is not None
    name = f"core {core.id}"
    peak = float(np.abs(lit.view(np.float32)).max())
    samples = lit if dark is None else lit - mean_sample(dark)
    signal = describe(samples, np.ones(len(samples), bool), search_keying(samples))
    offset_hz = (signal.carrier or 0.0) * rate_hz - core.radio.baseband_offset_hz
    # A line at 0 Hz, where no carrier is expected, is the receiver's own DC.
    only_dc = core.radio.baseband_offset_hz and abs(signal.carrier or 0) * len(lit) < 1
    if peak >= _CLIPPING:
        yield _judge_headroom(name, peak, core.radio.receive_gain_db)
        return
    if not signal.has_carrier or only_dc:
        fix = "switch on the carrier at `carrier_hz`, and check the receive antenna and its port"
        if dark is not None:
            fix = "check both antennas and their ports, then raise `transmit_gain_db`"
        yield Finding("note" if dark is None else "FAIL", f"{name}, carrier", "none is heard", fix)
        return
    level = f"{decibels(signal.carrier_power):.1f} dBFS"
    if dark is None:
        yield Finding("ok", f"{name}, carrier", f"{level}, {offset_hz:+.0f} Hz from `carrier_hz`")
    else:
        yield Finding("ok", f"{name}, leakage", level)
    yield _judge_headroom(name, peak, core.radio.receive_gain_db)
    noise = _noise_per_hz(site, rate_hz, samples, signal)
    quiet = None if dark is None else _noise_per_hz(site, rate_hz, dark - mean_sample(dark), signal)
    yield _judge_noise(name, noise, quiet, signal.carrier_power)
    if site.link.timing == "frames":
        yield _judge_gaps(name, signal)
    yield _judge_range(site, core, noise / signal.carrier_power, own_carrier=dark is not None)


def _judge_headroom(name: str, peak: float, gain_db: float) -> Finding:
    subject, headroom_db = f"{name}, headroom", -decibels(peak**2)
    if peak >= _CLIPPING:
        fix = (
            f"lower `receive_gain_db` from {gain_db:g} by {_BLIND_STEP_DB} and check again; at its "
            "least, lower the carrier's power or move the antennas apart"
        )
        return Finding("FAIL", subject, "none, as the samples clip", fix)
    fact = f"{headroom_db:.1f} dB at `receive_gain_db` = {gain_db:g}"
    if _LEAST_HEADROOM_DB <= headroom_db <= _MOST_HEADROOM_DB:
        return Finding("ok", subject, f"{fact}, which is the gain to keep")
    better_db = round(gain_db + headroom_db - _HEADROOM_DB)
    fix = f"set `receive_gain_db` = {better_db}, or as near as the radio goes, and check again"
    return Finding("note", subject, fact, fix)


def _noise_per_hz(site: Site, rate_hz: float, samples: np.ndarray, signal: Signal) -> float:
    """Among the subcarriers, and where there are frames in their guards, when tags are silent."""
    cycles, symbol = site.link.subcarriers, site.link.symbol_s * rate_hz
    segment, runs = int((GUARD_SYMBOLS - 1) * symbol), signal.lit
    if signal.symbol:
        runs = np.minimum(runs[:, :1] + [0, segment], runs[:, 1:])
    segment = min(segment, int(np.diff(runs).max()))
    density = welch(derotate(samples - signal.dc, signal.carrier or 0.0), runs, segment).density
    offsets = np.abs(np.fft.fftfreq(len(density)))
    lowest = max((min(cycles) - 0.5) / symbol, MAIN_LOBE_BINS / segment)
    band = (offsets >= lowest) & (offsets <= max(lowest + 1 / symbol, (max(cycles) + 0.5) / symbol))
    return float(np.median(density[band])) / rate_hz


def _judge_noise(name: str, noise: float, quiet: float | None, carrier: float) -> Finding:
    subject = f"{name}, noise floor"
    fact = f"{decibels(noise):.1f} dBFS/Hz, or {decibels(noise / carrier):.1f} dBc/Hz"
    if quiet is None or noise < 2 * quiet:
        return Finding("ok", subject, fact)
    fact += f"; the carrier raises it by {decibels(noise / quiet):.0f} dB"
    fix = "isolate the antennas better; more power would raise this noise as much as the tags"
    return Finding("note", subject, fact, fix)


def _judge_gaps(name: str, signal: Signal) -> Finding:
    subject = f"{name}, sync gaps"
    if signal.gap_depth is None:
        fix = 'a carrier from a generator needs `timing = "free"`; for your own, raise the gains'
        return Finding("FAIL", subject, "none are heard", fix)
    fact = f"{decibels(signal.gap_depth):.0f} dB deep"
    if decibels(signal.gap_depth) >= _LEAST_GAP_DB:
        return Finding("ok", subject, fact)
    fix = "switch off other carriers, and raise the gains if noise fills the gaps"
    return Finding("note", subject, f"{fact}, where tags and cores count on {_LEAST_GAP_DB}", fix)


def _judge_range(site: Site, core: Core, noise_dbc: float, own_carrier: bool) -> Finding:
    """For the tags and the path loss of `[simulation]`. `noise_dbc` is linear, in 1/Hz."""
    link, model = site.link, site.simulation
    first, second = model.reflection_coefficients
    reflected = (model.scattering_efficiency * (first - second) * 2 / math.pi) ** 2 / 2
    one_metre = float(path_gain(np.array([1.0, 0, 0]), link.carrier_hz, 0))
    exponent = max(model.path_loss_exponent, 1.0)
    # The least power that a tag must return, over the noise density.
    needed_hz = power_ratio(_NEEDED_SNR_DB) / (link.symbol_s * core.antennas)
    if not own_carrier:
        # A tag near the generator shares its path to us, which therefore cancels.
        reach_m = (reflected * one_metre / (noise_dbc * needed_hz)) ** (1 / exponent)
        fact = f"tags within about {reach_m:.2g} m of the carrier's source, if we are further off"
        return Finding("ok", f"core {core.id}, range", fact)
    thermal = power_ratio(THERMAL_NOISE_DBM_PER_HZ + model.noise_figure_db - core.power_dbm)
    guesses = []
    for isolation_db in _ISOLATIONS_DB:
        noise = max(noise_dbc * power_ratio(-isolation_db), thermal)
        reach_m = (reflected * one_metre**2 / (noise * needed_hz)) ** (0.5 / exponent)
        guesses.append(f"{reach_m:.1f} m if the antennas are isolated by {isolation_db} dB")
    return Finding("ok", f"core {core.id}, range", f"about {', or '.join(guesses)}")
