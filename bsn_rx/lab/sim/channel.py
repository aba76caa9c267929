"""The paper's propagation: path loss, Rician links and uniform linear arrays.

Amplitudes are in √W. Arrays lie along the x axis with half a wavelength between antennas.
"""

import numpy as np

from bsn_rx.model.decibels import amplitude_ratio, power_ratio
from bsn_rx.model.site.model import Site

LIGHT_M_PER_S = 299_792_458.0
THERMAL_NOISE_DBM_PER_HZ = -174.0
_ALL = slice(None)


def watts(dbm: float) -> float:
    return power_ratio(dbm - 30)


def path_gain(offsets_m: np.ndarray, carrier_hz: float, exponent: np.ndarray | float) -> np.ndarray:
    """σ² = (d0/d)^ν (λ/4πd0)² with d0 = 1 m, for offsets [..., 3]."""
    wavelength = LIGHT_M_PER_S / carrier_hz
    # The model fails in the near field, where it would give more than was sent.
    distance = np.maximum(np.linalg.norm(offsets_m, axis=-1), wavelength)
    return distance**-exponent * (wavelength / (4 * np.pi)) ** 2


def steering_vectors(offsets_m: np.ndarray, antennas: np.ndarray) -> np.ndarray:
    """[..., cores, most antennas] for offsets [..., cores, 3]; zero where a core has fewer."""
    cosine = offsets_m[..., 0] / np.maximum(np.linalg.norm(offsets_m, axis=-1), 1e-9)
    index = np.arange(antennas.max())
    return np.exp(1j * np.pi * cosine[..., None] * index) * (index < antennas[:, None])


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) as complex64, by Box-Muller: twice as fast as numpy's scalar ziggurat."""
    radius, angle = rng.random((2, *shape), np.float32)
    radius = np.sqrt(-np.log(1 - radius))
    angle *= np.float32(2 * np.pi)
    values = np.empty(shape, np.complex64)
    np.multiply(radius, np.cos(angle), out=values.real)
    np.multiply(radius, np.sin(angle), out=values.imag)
    return values


class Channel:
    """The links of a site in which every position and every tag's core is given.

    path_gain      [tags, cores] σ², the same both ways
    reflection     [tags] η (Γ0 − Γ1) 2/π: the subcarrier's fundamental over the incident carrier
    line_of_sight  [tags, cores] the part of each carrier at each tag that does not fade
    noise_density  N0 in W/Hz
    """

    def __init__(self, site: Site) -> None:
        settings = site.simulation
        tags = np.array([tag.position_m for tag in site.tags], float).reshape(-1, 1, 3)
        offsets = tags - np.array([core.position_m for core in site.cores])
        own = np.array([tag.core for tag in site.tags])[:, None] == [core.id for core in site.cores]
        near, far = settings.path_loss_exponent, settings.other_cell_exponent
        exponent = np.where(own, near, near if far is None else far)
        self.path_gain = path_gain(offsets, site.link.carrier_hz, exponent)

        extra_db = {tag.id: tag.gain_db for tag in settings.tags}
        extra = amplitude_ratio(np.array([extra_db.get(tag.id, 0.0) for tag in site.tags]))
        first, second = settings.reflection_coefficients
        self.reflection = extra * settings.scattering_efficiency * (first - second) * 2 / np.pi
        self.noise_density = watts(THERMAL_NOISE_DBM_PER_HZ + settings.noise_figure_db)

        kappa = power_ratio(settings.rician_db)
        direct, scattered = np.sqrt(np.array([kappa, 1]) / (kappa + 1))
        sigma = np.sqrt(self.path_gain)
        sending = np.array([core.transmit_antennas for core in site.cores])
        drive = np.sqrt([watts(core.power_dbm) for core in site.cores]) * (sending > 0)
        beam = steering_vectors(offsets, sending).sum(-1) / np.sqrt(np.maximum(sending, 1))
        self.line_of_sight = (direct * drive * sigma * beam).astype(np.complex64)
        self._down_spread = (scattered * drive * sigma).astype(np.float32)

        hearing = np.array([core.antennas for core in site.cores])
        rays = (sigma[..., None] * steering_vectors(offsets, hearing))[:, hearing > 0]
        self._up_mean = (direct * rays).astype(np.complex64)
        self._up_spread = (scattered * abs(rays)).astype(np.float32)

    @property
    def illumination_w(self) -> np.ndarray:
        """[tags] mean carrier power at each tag, when the cores' phases are random."""
        return (abs(self.line_of_sight) ** 2 + self._down_spread**2).sum(-1, dtype=float)

    def draw(
        self, rng: np.random.Generator, frames: int, tags: slice | list[int] = _ALL
    ) -> tuple[np.ndarray, np.ndarray]:
        """Independent fades, complex64.

        Returns each core's carrier at each tag, √(P/N_T) 1ᵀh^d as [frames, tags, cores], and the
        uplink h^u as [frames, tags, receivers, antennas].
        """
        down_mean, up_mean = self.line_of_sight[tags], self._up_mean[tags]
        down = complex_normal(rng, (frames, *down_mean.shape))
        up = complex_normal(rng, (frames, *up_mean.shape))
        return down_mean + self._down_spread[tags] * down, up_mean + self._up_spread[tags] * up

    def compound(self, carrier: np.ndarray, uplink: np.ndarray, tags: slice = _ALL) -> np.ndarray:
        """The paper's g, shaped like `uplink`, given the summed carrier at the tags [..., tags]."""
        return (carrier * self.reflection[tags].astype(np.float32))[..., None, None] * uplink


def carrier_paths(site: Site, rng: np.random.Generator) -> np.ndarray:
    """Each core's carrier at each antenna, [cores, receivers, antennas]. These never fade."""
    settings = site.simulation
    positions = np.array([core.position_m for core in site.cores])
    hearing = np.array([core.antennas for core in site.cores])
    offsets = positions[:, None] - positions
    exponent = settings.other_cell_exponent or settings.path_loss_exponent
    gain = path_gain(offsets, site.link.carrier_hz, exponent) * power_ratio(settings.coupling_db)
    np.fill_diagonal(gain, power_ratio(settings.leakage_db))
    sent_w = np.array([watts(core.power_dbm) * bool(core.transmit_antennas) for core in site.cores])
    rays = steering_vectors(offsets, hearing)
    rays *= np.exp(2j * np.pi * rng.random((*gain.shape, 1)))
    own = np.arange(len(gain))
    rays[own, own] *= np.exp(2j * np.pi * rng.random(rays.shape[1:]))
    return (np.sqrt(sent_w[:, None] * gain)[..., None] * rays)[:, hearing > 0].astype(np.complex64)
