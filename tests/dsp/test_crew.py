import threading

import pytest

from bsn_rx.dsp.crew import Crew


@pytest.mark.parametrize("size", [1, 3])
def test_members_work_at_once_and_results_keep_their_order(size):
    together = threading.Barrier(size, timeout=30)

    def square(number):
        together.wait()
        return number * number

    assert Crew(size).map(square, range(9)) == [number * number for number in range(9)]


def test_a_helpers_error_reaches_the_caller():
    together, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def fail_in_helper(_):
        together.wait()
        assert threading.current_thread() is caller, "from the helper"

    with pytest.raises(AssertionError, match="from the helper"):
        Crew(2).map(fail_in_helper, range(2))
