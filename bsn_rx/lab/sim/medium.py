"""From the carriers that the cores send to the samples that they receive."""

import math
from collections import defaultdict
from typing import Protocol

import numpy as np

from bsn_rx.lab.sim import waveform
from bsn_rx.lab.sim.channel import Channel, carrier_paths
from bsn_rx.lab.sim.envelope import EnvelopeDetectors, Sync, warn_of_faint_carriers
from bsn_rx.lab.sim.grid import Grid
from bsn_rx.lab.sim.interference import Interference
from bsn_rx.lab.sim.layout import complete, lit_by_generators
from bsn_rx.lab.sim.population import FramedTags, FreeTags
from bsn_rx.lab.sim.receivers import Receivers
from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.lab.sim.timetable import intervals_s, packets_per_slot
from bsn_rx.lab.sim.truth import Bursts
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.model import Site

# A slot's waveforms and samples are held whole; this keeps them within a few gigabytes.
_MOST_VALUES_PER_SLOT = 1 << 28
_ENVELOPE_SAMPLES_PER_SYMBOL = 16
# Sleeping tags may be thousands, so this many envelope detectors in each cell stand for them all.
_SLEEPERS_EARS = 16


class Carriers(Protocol):
    """What the cores send, and the clocks by which they receive.

    weights  [cores, waves]: each core's carrier as a mix of the rows of `waves`
    clocks   for each oscillator: its receivers, their true sample rate and their tuning error in Hz
    """

    weights: np.ndarray
    clocks: list[tuple[slice, float, float]]

    def waves(self, grid: Grid) -> np.ndarray:
        """[waves, samples] within the current slot. Amplitude 1 is a core's full power."""


class Medium:
    """Tags, channels, interferers and receivers. `site` is the network as it really is.

    end_s  when the run ends, if that is known: tags then begin no packet that it would cut
    """

    def __init__(self, site: Site, seed: int) -> None:
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        if not any(core.transmit_antennas for core in site.cores) and not lit_by_generators(site):
            raise InputError(
                "no core transmits: give one of them `transmit_antennas = 1`, or, for a carrier "
                'from a signal generator, set `timing = "free"` in [link]'
            )
        streams = Streams(seed)
        self.site = site = complete(site, streams.constant(Purpose.LAYOUT))
        self.sample_rate_hz = rate_hz = _sample_rate_hz(site)
        self._channel = Channel(site)
        self._direct = carrier_paths(site, streams.constant(Purpose.LAYOUT, 1))
        self._tags = (FreeTags if site.link.timing == "free" else FramedTags)(site, streams)
        self._any_sleep = bool(intervals_s(site).any())
        self._listeners, self._ears = _ears(site)
        self.end_s = math.inf
        self._downlinks = self._channel.line_of_sight[self._listeners]
        self._detectors = EnvelopeDetectors(
            len(self._listeners), site.link.symbol_s, site.simulation.detector_floor_dbm
        )
        if site.link.timing == "frames":
            warn_of_faint_carriers(self._channel.illumination_w, site.simulation.detector_floor_dbm)
        self._interferers = [
            Interference(site, index, rate_hz) for index in range(len(site.simulation.interferers))
        ]
        noise_density = self._channel.noise_density
        self._receivers = Receivers(site, rate_hz, noise_density, self._peaks(), streams)
        # Each with its channels [waves, bursts, receivers, antennas], kept to the packets' end.
        self._on_air: list[tuple[Bursts, np.ndarray]] = []

    def carry(
        self, carriers: Carriers, slot: int, streams: Streams
    ) -> tuple[list[np.ndarray], Bursts, np.ndarray]:
        """One slot's time: each receiver's samples, the packets begun, and their channels."""
        link = self.site.link
        slot_end_s = (slot + 1) * link.slot_s
        # Tags see the envelope itself, however coarsely the cores sample.
        envelope_rate_hz = max(self.sample_rate_hz, _ENVELOPE_SAMPLES_PER_SYMBOL / link.symbol_s)
        grid = Grid.of_slot(slot, link.slot_s, envelope_rate_hz)
        waves = carriers.waves(grid)
        if isinstance(self._tags, FreeTags):
            bursts = self._tags.send(slot_end_s, self.end_s, streams)
        else:
            syncs = self._syncs(carriers.weights, waves, grid, streams)
            bursts = self._tags.answer(syncs, self._ears, streams)
        channels = self._channels(bursts.rows, carriers.weights, streams)
        self._on_air.append((bursts, channels))
        samples = []
        for cores, rate_hz, tuning_hz in carriers.clocks:
            own_grid = Grid.of_slot(slot, link.slot_s, rate_hz)
            own_waves = waves if own_grid == grid else carriers.waves(own_grid)
            field = self._field(carriers.weights, own_waves, cores, own_grid)
            for interferer in self._interferers:
                interferer.add_to(field, cores, own_grid, streams)
            for column, index in enumerate(range(len(self.site.receivers))[cores]):
                signal = field[:, column]
                samples.append(self._receivers.sample(signal, index, own_grid, tuning_hz, streams))
        self._on_air = [
            sent
            for sent in self._on_air
            if (sent[0].ends_s(link.symbol_s) > slot_end_s - link.symbol_s).any()
        ]
        overall = np.tensordot(waves[:, grid.count // 2].astype(np.complex64), channels, 1)
        return samples, bursts, overall * self._receivers.gains

    def _channels(self, rows: np.ndarray, weights: np.ndarray, streams: Streams) -> np.ndarray:
        """[waves, rows, receivers, antennas]. A tag's fade never depends on who else speaks."""
        fade = streams.frame // self.site.simulation.coherence_frames

        def draw(rng: np.random.Generator, tags: slice) -> np.ndarray:
            (downlink,), (uplink,) = self._channel.draw(rng, 1, tags)
            return self._channel.compound((downlink @ weights).T, uplink, tags)

        if not self._any_sleep:
            return draw(streams.constant(Purpose.FADING, fade), slice(None))[:, rows]
        each = [
            draw(streams.constant(Purpose.PACKET_FADING, fade << 16 | row), slice(row, row + 1))
            for row in rows.tolist()
        ]
        none = np.zeros((weights.shape[1], 0, *self._direct.shape[1:]), np.complex64)
        return np.concatenate([none, *each], axis=1)

    def _syncs(
        self, weights: np.ndarray, waves: np.ndarray, grid: Grid, streams: Streams
    ) -> list[Sync | None]:
        """What each envelope detector saw."""
        # A new fade is a step, which a detector would take for an edge unless it comes with a sync
        # gap. Only a shared carrier's gap opens the slot, so the others are heard without fading.
        if len(waves) == 1 and not (streams.wait and grid.first):
            fade = streams.frame // self.site.simulation.coherence_frames
            rng = streams.constant(Purpose.FADING, fade)
            self._downlinks = self._channel.draw(rng, 1, self._listeners)[0][0]
        return self._detectors.hear(self._downlinks @ weights, waves, grid)

    def _field(
        self, weights: np.ndarray, waves: np.ndarray, cores: slice, grid: Grid
    ) -> np.ndarray:
        """Carriers and backscatter at the antennas of `cores`, [samples, cores, antennas] in √W."""
        direct = np.einsum("bw,bra->wra", weights, self._direct[:, cores])
        parts = np.empty((len(waves), grid.count, *direct.shape[1:]), np.complex64)
        parts[:] = direct[:, None]
        # Real waveforms times complex channels: half the work as a real product.
        flat = parts.reshape(len(waves), grid.count, -1).view(np.float32)
        square = self.site.simulation.square_wave
        for bursts, channels in self._on_air:
            span, switches = waveform.render(bursts, self.site.link, grid, square)
            paths = np.ascontiguousarray(channels[:, :, cores]).view(np.float32)
            flat[:, span] += switches.T @ paths.reshape(*paths.shape[:2], flat.shape[2])
        scaled = parts.reshape(*waves.shape, -1) if np.iscomplexobj(waves) else flat
        scaled *= waves[:, :, None]
        return parts[0] if len(parts) == 1 else parts.sum(0)

    def _peaks(self) -> np.ndarray:
        """[receivers] the amplitude that the converter must hold, in √W."""
        channel = self._channel
        carriers = np.sort(abs(self._direct).max(-1), axis=0)
        # Many neighbours hardly ever add up in phase.
        others = np.minimum(carriers[:-1].sum(0), 3 * np.linalg.norm(carriers[:-1], axis=0))
        hearing = [core.antennas > 0 for core in self.site.cores]
        reflected_w, gains = channel.illumination_w * channel.reflection**2, channel.path_gain
        random_w = (reflected_w * packets_per_slot(self.site)) @ gains[:, hearing]
        if self._any_sleep:
            random_w += (reflected_w[:, None] * gains[:, hearing]).max(0)
        random_w += sum(abs(interferer.rays[:, 0]) ** 2 for interferer in self._interferers)
        return carriers[-1] + others + 3.5 * np.sqrt(random_w)


def _ears(site: Site) -> tuple[list[int], np.ndarray]:
    """The rows of the tags whose envelope detectors are simulated, and which one each tag uses."""
    listeners: list[int] = []
    ears = np.zeros(len(site.tags), int)
    sleepers: defaultdict[int | None, list[int]] = defaultdict(list)
    for row, (tag, interval_s) in enumerate(zip(site.tags, intervals_s(site), strict=True)):
        others = sleepers[tag.core] if interval_s else []
        if len(others) < _SLEEPERS_EARS:
            ears[row] = len(listeners)
            listeners.append(row)
        else:
            ears[row] = ears[others[-_SLEEPERS_EARS]]
        others.append(row)
    return listeners, ears


def _sample_rate_hz(site: Site) -> float:
    link = site.link
    # Gen2's symbols are short and its one subcarrier is low.
    least = 100 if link.packet == "bsn" else 20 * link.subcarriers[0]
    usual = max(least, math.ceil(2.5 * max(link.subcarriers))) / link.symbol_s
    rate_hz = site.simulation.sample_rate_hz or round(usual, 6)
    link.check_rate(rate_hz)
    speaking = math.ceil(packets_per_slot(site).sum())
    signals = speaking + 2 * sum(core.antennas for core in site.cores)
    if signals * link.slot_s * rate_hz > _MOST_VALUES_PER_SLOT:
        raise InputError(
            f"{speaking} tags at once and {len(site.cores)} cores with {link.slot_s * rate_hz:.0f} "
            "samples a frame are too much to simulate: lower `sample_rate_hz` in [simulation], "
            "or use fewer tags or a shorter payload"
        )
    return rate_hz
