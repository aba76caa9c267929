"""Tags' oscillators: crystals, or RC timers as loose as the site's `clock_ppm` allows."""

from dataclasses import dataclass

import numpy as np

from bsn_rx.lab.sim.streams import Purpose, Streams
from bsn_rx.model.link import CRYSTAL_PPM, LATEST_START_SYMBOLS
from bsn_rx.model.site.model import Site

_CRYSTAL_ERROR_PPM = 30.0
# The worst that the air interface allows an RC timer.
_WANDER_SHARE = 0.03
_DRIFT_PPM = 100.0
_DUTY_ERROR = 0.05


@dataclass(frozen=True, slots=True)
class Clock:
    """A tag's clock during one packet, as `Bursts` describes it."""

    error: float
    drift: float
    duty: float
    late_symbols: float


class Clocks:
    """`errors` [tags] is what each clock wanders around; 1e-6 is 1 ppm fast."""

    def __init__(self, site: Site, shares: np.ndarray, streams: Streams) -> None:
        """`shares` [tags], from -1 to 1, places each clock within the spread."""
        settings, tolerance = site.simulation, site.link.clock_ppm
        loose = tolerance > CRYSTAL_PPM

        def setting(given: float | None, of_rc_timer: float) -> float:
            return of_rc_timer * loose if given is None else given

        spread = settings.clock_error_ppm
        if spread is None:
            spread = tolerance if loose else min(tolerance, _CRYSTAL_ERROR_PPM)
        self._drift = setting(settings.clock_drift_ppm, min(_DRIFT_PPM, spread)) * 1e-6
        self._late_symbols = setting(settings.late_start_symbols, LATEST_START_SYMBOLS)
        self._start_error = settings.start_error_symbols
        wander = setting(settings.clock_wander_ppm, _WANDER_SHARE * spread) * 1e-6
        self.errors = shares * spread * 1e-6
        limit = max(0.0, spread * 1e-6 - self._drift / 2)
        self._lowest = np.clip(self.errors - wander, -limit, limit)
        self._highest = np.clip(self.errors + wander, -limit, limit)
        fixed = {tag.id: tag.clock_error_ppm for tag in settings.tags}
        for row, tag in enumerate(site.tags):
            if (ppm := fixed.get(tag.id)) is not None:
                self.errors[row] = self._lowest[row] = self._highest[row] = ppm * 1e-6
        unevenness = streams.constant(Purpose.CLOCKS).uniform(-1, 1, len(shares))
        self._duties = 0.5 + setting(settings.duty_error, _DUTY_ERROR) * unevenness

    def draw(self, rows: np.ndarray, jitter: np.ndarray, rng: np.random.Generator) -> list[Clock]:
        """For packets of the tags in `rows`. `jitter`, from -1 to 1, scales the start error."""
        wander, drift, delay = rng.random((3, len(rows)))
        longest_delay = max(0.0, self._late_symbols - self._start_error)
        columns = (
            self._lowest[rows] + wander * (self._highest[rows] - self._lowest[rows]),
            self._drift * (2 * drift - 1),
            self._duties[rows],
            self._start_error * jitter + longest_delay * delay,
        )
        return [Clock(*values) for values in np.transpose(columns).tolist()]
