import numpy as np

from bsn_rx.dsp.detect.crowding import Crowding
from bsn_rx.dsp.detect.scene import DECODED, empty_tags
from bsn_rx.lab.sim.layout import DEFAULT_LINK


def test_only_a_cell_whose_packets_need_a_second_pass_is_crowded_and_not_for_ever():
    tags, crowding = empty_tags(30, DEFAULT_LINK, 3, 2), Crowding(3)
    tags.core[:], tags.state[:25] = np.arange(30) // 10, DECODED
    # Half of the second cell's tags are hard to hear, and half of the third's are silent.
    tags.tried[15:20, 1] = tags.tried[25:, 1] = 0
    crowded = []
    for frame in range(40):
        crowded.append(crowding.crowded.copy())
        if frame == 20:
            tags.tried[:] = -1
        crowding.update(tags)
    first, second, third = np.transpose(crowded)
    assert not first.any() and not third.any()
    assert second[9:16].all() and not second[::8].any() and not second[33:].any()
