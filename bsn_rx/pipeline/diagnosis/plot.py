"""The spectrum as a picture."""

import io

from matplotlib.figure import Figure

from bsn_rx.dsp.analysis.signal import Signal
from bsn_rx.dsp.analysis.survey import Survey
from bsn_rx.pipeline.diagnosis.summary import spectrum_db
from bsn_rx.pipeline.diagnosis.units import decibels


def spectrum_image(found: Survey, signal: Signal, title: str, format: str) -> bytes:
    frequencies_hz, levels = spectrum_db(found, signal)
    khz = found.sample_rate_hz / 1e3
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(frequencies_hz / 1e3, levels, linewidth=0.7, color="#1f4e79", zorder=3)
    floor = decibels(signal.noise_density * found.scale**2 / found.sample_rate_hz)
    axes.axhline(floor, color="grey", linestyle="--", linewidth=1, label="noise floor")
    low, high = max(floor - 15, levels.max() - 140), levels.max() + 5
    for label, colour, places in (
        ("subcarriers", "#2a9d55", [s * t.frequency for t in signal.subcarriers for s in (1, -1)]),
        ("interferers", "#d1362f", [at for at, _ in signal.interferers]),
    ):
        if places:
            marks = [at * khz for at in places]
            axes.vlines(marks, low, high, colour, linewidth=1.5, alpha=0.4, label=label)
    axes.set_xlabel(f"kHz from the {'centre' if signal.carrier is None else 'carrier'}")
    axes.set_ylabel("dBFS/Hz")
    axes.set(xlim=(-khz / 2, khz / 2), ylim=(low, high))
    axes.set_title(title, parse_math=False)
    axes.legend(loc="upper right")
    image = io.BytesIO()
    figure.savefig(image, format=format, dpi=120)
    return image.getvalue()
