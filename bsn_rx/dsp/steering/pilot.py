"""The leader's pilot: a faint wobble of its carrier's phase after each frame's tail.

    φ(u) = β Σ_k d_k sin(π k u),   0 ≤ u ≤ 1 over 3.5 T,   k = 7 … 38

The 32 signs d_k are the slot number and its CRC-16. The envelope stays constant and the tags are
quiet, so neither notices. The pilot lies 1/T to 5.5/T from the carrier, where a follower can
separate it from its own, much stronger, leakage. Times here are in symbols from the pilot's start.
"""

import binascii
from dataclasses import dataclass

import numpy as np

from bsn_rx.model.downlink import SLOT_MODULUS
from bsn_rx.model.link import SPARE_SYMBOLS

# It stops short of the next gap, whose edge a radio's filter smears.
SYMBOLS = SPARE_SYMBOLS - 0.5
_ORDERS = np.arange(7, 39)
# 0.1 rad rms in all, which is 20 dB below the carrier.
_RADIANS_PER_TONE = 0.025
# Noise alone leaves about 0.03 of its energy along the expected pilot.
_LEAST_SHARE = 0.5


@dataclass(frozen=True, slots=True)
class Fix:
    """How a pilot differed from what was expected."""

    channel: np.ndarray  # [antennas], at the pilot's middle
    late_symbols: float
    radians_per_symbol: float


def phase(slot: int, times: np.ndarray) -> np.ndarray:
    """The carrier's phase in radians at `times`, which lie within the pilot."""
    return _RADIANS_PER_TONE * np.sin(_angles(times)) @ _signs(slot)


class Heard:
    """The samples [times, antennas] where a pilot should be, turned so that the carrier is still.

    `dc_turn` is the rate, in radians per symbol, at which this makes the receiver's DC turn.
    """

    def __init__(self, samples: np.ndarray, times: np.ndarray, dc_turn: float) -> None:
        self._times, self._centred = times, times - SYMBOLS / 2
        carriers = np.vander(self._centred, 3)
        dc = np.exp(1j * dc_turn * self._centred)
        basis, strengths, _ = np.linalg.svd(np.column_stack([carriers, dc]), full_matrices=False)
        basis = basis[:, strengths > 1e-6 * strengths[0]]
        tones = np.sin(_angles(times))
        tones = (tones - basis @ (basis.conj().T @ tones)).conj().T
        # The ridge bounds the noise when the DC falls on one of the tones.
        gram = tones @ tones.conj().T + 0.01 * len(times) * np.eye(len(_ORDERS))
        self._to_tones = np.linalg.solve(gram, tones)
        self._tones = self._to_tones @ samples

    def slot(self) -> int | None:
        """The slot number modulo 65536, if its check holds."""
        strongest = np.linalg.svd(self._tones, full_matrices=False)[0][:, 0]
        signs = np.sign((strongest * np.exp(-0.5j * np.angle(np.sum(strongest**2)))).real)
        for guess in (signs, -signs):
            slot = int.from_bytes(np.packbits(guess[:16] < 0).tobytes(), "big")
            if np.array_equal(guess, _signs(slot)):
                return slot
        return None

    def fix(self, slot: int) -> Fix | None:
        """Fits the pilot of `slot` to first order in time and frequency. None if it is absent."""
        wave = np.exp(1j * phase(slot, self._times))
        rates = _RADIANS_PER_TONE * np.pi / SYMBOLS * _ORDERS * _signs(slot)
        slope = 1j * wave * (np.cos(_angles(self._times)) @ rates)
        model = self._to_tones @ np.column_stack([wave, -slope, 1j * self._centred * wave])
        expected = model[:, 0] / np.linalg.norm(model[:, 0])
        along = np.linalg.norm(expected.conj() @ self._tones) ** 2
        if not along > _LEAST_SHARE * np.linalg.norm(self._tones) ** 2:
            return None
        fit = np.linalg.lstsq(model, self._tones, rcond=None)[0]
        power, late, turn = (fit @ fit[0].conj()).real
        return Fix(fit[0], late / power, turn / power)


def _angles(times: np.ndarray) -> np.ndarray:
    return np.outer(times, np.pi / SYMBOLS * _ORDERS)


def _signs(slot: int) -> np.ndarray:
    number = (slot % SLOT_MODULUS).to_bytes(2, "big")
    word = number + binascii.crc_hqx(number, 0xFFFF).to_bytes(2, "big")
    return 1.0 - 2 * np.unpackbits(np.frombuffer(word, np.uint8))
