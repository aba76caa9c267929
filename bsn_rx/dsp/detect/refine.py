"""Cancels what is less certain than a decoded packet, in a copy made for one tag's sake.

A tag that starts 1% of T early or late changes symbol within a correlator's window. That is
inter-carrier interference (ICI), in every subchannel and 35 dB down. Once the packets are
cancelled, it is what buries a tag in a deep fade.
"""

import numpy as np

from bsn_rx.dsp.detect import cancel, linalg
from bsn_rx.dsp.detect.cancel import Fit, Fits
from bsn_rx.dsp.detect.scene import DECODED, TENTATIVE, Scene, Tags
from bsn_rx.dsp.jit import inner

# A share of a residual that chance does not give a packet.
_PLAINLY_THERE = 0.12


@inner
def cancel_common_ici(
    scene: Scene, fits: Fits, core: int, subchannel: int, fit: Fit, shares: np.ndarray
) -> None:
    """Take out what the core's other subchannels have in common with this one.

    ICI is a brief pulse at a symbol's edge, so that of all the tags together looks alike in
    nearby subchannels. `fit.residual` must have as many rows again to spare.
    """
    rows, residual = fit.rows, fit.residual
    for row in range(rows):
        linalg.fill(residual[rows + row], 0.0)
    own = linalg.total_energy(residual, rows)
    for other in range(len(scene.cycles)):
        if other != subchannel:
            left = fits.residual[core, other]
            # One that holds more than ICI, such as an undecoded tag, counts for little.
            quiet = own / (linalg.total_energy(left, rows) + 1e-6 * own + 1e-30)
            shares[0] = quiet * quiet / abs(scene.cycles[other] - scene.cycles[subchannel])
            for row in range(rows // 2):
                linalg.complex_add(left, row, shares[:1], 1.0, residual, rows // 2 + row)
    cancel.project(fit, shares)
    common, size = 0j, 1e-30
    for row in range(rows // 2):
        common += linalg.complex_dot(residual, row, residual, rows // 2 + row)
        size += linalg.complex_dot(residual, rows // 2 + row, residual, rows // 2 + row).real
    shares[0] = common * (1 / size)
    for row in range(rows // 2):
        linalg.complex_add(residual, rows // 2 + row, shares[:1], -1.0, residual, row)


@inner
def is_from_elsewhere(
    fits: Fits, core: int, subchannel: int, rows: int, symbols: np.ndarray, along: np.ndarray
) -> bool:
    """Whether a packet came in with the common ICI, from the subchannel where it really is."""
    # Short enough that no clock error turns the packet away.
    head = symbols[: min(len(symbols), 96)]
    most, where = _PLAINLY_THERE, subchannel
    for other in range(fits.residual.shape[1]):
        left = fits.residual[core, other]
        linalg.correlate(left, rows, head, along)
        power = linalg.total_energy(left, rows) / len(symbols) + 1e-30
        share = linalg.energy(along, rows) / len(head) ** 2 / power
        if share > most:
            most, where = share, other
    return where != subchannel


@inner
def _ici(sent: np.ndarray, shift: int, waves: np.ndarray, row: int) -> None:
    """The wave of a tag's symbol changes, when it is late (`shift` -1) or early (+1)."""
    real = waves[2 * row]
    for n in range(1, len(sent) - 1):
        real[n] = sent[np.uint64(n + shift)] - sent[n]
    real[0] = (sent[1] if shift > 0 else 0) - sent[0]
    real[-1] = (sent[-2] if shift < 0 else 0) - sent[-1]
    linalg.fill(waves[2 * row + 1], 0.0)


@inner
def cancel_softly(
    scene: Scene, tags: Tags, fit: Fit, target: int, with_ici: bool, spare: np.ndarray
) -> int:
    """Cancel the tentative packets of the target's subchannel, each symbol by its expected value,
    and if asked the strongest tags' ICI one by one. Returns the waves then in the basis.
    """
    count, most = fit.waves, len(fit.basis) // 2
    for stage in range(3 if with_ici else 1):
        for cell in scene.neighbours[tags.core[target]]:
            bar = cancel.worthwhile(fit, count)
            for source in range(len(scene.cycles)):
                tag = (
                    scene.first[cell, source] if stage or source == tags.subchannel[target] else -1
                )
                while tag >= 0:
                    state = tags.state[tag] if tag != target else -1
                    for shift in range(-1, 2 * min(stage, 1), 2):
                        if count == most or state != (DECODED if stage else TENTATIVE):
                            continue
                        if stage:
                            _ici(tags.symbols[tag], shift, fit.basis, count)
                        else:
                            linalg.copy_rows(tags.waves, 2 * tag, 2, fit.basis, 2 * count)
                        count += cancel.add_wave(fit, count, bar, spare[0], spare[1])
                    tag = tags.following[tag]
    return count
