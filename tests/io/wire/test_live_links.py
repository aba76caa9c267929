"""Keys, receipts and restarts."""

import stat
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest
import zmq

from bsn_rx.io.wire import core_link
from bsn_rx.io.wire.codec import Command, Status
from bsn_rx.io.wire.core_link import QUEUE_DROPS, CoreLink
from bsn_rx.io.wire.estimator_link import EstimatorLink
from bsn_rx.io.wire.keys import core_keys, create_keys, estimator_keys
from bsn_rx.model.downlink import Message
from bsn_rx.model.errors import InputError
from bsn_rx.model.streams import CoreFrame, Health, Progress

LOOPBACK = "tcp://127.0.0.1:*"
HELLO = Progress(1, 0.0, Health())
COMMAND = Command(1, Message(1 << 40))


def until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result


def greet(core, estimator):
    core.receive()
    core.send(HELLO)
    return estimator.receive(0.01)


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield lambda link: stack.enter_context(closing(link))


@pytest.fixture
def ours(tmp_path, site):
    create_keys(tmp_path / "ours", site)
    return tmp_path / "ours"


@pytest.fixture
def theirs(tmp_path, site):
    create_keys(tmp_path / "theirs", site)
    return tmp_path / "theirs"


def test_the_sites_keys_carry_records_in_and_commands_out(site, ours, opened):
    estimator = opened(EstimatorLink(LOOPBACK, site, estimator_keys(ours, site)))
    core = opened(CoreLink(estimator.endpoint, 1, lossless=False, keys=core_keys(ours, 1)))
    assert until(lambda: greet(core, estimator)) == HELLO
    assert estimator.send(COMMAND)
    assert until(core.receive) == [COMMAND]


@pytest.mark.parametrize("mistake", ["no key", "wrong own key", "wrong estimator key"])
def test_a_core_with_a_wrong_key_gets_nothing_in_or_out(site, ours, theirs, opened, mistake):
    right, wrong = core_keys(ours, 1), core_keys(theirs, 1)
    keys = {
        "no key": None,
        "wrong own key": replace(wrong, peers=right.peers),
        "wrong estimator key": replace(right, peers=wrong.peers),
    }[mistake]
    estimator = opened(EstimatorLink(LOOPBACK, site, estimator_keys(ours, site)))
    core = opened(CoreLink(estimator.endpoint, 1, lossless=False, keys=keys))

    def refused():
        assert greet(core, estimator) is None
        assert not estimator.send(COMMAND) and not core.receive()
        return estimator.losses["connections refused"]

    until(refused)


def test_a_core_ignores_a_wrong_estimator_and_finds_the_right_one(
    site, ours, theirs, opened, monkeypatch
):
    monkeypatch.setattr(core_link, "_REDIAL_S", 0.5)
    right = estimator_keys(ours, site)
    other = opened(
        EstimatorLink(LOOPBACK, site, replace(estimator_keys(theirs, site), peers=right.peers))
    )
    core = opened(CoreLink(other.endpoint, 1, lossless=False, keys=core_keys(ours, 1)))
    until(lambda: greet(core, other) or other.losses["connections refused"])
    assert not other.runs and not other.send(COMMAND)
    other.close()
    estimator = opened(EstimatorLink(other.endpoint, site, right))
    assert until(lambda: greet(core, estimator)) == HELLO


def test_a_core_cannot_speak_for_another(site, ours, opened):
    estimator = opened(EstimatorLink(LOOPBACK, site, estimator_keys(ours, site)))
    core = opened(CoreLink(estimator.endpoint, 1, lossless=False, keys=core_keys(ours, 7)))
    cause = "messages refused (under another core's key)"
    assert until(lambda: greet(core, estimator) or estimator.losses[cause] > 0) is True


def test_oversized_messages_are_counted(site, opened):
    estimator = opened(EstimatorLink(LOOPBACK, site))
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger = 0
        peer.connect(estimator.endpoint)
        for size, cause in (10**5, "messages refused (oversized)"), (10**7, "connections closed"):
            peer.send(bytes(size))
            until(lambda cause=cause: estimator.receive(0.01) or estimator.losses[cause])
            assert estimator.losses[cause] == 1


def test_frames_that_go_down_with_an_estimator_are_counted(site, frame, opened):
    first = opened(EstimatorLink(LOOPBACK, site))
    core = opened(CoreLink(first.endpoint, 1, lossless=False))
    until(lambda: greet(core, first))
    assert all(core.send(frame(number)) for number in range(5))
    until(lambda: isinstance(first.receive(1), CoreFrame))
    first.close()
    second = opened(EstimatorLink(first.endpoint, site))
    until(lambda: greet(core, second))
    core.send(Status(1))
    core.send(frame(5))
    until(lambda: isinstance(second.receive(1), CoreFrame))
    assert until(lambda: core.receive() or core.losses[QUEUE_DROPS]) == 5


def test_keys_are_private_and_never_replaced(site, ours):
    before = {path: path.read_bytes() for path in ours.iterdir()}
    assert all(stat.S_IMODE(path.stat().st_mode) == 0o600 for path in before)
    assert create_keys(ours, site) == []
    assert {path: path.read_bytes() for path in ours.iterdir()} == before


@pytest.mark.parametrize("content", ["", 'public-key = "short"', f'public-key = "{"~" * 40}"'])
def test_a_damaged_key_is_named(ours, content):
    (ours / "estimator.key").write_text(content)
    with pytest.raises(InputError, match=r"estimator\.key is not a CURVE key"):
        core_keys(ours, 1)


def test_frames_that_never_get_a_receipt_are_counted_and_forgotten(site, frame, opened):
    estimator = opened(EstimatorLink("inproc://no-receipts", site))
    core = opened(CoreLink(estimator.endpoint, 1, lossless=False))
    # The frames of another site are refused, and get no receipt.
    refused = replace(frame(), vectors=None, noise=frame().noise[:1])
    for number in range(5000):
        assert core.send(replace(refused, frame=number))
        assert estimator.receive(0) is None
        # As a live core does. A socket that only sends learns late that its queue has emptied.
        assert core.receive() == []
    assert core.losses[QUEUE_DROPS] == 5000 - core_link.MOST_AWAITED
    assert not core.finish(0) and core.losses[QUEUE_DROPS] == 5000
