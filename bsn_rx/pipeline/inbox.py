"""The estimator's end of a lossless link."""

from bsn_rx.io.wire.codec import End
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.model.errors import BsnError
from bsn_rx.model.site.model import Site
from bsn_rx.model.streams import CoreFrame, Progress
from bsn_rx.pipeline.frontends import Receiver

_WAIT_S = 0.002


class Inbox:
    def __init__(self, endpoint: str, site: Site, session: Receiver) -> None:
        self._link, self._session = EstimatorLink(endpoint, site), session
        self.endpoint = self._link.endpoint
        self.running = len(site.receivers)
        # About two frames from each core, so that the caller can refill its sources in time.
        self._batch = 2 * len(site.receivers) + 2

    def deliver(self, wait: bool = True) -> bool:
        """Pass what has come to the session, perhaps after a moment's wait. False if nothing."""
        delivered = False
        for _ in range(self._batch):
            record = self._link.receive(_WAIT_S if wait and not delivered else 0)
            if record is None:
                break
            delivered = True
            if isinstance(record, End):
                self.running -= 1
                self._session.set_absent(record.core)
            elif isinstance(record, CoreFrame | Progress):
                self._session.add(record)
        if self._link.losses:
            raise BsnError(f"the estimator refused its own cores' {', '.join(self._link.losses)}")
        return delivered

    def close(self) -> None:
        self._link.close()
