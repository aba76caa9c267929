"""A yardstick that no real receiver can be: it is told every channel.

It gets the front ends' vectors, and from the simulator each tag's channel, subcarrier phase, clock
and start, and the level of noise. It detects by widely linear MMSE, removes each packet that comes
out whole from every core and subchannel, and goes round again until nothing more does.
"""

import numpy as np

from bsn_rx.lab.sim.grid import Grid
from bsn_rx.lab.sim.truth import Truth
from bsn_rx.lab.sim.waveform import render
from bsn_rx.model.link import GUARD_SYMBOLS, Link

# Symbols that share one filter; a tag's clock error turns its channel slowly.
_BLOCK = 8


class Genie:
    """One frame. It needs whole samples per symbol, and as many antennas at every core."""

    def __init__(self, link: Link, rate_hz: float, truth: Truth, vectors: np.ndarray) -> None:
        """`vectors` is [cores, subchannels, 2, antennas, symbols]."""
        self._link, self._truth = link, truth
        self._responses = _responses(link, rate_hz, truth)
        heard = vectors.transpose(0, 3, 1, 2, 4)
        channels = truth.channels.transpose(1, 2, 0)
        # Each front end has turned its samples by its own carrier's phase.
        turns = np.sum(np.tensordot(channels, self._responses, 1).conj() * heard, (1, 2, 3, 4))
        channels = channels * np.exp(1j * np.angle(turns))[:, None, None]
        self._heard = np.concatenate([heard.real, heard.imag], 1)  # [cores, parts, c, 2, symbols]
        self._channels = np.concatenate([channels.real, channels.imag], 1)  # [cores, parts, tags]

        late = truth.starts_s - truth.time_s - GUARD_SYMBOLS * link.symbol_s
        middles = np.arange(0, link.packet_symbols, _BLOCK) + _BLOCK / 2
        slip = np.outer(middles, truth.clock_errors) - late / link.symbol_s
        angles = truth.phases + 2 * np.pi * np.array(link.subcarriers)[truth.subchannels] * slip
        self._phasors = np.sqrt(link.symbol_s / 2) * np.stack([np.cos(angles), -np.sin(angles)], 1)

    def delivered(self) -> np.ndarray:
        """[packets] bool. Every core tries for every tag, each with its own antennas."""
        done = np.zeros(len(self._truth.packets), bool)
        while True:
            before = done.sum()
            left = self._heard - np.tensordot(self._channels[..., done], self._responses[done], 1)
            for subchannel in np.unique(self._truth.subchannels[~done]):
                tags = np.flatnonzero(~done & (self._truth.subchannels == subchannel))
                done[tags] = self._detect(left[:, :, subchannel], tags)
            if done.sum() == before:
                return done

    def _detect(self, heard: np.ndarray, tags: np.ndarray) -> np.ndarray:
        blocks, padding = len(self._phasors), -self._link.packet_symbols % _BLOCK

        def in_blocks(rows: np.ndarray) -> np.ndarray:
            padded = np.pad(rows, ((0, 0), (0, 0), (0, padding)))
            return padded.reshape(*rows.shape[:2], blocks, _BLOCK).transpose(0, 2, 1, 3)

        sent = in_blocks(self._truth.symbols[None, tags])
        heard = in_blocks(heard.reshape(len(heard), -1, heard.shape[-1]))
        model = np.einsum("rpk,bqk->rbpqk", self._channels[..., tags], self._phasors[..., tags])
        model = model.reshape(*heard.shape[:3], len(tags))
        # Noise, and what other subchannels and neighbouring symbols spill in.
        noise = np.mean((heard - model @ sent) ** 2, (1, 2, 3), keepdims=True)
        matched = model.swapaxes(2, 3) / noise
        gram, outputs = matched @ model, matched @ heard
        errors = np.linalg.solve(gram + np.eye(len(tags)), outputs) * sent < 0
        errors = errors.swapaxes(1, 2).reshape(len(errors), len(tags), -1)
        return (~errors[..., self._link.known_symbols :].any(-1)).any(0)


def _responses(link: Link, rate_hz: float, truth: Truth) -> np.ndarray:
    """What each packet gives at the correlators, [packets, subchannels, 2, symbols], for g = 1."""
    symbol = round(link.symbol_s * rate_hz)
    first = round(truth.time_s * rate_hz) + GUARD_SYMBOLS * symbol
    grid = Grid(first, link.packet_symbols * symbol + 1, rate_hz)
    span, rendered = render(truth, link, grid, square=True)
    waves = np.zeros((len(rendered), grid.count), np.float32)
    waves[:, span] = rendered
    # The sample on a symbol's boundary counts half to each side.
    waves[:, :-1:symbol] = (waves[:, :-1:symbol] + waves[:, symbol::symbol]) / 2
    angles = 2 * np.pi * np.outer(np.arange(symbol), link.subcarriers) / symbol
    bank = np.stack([np.cos(angles), np.sin(angles)], -1) * np.sqrt(2 / link.symbol_s) / rate_hz
    by_symbol = waves[:, :-1].reshape(len(waves), -1, symbol)
    return np.tensordot(by_symbol, bank.astype(np.float32), 1).transpose(0, 2, 3, 1)
