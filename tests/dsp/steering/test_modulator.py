"""Messages across the wrap of the slot number."""

import pytest

from bsn_rx.dsp.steering.modulator import Modulator
from bsn_rx.dsp.steering.timing import SlotGrid
from bsn_rx.model.downlink import SLOT_MODULUS, Assign, Message, Placement
from tests.waveform import LINK

SLOT = 4 * LINK.slot_symbols  # samples


def order(slot):
    return Message(slot % SLOT_MODULUS, (Assign(slot % SLOT_MODULUS, (Placement(1, 2, 3),)),))


def slots_without_a_frame(modulator, until):
    modulator.frames.clear()
    first = modulator.slot + 1
    modulator.take((until - first + 1) * SLOT)
    framed = {modulator.grid.slot_at(start + 1) for start in modulator.frames}
    return [slot for slot in range(first, until) if slot not in framed]


@pytest.mark.parametrize("was_on", [True, False])
def test_a_core_that_locks_again_a_wrap_later_sends_no_old_command(was_on):
    modulator = Modulator(LINK, SlotGrid(0, 0.0, SLOT), rank=1)
    if was_on:
        modulator.switch_on()
    modulator.schedule(order(20))
    assert bool(slots_without_a_frame(modulator, 30) == [19]) == was_on
    modulator.switch_off()
    for _ in range(SLOT_MODULUS // 256):
        modulator.take(256 * SLOT - 20 * SLOT * (modulator.made < 256 * SLOT))
    modulator.switch_on()
    assert SLOT_MODULUS < modulator.slot < SLOT_MODULUS + 15
    assert slots_without_a_frame(modulator, SLOT_MODULUS + 30) == []


def test_a_new_leaders_count_does_not_bring_back_a_command_that_went_out():
    modulator = Modulator(LINK, SlotGrid(0, 0.0, SLOT), rank=1)
    modulator.switch_on()
    modulator.schedule(order(20))
    modulator.take(30 * SLOT)
    modulator.switch_off()
    modulator.grid = SlotGrid(5, modulator.made, SLOT)
    modulator.switch_on()
    assert slots_without_a_frame(modulator, 30) == []


@pytest.mark.parametrize("slot", [SLOT_MODULUS - 1, SLOT_MODULUS, SLOT_MODULUS + 1])
def test_a_command_that_came_while_off_goes_out_across_the_wrap(slot):
    modulator = Modulator(LINK, SlotGrid(SLOT_MODULUS - 12, 0.0, SLOT), rank=1)
    modulator.schedule(order(slot))
    modulator.take(3 * SLOT)
    modulator.switch_on()
    assert slots_without_a_frame(modulator, SLOT_MODULUS + 9)[-1] == slot - 1
