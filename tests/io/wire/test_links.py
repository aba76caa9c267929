import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import zmq

from bsn_rx.io.wire import codec
from bsn_rx.io.wire.core_link import CoreLink
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.io.wire.sockets import QUEUE_RECORDS
from bsn_rx.model.errors import BsnError
from bsn_rx.model.streams import Health, Progress

LOOPBACK = "tcp://127.0.0.1:*"
PATIENCE_S = 60


@pytest.fixture(params=["inproc", "tcp"])
def estimator(request, site):
    endpoint = LOOPBACK if request.param == "tcp" else f"inproc://{uuid.uuid4()}"
    with closing(EstimatorLink(endpoint, site)) as link:
        yield link


def test_lossless_links_deliver_everything_in_order_to_a_late_reader(estimator, frame):
    count = 10 * QUEUE_RECORDS

    def stream(core):
        with closing(CoreLink(estimator.endpoint, core, lossless=True)) as link:
            return all(link.send(frame(n, core)) for n in range(count)) and link.finish()

    with ThreadPoolExecutor() as pool:
        acknowledged = pool.map(stream, (1, 7))
        time.sleep(0.2)
        got, ended = {1: [], 7: []}, 0
        while ended < 2:
            record = estimator.receive(PATIENCE_S)
            if isinstance(record, codec.End):
                ended += 1
            else:
                got[record.core].append(record.frame)
        estimator.close()
        assert list(acknowledged) == [True, True]
    assert got == {1: list(range(count)), 7: list(range(count))}


def test_closing_releases_a_blocked_sender(estimator, frame):
    link, record = CoreLink(estimator.endpoint, 1, lossless=True), frame()
    with ThreadPoolExecutor() as pool:
        all_sent = pool.submit(lambda: all(link.send(record) for _ in range(100_000)))
        time.sleep(0.2)
        link.close()
        assert not all_sent.result(PATIENCE_S)
    assert not link.finish()


def test_an_end_that_nobody_takes_is_not_acknowledged(estimator):
    with closing(CoreLink(estimator.endpoint, 1, lossless=True)) as link:
        assert not link.finish(0.1)


def test_a_live_link_counts_what_a_stalled_estimator_costs(estimator, frame):
    record, sent = frame(), 5000
    with closing(CoreLink(estimator.endpoint, 1, lossless=False)) as link:
        for _ in range(sent):
            link.send(record)
        received = 0
        while not isinstance(got := estimator.receive(0.01), Progress):
            received += got is not None
            link.send(Progress(1, 0.0, Health()))
    assert 0 < got.health.queue_drops == sent - received


def test_unusable_messages_are_counted_by_cause(site, frame):
    good = codec.encode(frame(3), 0)
    with (
        closing(EstimatorLink(LOOPBACK, site)) as estimator,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as peer,
    ):
        peer.connect(estimator.endpoint)
        peer.send(b"hello")
        peer.send_multipart([good, good])
        peer.send(b"BSN\x09" + good[4:])
        peer.send(codec.encode(frame(core=2), 0))
        peer.send(codec.encode(frame(antennas=1), 0))
        peer.send(good)
        assert estimator.receive(PATIENCE_S).frame == 3
        assert estimator.losses == {
            "messages refused (malformed)": 2,
            "messages refused (of another version)": 1,
            "messages refused (of another site)": 2,
        }


def test_a_port_in_use_is_named(site):
    with closing(EstimatorLink(LOOPBACK, site)) as first, pytest.raises(BsnError, match="in use"):
        EstimatorLink(first.endpoint, site)
