import gc

from bsn_rx.lab.rehearsal import warm_up
from bsn_rx.lab.sim.layout import paper_site


def test_a_live_run_collects_garbage_in_small_steps_however_the_command_started():
    usual = gc.get_threshold()
    gc.set_threshold(30_000)
    try:
        warm_up(paper_site(1, 4))
        assert gc.get_threshold()[0] <= 1_000
    finally:
        gc.set_threshold(*usual)
