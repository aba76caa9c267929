"""A bare transmitter written from the air interface alone, sharing no code with the simulator."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.dsp.frontend.chain import FrontEnd
from bsn_rx.model.link import Link
from bsn_rx.model.streams import Chunk

LINK = Link(
    carrier_hz=868e6,
    symbol_s=1e-4,
    subcarriers=(8, 10, 12, 14, 16, 18, 20, 22),
    training_length=8,
    payload_bytes=4,
)
FIRST_ZERO, SPARE = 20.37, 34  # in symbols
PERIOD = LINK.packet_symbols + SPARE


@dataclass
class Sine:
    """A tag as the paper models it: g·x(t)·cos(2πft + Φ)."""

    subchannel: int
    g: np.ndarray  # [antennas]
    phase: float
    symbols: np.ndarray  # [frames, symbols]


def transmit(
    tags=(),
    *,
    frames=3,
    antennas=2,
    rate_hz=1e6,
    cfo_hz=0.0,
    dc=0.0,
    gap_db=np.inf,
    noise_density=0.0,
    link=LINK,
    seed=0,
    first_zero=FIRST_ZERO,
):
    """Samples whose carrier has zero phase at the first antenna, once its offset is undone."""
    rng = np.random.default_rng(seed)
    per_symbol, period = rate_hz * link.symbol_s, link.packet_symbols + SPARE
    time = np.arange(int((first_zero + frames * period - 11) * per_symbol)) / per_symbol
    frame, within = np.divmod(time - first_zero + 10, period)
    within, frame = within - 10, frame.astype(int).clip(max=frames - 1)
    # Each sample is the mean over its own interval, so an edge inside it gives a fraction.
    dark = np.clip((within + 4) * per_symbol + 0.5, 0, 1) * np.clip(0.5 - within * per_symbol, 0, 1)
    keyed = 1 - dark * (frame >= 0) * (1 - 10 ** (-gap_db / 20))
    samples = keyed[:, None] * 0.5 * np.exp(1j * np.arange(antennas))
    for tag in tags:
        sent = 0
        for shift in np.linspace(-0.45, 0.45, 10) / per_symbol:
            index = np.floor(within + shift - 8).astype(int)
            active = (index >= 0) & (index < link.packet_symbols) & (frame >= 0)
            sent = sent + active * tag.symbols[frame, index % link.packet_symbols] / 10
        wave = np.cos(2 * np.pi * link.subcarriers[tag.subchannel] * within + tag.phase)
        samples = samples + (sent * wave)[:, None] * tag.g
    samples = samples * np.exp(2j * np.pi * cfo_hz * link.symbol_s * time + 0.7j)[:, None] + dc
    noise = rng.normal(size=(*samples.shape, 2)) @ [1, 1j] * np.sqrt(noise_density * rate_hz / 2)
    return (samples + noise).astype(np.complex64)


def receive(samples, rate_hz=1e6, link=LINK, size=None):
    front_end, size = FrontEnd(link, 1, samples.shape[1], rate_hz), size or len(samples)
    chunks = (Chunk(samples[at : at + size]) for at in range(0, len(samples), size))
    return [frame for chunk in chunks for frame in front_end.push(chunk)] + front_end.flush()
