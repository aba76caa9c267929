import re
import socket
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bsn_rx.model.decision import Decision
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.streams import Health


def scrape(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", "/metrics")
    text = connection.getresponse().read().decode()
    connection.close()
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_metrics_follow_the_run_on_loopback(outputs, site, caplog):
    name = 'a"b\n}'
    field = {"name": "t", "type": "int32", "scale": 0.01, "unit": "°C"}
    with outputs(site(2, cores=2, names=[name], payload=[field]), metrics="0") as run:
        port = int(re.search(r"http://127\.0\.0\.1:(\d+)/metrics", caplog.text)[1])
        assert scrape(port)["bsn_frames_total",] == 0
        run.frame()
        run.frame(lost=[1], health={1: Health(cfo_hz=-12.5, overflows=3)})
        run.decide(Decision(1, 0.0, "reallocate", "on request"))
        expected = {
            ("bsn_frames_total",): 2,
            ("bsn_readings_total",): 3,
            ("bsn_sent",): 4,
            ("bsn_tag_overdue", name, "1"): 0,
            ("bsn_reallocations_total",): 1,
            ("bsn_core_up", "1"): 1,
            ("bsn_core_up", "2"): 0,
            ("bsn_core_cfo_hz", "1"): -12.5,
            ("bsn_core_overflows_total", "1"): 3,
            ("bsn_tag_expected_total", name, "1"): 2,
            ("bsn_tag_delivered_total", name, "1"): 1,
            ("bsn_tag_sinr_db", name, "1"): 10,
            ("bsn_tag_subchannel", "", "2"): 1,
            ("bsn_tag_value", "t", name, "1", "°C"): 21.11,
        }
        samples = scrape(port)
    assert {key: samples[key] for key in expected} == pytest.approx(expected)


def test_a_port_in_use_fails_before_the_run(outputs):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(BsnError, match=r"--metrics on 127\.0\.0\.1.*in use"),
        outputs(metrics=str(taken.getsockname()[1])),
    ):
        pass


@pytest.mark.parametrize("address", ["", "localhost", "70000", "-1"])
def test_a_malformed_address_is_refused(outputs, address):
    with pytest.raises(InputError, match="--metrics takes"), outputs(metrics=address):
        pass
