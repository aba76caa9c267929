"""The paper's network after the correlators (its Theorem 1), and its instantaneous SINR.

As in the paper, a core knows its own tags' channels exactly and other cells' tags by their
covariance, and all carriers reach a tag with their offsets removed. Channels are drawn for 1 W a
core: power scales signal and interference alike, so one draw serves every power.
"""

import numpy as np

from allocator import allocate_random
from bsn_rx.lab.sim.channel import Channel, steering_vectors, watts
from bsn_rx.lab.sim.layout import PAPER_LINK, paper_site
from bsn_rx.model.decibels import power_ratio
from bsn_rx.model.site.model import Site
from bsn_rx.model.site.simulation import Simulation

DETECTORS = ("mrc", "zf")
_ONE_WATT_DBM = 30.0
# Keeps the arrays of one step to a few megabytes.
_FRAMES_AT_ONCE = 100


def paper_network(layout_seed: int, other_cell_exponent: float) -> "Network":
    """7 cores and 140 tags at the paper's parameters."""
    simulation = Simulation(other_cell_exponent=other_cell_exponent)
    return Network(
        paper_site(
            seed=layout_seed, power_dbm=_ONE_WATT_DBM, link=PAPER_LINK, simulation=simulation
        )
    )


class Network:
    """A placed site whose cores all send 1 W from one antenna and receive on equally many.

    core, training  [tags] indices
    covariance      [tags, cores, antennas, antennas] of the compound channel ξ
    """

    def __init__(self, site: Site) -> None:
        self.channel = Channel(site)
        self.subchannels = site.link.subchannels
        self.symbol_s = site.link.symbol_s
        ids = [core.id for core in site.cores]
        self.core = np.array([ids.index(tag.core or 0) for tag in site.tags])
        self.training = np.array([tag.training for tag in site.tags])

        kappa = power_ratio(site.simulation.rician_db)
        gain = self.channel.path_gain
        # The direct paths of all carriers add in phase, the scattered ones in power.
        carrier = (kappa * np.sqrt(gain).sum(1) ** 2 + gain.sum(1)) / (kappa + 1)
        power = self.symbol_s / 4 * (self.channel.reflection**2 * carrier)[:, None] * gain
        tags = np.array([tag.position_m for tag in site.tags])
        offsets = tags[:, None] - np.array([core.position_m for core in site.cores])
        e = steering_vectors(offsets, np.array([core.antennas for core in site.cores]))
        shape = (kappa * e[..., None] * e[..., None, :].conj() + np.eye(e.shape[-1])) / (kappa + 1)
        self.covariance = power[..., None, None] * shape

    def draw(self, rng: np.random.Generator, frames: int) -> np.ndarray:
        """ξ = g √(T/2) cos Φ with fresh fades and phases, [frames, tags, cores, antennas]."""
        down, up = self.channel.draw(rng, frames)
        phase = 2 * np.pi * rng.random((*up.shape[:-1], 1), np.float32)
        cosine = np.float32(np.sqrt(self.symbol_s / 2)) * np.cos(phase)
        return self.channel.compound(down.sum(-1), up) * cosine

    def hop(self, rng: np.random.Generator, frames: int) -> np.ndarray:
        """A random feasible allocation for each frame, int [frames, tags]."""
        cells = np.arange(frames)[:, None] * (self.core.max() + 1) + self.core
        rows = np.tile(self.training, frames)
        return allocate_random(cells.ravel(), rows, self.subchannels, rng).reshape(frames, -1)

    def sinr(
        self, xi: np.ndarray, subchannel: np.ndarray, detector: str, powers_dbm: np.ndarray
    ) -> np.ndarray:
        """SINR at each tag's own core, [powers, frames, tags], on `subchannel` [frames, tags]."""
        frames, tags, cores, antennas = xi.shape
        own = xi[:, np.arange(tags), self.core].reshape(-1, antennas)
        foreign = self.covariance * (self.core[:, None] != np.arange(cores))[..., None, None]
        on_subchannel = subchannel[:, None] == np.arange(self.subchannels)[:, None]
        outside = on_subchannel.reshape(-1, tags) @ foreign.reshape(tags, -1).view(float)
        outside = outside.view(complex).reshape(-1, antennas, antennas)

        # A correlator is one frame, subchannel and core. Those with equally many tags stack.
        correlator = (np.arange(frames)[:, None] * self.subchannels + subchannel) * cores
        correlator = (correlator + self.core).ravel()
        order = correlator.argsort(kind="stable")
        load = np.bincount(correlator)[correlator[order]]
        terms = np.empty((3, frames * tags))
        for sharing in np.unique(load):
            members = order[load == sharing].reshape(-1, sharing)
            channels = own[members].astype(complex)
            terms[:, members] = _terms(channels, outside[correlator[members[:, 0]]], detector)
        signal, interference, noise_gain = terms.reshape(3, 1, frames, tags)
        noise = self.channel.noise_density / np.array([watts(dbm) for dbm in powers_dbm])
        return signal / (interference + noise[:, None, None] * noise_gain)

    def accumulate(
        self,
        rng: np.random.Generator,
        frames: int,
        powers_dbm: np.ndarray,
        detectors: tuple[str, ...] = DETECTORS,
        allocation: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """SINR summed over frames, [detectors, powers, tags, subchannels], and the frames counted.

        Tags hop unless given an allocation. Equal seeds give equal fades in either case.
        """
        tags = len(self.core)
        sums = np.zeros((len(detectors), len(powers_dbm), tags * self.subchannels))
        counts = np.zeros(sums.shape[-1], int)
        hops = np.random.default_rng(rng.integers(2**63))
        for start in range(0, frames, _FRAMES_AT_ONCE):
            xi = self.draw(rng, min(_FRAMES_AT_ONCE, frames - start))
            used = self.hop(hops, len(xi)) if allocation is None else allocation
            used = np.broadcast_to(used, xi.shape[:2])
            pair = (np.arange(tags) * self.subchannels + used).ravel()
            counts += np.bincount(pair, minlength=len(counts))
            for by_power, detector in zip(sums, detectors, strict=True):
                for total, sinr in zip(
                    by_power, self.sinr(xi, used, detector, powers_dbm), strict=True
                ):
                    total += np.bincount(pair, sinr.ravel(), len(counts))
        return sums.reshape(*sums.shape[:2], tags, -1), counts.reshape(tags, -1)


def _terms(channels: np.ndarray, outside: np.ndarray, detector: str) -> np.ndarray:
    """Signal, interference and ‖a‖² as [3, n, tags], for channels [n, tags, antennas].

    `outside` is the other cells' summed covariance, [n, antennas, antennas].
    """
    sharing, antennas = channels.shape[1:]
    columns = channels.swapaxes(1, 2)
    combiner = channels.conj()
    # The pseudo-inverse by its normal equations, several times faster than by SVD.
    if detector == "zf" and sharing <= antennas:
        combiner = np.linalg.solve(combiner @ columns, combiner)
    elif detector == "zf":
        combiner = np.linalg.solve(columns.conj() @ channels, columns.conj()).swapaxes(1, 2)
    response = abs(combiner @ columns) ** 2
    inside = (response * (1 - np.eye(sharing))).sum(-1)
    leaked = ((combiner @ outside) * combiner.conj()).real.sum(-1)
    signal = response.diagonal(axis1=1, axis2=2)
    return np.stack([signal, inside + leaked, (abs(combiner) ** 2).sum(-1)])
