import os
import signal
import subprocess
import sys
import time

import pytest

from bsn_rx.pipeline.live.planner import PlannerProcess

ORPHANER = """
import os, signal
from bsn_rx.pipeline.live.planner import PlannerProcess
planner = PlannerProcess()
print(planner.submit(os.getpid).result(), flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_jobs_run_in_a_process_that_is_replaced_if_it_dies(caplog):
    with PlannerProcess() as planner:
        first = planner.submit(os.getpid).result()
        assert first != os.getpid()
        os.kill(first, signal.SIGINT)
        assert planner.submit(os.getpid).result() == first
        under_way = planner.submit(time.sleep, 0.5)
        os.kill(first, signal.SIGKILL)
        under_way.result()
        assert "ended with status -9" in caplog.text
        assert planner.submit(os.getpid).result() not in (first, os.getpid())
        with pytest.raises(ValueError, match="many"):
            planner.submit(int, "many").result()


def test_closing_abandons_a_plan(caplog):
    with PlannerProcess() as planner:
        endless = planner.submit(signal.pause)
    assert endless.done() and not caplog.text


def test_the_process_ends_with_a_parent_that_is_killed():
    done = subprocess.run([sys.executable, "-c", ORPHANER], capture_output=True, timeout=120)
    state, deadline = ["ps", "-o", "stat=", "-p", str(int(done.stdout))], time.monotonic() + 30
    while subprocess.run(state, capture_output=True, text=True).stdout.strip()[:1] not in ("", "Z"):
        assert time.monotonic() < deadline
        time.sleep(0.05)
