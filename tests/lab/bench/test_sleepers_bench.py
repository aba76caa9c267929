from bsn_rx.lab.bench.sleepers import costs


def test_the_time_per_packet_is_that_of_a_working_estimator():
    assert all(cost.delivered > 0.98 for cost in costs((100, 1000), frames=8))
