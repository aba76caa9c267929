"""Turns the running counts in the cores' health into losses by cause."""

from collections import Counter

from bsn_rx.model.streams import Health

_CAUSES = {
    "overflows": "breaks in the samples",
    "damaged_frames": "frames damaged",
    "queue_drops": "frames that did not reach the estimator",
}


class HealthLosses:
    def __init__(self) -> None:
        self.losses: Counter[str] = Counter()
        self._latest: dict[int, Health] = {}

    def add(self, core: int, health: Health) -> None:
        before = self._latest.get(core, Health())
        for name, cause in _CAUSES.items():
            now, was = getattr(health, name), getattr(before, name)
            if now != was:
                # A count that fell belongs to a core that has restarted.
                self.losses[cause] += now - was if now > was else now
        self._latest[core] = health
