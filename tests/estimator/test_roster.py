"""Following tags from the site file, the commands and their packets."""

import numpy as np
import pytest

from bsn_rx.estimator.roster import Roster, known_symbols
from bsn_rx.lab.sim.layout import DEFAULT_LINK
from bsn_rx.model import packet
from bsn_rx.model.downlink import Assign, Message, Placement
from bsn_rx.model.site.control import Control
from bsn_rx.model.site.receiver import ListedTag, ReceiverSite, ReceivingCore

STEADY, SLEEPING = ListedTag(1, 7, 2, 3, None), ListedTag(2, 7, 2, 3, 60.0)


def roster_of(*tags, control=None, **link):
    cores = ReceivingCore(7, 4), ReceivingCore(9, 4)
    link = DEFAULT_LINK.model_copy(update=link)
    return Roster(ReceiverSite(link, cores, tags, control or Control()), {})


def place(roster, tag):
    return [int(column[0]) for column in roster.places(np.array([tag]))]


def test_known_symbols_are_those_of_the_packet():
    both = known_symbols(np.array([17, 65535]), np.array([5, -1]), 8)
    assert (both == [packet.known_symbols(17, 5, 8), packet.known_symbols(65535, None, 8)]).all()


def test_only_placed_tags_that_answer_every_frame_are_expected():
    roster = roster_of(STEADY, SLEEPING, ListedTag(3, None, None, None, None))
    assert roster.expected(0).ids.tolist() == [1]
    assert "tag 3 was found at core 9" in roster.sighted(3, 1, 4, 5, 0)
    assert not roster.sighted(2, 0, 2, 3, 0)
    assert roster.expected(1).ids.tolist() == [1, 3]
    assert place(roster, 3) == [1, 4, 5]
    assert not len(roster_of(STEADY, timing="free").expected(0).ids)


def test_a_stray_training_row_is_not_believed_until_it_repeats():
    roster = roster_of(STEADY)
    assert not any(roster.sighted(1, 0, row, 3, 0) for row in (6, 2, 6, 5, 6, 2))
    notices = [roster.sighted(1, 0, 6, 3, 0) for _ in range(3)]
    assert list(map(bool, notices)) == [False, True, False]
    assert place(roster, 1) == [0, 6, 3]


def test_a_missed_command_shows_in_the_next_packet():
    roster = roster_of(STEADY)
    roster.obey(Message(4, (Assign(5, (Placement(1, 6, 0),)),)))
    assert [roster.expected(slot).subchannels[0] for slot in (4, 5)] == [3, 6]
    assert "it was expected on subchannel 6, row 0" in roster.sighted(1, 0, 2, 3, 5)
    assert place(roster, 1) == [0, 2, 3]


def test_a_tag_changes_cell_only_when_another_core_keeps_hearing_it_best():
    roster = roster_of(SLEEPING)
    assert not any(roster.sighted(2, core, 2, 3, 0) for core in [1, 1, 1, 0] * 10)
    notices = [roster.sighted(2, 1, 2, 3, 0) for _ in range(10)]
    assert list(filter(None, notices)) == ["tag 2 has moved from core 7 to core 9"]
    assert place(roster, 2) == [1, 2, 3]


def test_thousands_of_discoveries_take_a_few_lines_that_count_them_all():
    roster = roster_of(interval_s=60.0)
    lines = [roster.sighted(tag, 0, 0, 0, tag) for tag in range(1, 3001)] + [roster.digest(10_000)]
    lines = list(filter(None, lines))
    assert len(lines) < 30
    assert sum(1 if line.startswith("tag") else int(line.split()[0]) for line in lines) == 3000


def wait(roster, seconds):
    for slot in range(round(seconds / DEFAULT_LINK.slot_s)):
        roster.expected(slot)


@pytest.mark.parametrize("interval_s", [None, 0.5])
def test_one_packet_makes_no_lasting_tag_and_two_last_until_the_silence_is_long(interval_s):
    roster = roster_of(STEADY, control=Control(forget_after_s=30), interval_s=interval_s)
    for tag in 50, 60, 60:
        roster.sighted(tag, 1, 4, tag // 10, 0)
    wait(roster, 10)
    assert roster.ids.tolist() == [1, 60]
    assert place(roster, 60) == [1, 4, 6]
    assert roster.expected(0).ids.tolist() == ([1] if interval_s else [1, 60])
    wait(roster, 25)
    assert roster.ids.tolist() == roster.expected(0).ids.tolist() == [1]
    assert "not in the site file" in roster.sighted(60, 0, 1, 1, 0)


def test_the_digest_does_not_wait_for_a_slot_count_that_has_jumped_back():
    roster = roster_of(interval_s=60.0)
    for tag in range(1, 101):
        roster.sighted(tag, 0, 0, 0, 1_000_000)
    assert "more tags found" in roster.digest(0)
