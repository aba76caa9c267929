"""What tags have to say."""

import numpy as np

from bsn_rx.model.site.model import Site

_EPC_WORDS = 6


class Sensors:
    def __init__(self, site: Site, rng: np.random.Generator) -> None:
        self._site, self._climates = site, rng.random(len(site.tags))

    def read(self, rows: np.ndarray, frame: int, rng: np.random.Generator) -> list[bytes]:
        """A room's temperature in hundredths of a degree, cut to the payload's size."""
        link, climates = self._site.link, self._climates[rows]
        if link.packet != "bsn":
            return [self._gen2_reply(row, rng) for row in rows.tolist()]
        count, size = len(rows), link.payload_bytes
        if self._site.simulation.random_payloads:
            return [row.tobytes() for row in rng.integers(256, size=(count, size), dtype=np.uint8)]
        flicker = rng.uniform(-1, 1, count)
        swing = 50 * np.sin(2 * np.pi * (frame / 2000 + climates))
        values = (1900 + 400 * climates + swing + 3 * flicker).astype(int).tolist()
        return [(value % 256**size).to_bytes(size, "big") for value in values]

    def _gen2_reply(self, row: int, rng: np.random.Generator) -> bytes:
        """16 random bits, or else a protocol control word and the EPC that is the tag's own."""
        if rng.random() >= self._site.simulation.epc_share:
            return rng.bytes(2)
        epc = np.random.default_rng(self._site.tags[row].id).bytes(2 * _EPC_WORDS)
        return bytes([_EPC_WORDS << 3, 0]) + epc
