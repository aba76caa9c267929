"""The live page's server, its JSON and its verdict. `test_browser` has the page itself."""

import json
import logging
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

from bsn_rx.io.outputs.web import pace
from bsn_rx.lab.sim.air import Air
from bsn_rx.lab.simulate import simulate
from bsn_rx.model.errors import BsnError, InputError
from bsn_rx.model.observer import Observer
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.streams import Health
from tests.io.outputs.staging import Stage, staged_site


def request(page, path, method="GET", **headers):
    with closing(HTTPConnection(urlsplit(page.url).netloc, timeout=30)) as connection:
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path, headers=named)
        response = connection.getresponse()
        return response.status, response.read()


def ask(page, view, status=200):
    got, body = request(page, f"/api/{view}")
    assert got == status, body
    return json.loads(body)


def verdict(page):
    status = ask(page, "status")
    return status["state"], " ".join(status["findings"])


@pytest.fixture
def served():
    with ExitStack() as stack:

        def serve(*arguments, **link):
            stage = Stage(staged_site(*arguments, **link))
            return stage, stack.enter_context(closing(stage.serve()))

        yield serve


def test_the_verdict_follows_an_interferer(served):
    stage, page = served()
    assert verdict(page) == ("waiting", "")
    stage.play(2)
    assert verdict(page) == ("working", "")
    stage.jammed = 3
    stage.play(4)
    state, words = verdict(page)
    assert state == "degraded"
    assert "87.5% of the latest" in words and "Tags 4, 12: overdue" in words
    assert "subchannel 3 is 50 dB above" in words and "carries 2 tags" in words
    stage.move({4: 0, 12: 1})
    stage.play(4)
    assert verdict(page) == (
        "working",
        "Interference on subchannel 3 is 50 dB above the noise of the others. No tag uses it now.",
    )


@pytest.mark.parametrize(
    ("fault", "state", "said"),
    [
        ({"framed": False, "carrier": False}, "failing", "Cores 1, 2: no carrier stands out"),
        ({"framed": False}, "failing", "Cores 1, 2: a signal is there, but no frames"),
        ({"mute": [1, 2, 3, 4]}, "failing", "No packet has passed its check for"),
        ({"health": {1: Health()}}, "degraded", "Core 2: nothing is arriving"),
        ({"health": {1: Health(clipped_fraction=0.1), 2: Health()}}, "degraded", "Core 1: the sam"),
    ],
)
@pytest.mark.parametrize("after_s", [0, 1])
def test_the_verdict_names_a_fault_and_no_other(served, fault, state, said, after_s):
    stage, page = served(4, 2)
    stage.play(after_s)
    vars(stage).update(fault)
    stage.play(4)
    status = ask(page, "status")
    assert status["state"] == state
    assert status["findings"][0].startswith(said)
    assert not any(finding.startswith("Core") for finding in status["findings"][1:])


def test_drops_are_a_fault_only_while_they_last(served):
    stage, page = served(1)
    stage.health[1] = Health(overflows=1)
    stage.play(1)
    assert verdict(page) == ("degraded", "Core 1: samples or frames are being dropped.")
    stage.play(3)
    assert verdict(page) == ("working", "")


def test_sleeping_tags_are_given_their_time_but_a_silent_radio_is_not(served):
    stage, page = served(1, interval_s=12, timing="free")
    stage.play(6)
    assert verdict(page) == ("waiting", "")
    stage.play(12)
    assert verdict(page) == ("working", "")
    page.active_at -= 10
    assert verdict(page) == ("failing", "Nothing has reached the decoder for 10 s.")


def test_warnings_in_the_log_reach_the_page(served):
    _, page = served()
    for level in logging.INFO, logging.WARNING:
        logging.getLogger("bsn_rx.radio").log(level, "at level %d", level)
    assert [line["text"] for line in ask(page, "status")["warnings"]] == ["at level 30"]


def test_tags_sort_filter_and_come_in_pages(served):
    stage, page = served(120, names=["pond", "Barn", "apple barn"])
    stage.mute = [7]
    stage.play(1.5)

    def ids(query):
        return [tag["id"] for tag in ask(page, f"tags?{query}")["tags"]]

    assert ids("") == list(range(1, 51))
    assert ids("offset=118") == [119, 120]
    assert ids("sort=-value&limit=2") == ids("sort=clock_ppm&limit=2") == [120, 119]
    assert ids("sort=value&offset=119") == ids("sort=-value&offset=119") == [7]
    assert ids("sort=delivery&limit=1") == ids("only=overdue") == ids("only=unheard") == [7]
    assert ids("sort=name&limit=4") == [3, 2, 1, 4]
    assert ids("find=BARN") == [2, 3] and ids("find=119") == [119] and ids("find=zebra") == []
    assert ask(page, "map")["grades"][5:8] == [0, 2, 0]
    tag = ask(page, "tag?id=3")
    assert tag["values"] == {"temperature": 3.0} and tag["delivery"] == 1 and tag["sinr_db"] == 25
    assert set(tag["trace"]["fields"][0]["values"]) == {3.0}
    assert set(tag["constellation"]["i"]) == {-1, 1}


@pytest.mark.parametrize("seconds", [0, 1])
@pytest.mark.parametrize(
    "link",
    [{}, {"packet": "gen2-miller2", "timing": "free", "subcarriers": [1], "symbol_s": 1e-5}],
)
def test_every_view_answers_for_any_site_at_any_time(served, link, seconds):
    stage, page = served(1, **link)
    stage.play(seconds)
    for view in "status", "site", "timeline", "spectrum?core=1", "tags", "tag?id=1", "map":
        assert ask(page, view)
    assert ask(page, "site")["counts_sent"] == (not link)


def test_bad_requests_are_told_why(served):
    _, page = served()
    for view, said in {
        "tags?sort=colour": "`sort` is one of id",
        "tags?limit=-1": "`limit` must be a whole number",
        "tags?only=some": "`only` is one of",
        "tag?id=99": "tag 99 is not listed",
        "tag": "`id` must be",
        "timeline?core=9": "no receiving core 9",
    }.items():
        assert said in ask(page, view, 400)["error"]
    assert "status" in ask(page, "nothing", 404)["error"]


def test_only_the_page_itself_may_read_and_nobody_may_write(served):
    _, page = served()
    here = urlsplit(page.url)
    assert here.hostname == "127.0.0.1"
    for path, headers, status in (
        ("/api/status", {"Host": f"localhost:{here.port}"}, 200),
        ("/api/status", {"Origin": f"http://{here.netloc}", "Sec_Fetch_Site": "same-origin"}, 200),
        ("/", {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "document"}, 200),
        ("/api/status", {"Host": f"other.example:{here.port}"}, 403),
        ("/", {"Host": "other.example"}, 403),
        ("/api/status", {"Origin": "http://other.example"}, 403),
        ("/api/status", {"Origin": "null"}, 403),
        ("/api/status", {"Sec_Fetch_Site": "same-site"}, 403),
        ("/", {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "iframe"}, 403),
        ("/../server.py", {}, 403),
    ):
        assert request(page, path, **headers)[0] == status, (path, headers)
    assert request(page, "/api/status", "POST")[0] == 405


def test_a_bad_or_busy_address_is_refused_in_words(served):
    stage, page = served()
    with pytest.raises(InputError, match="--web takes a port"):
        stage.serve("web")
    with pytest.raises(BsnError, match=r"cannot serve --web .* name another port"):
        stage.serve(str(urlsplit(page.url).port))


def test_a_browser_that_stops_reading_holds_up_nothing():
    stage = Stage(staged_site())
    page = stage.serve()
    here = urlsplit(page.url)
    with socket.create_connection((here.hostname, here.port)) as stalled, closing(page):
        stalled.sendall(b"GET /bokeh.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 50)
        stalled.recv(1)
        stage.play(1)
        assert ask(page, "status")["frames"] == stage.frames
        stage.end()


def test_a_held_page_outlives_its_run():
    stage, stop = Stage(staged_site()), threading.Event()
    page = stage.serve(hold_until=stop)
    stage.play(0.1)
    stage.end()
    closer = threading.Thread(target=page.close)
    closer.start()
    try:
        time.sleep(0.2)
        assert ask(page, "status")["ended"]
    finally:
        stop.set()
        closer.join()
    with pytest.raises(ConnectionError):
        request(page, "/")


@pytest.mark.parametrize("framed", [True, False])
def test_pacing_waits_out_air_time_but_does_not_hurry_after_a_stall(monkeypatch, framed):
    class Clock:
        now_s = 0.0

        def monotonic(self):
            return self.now_s

        def wait(self, seconds):
            self.now_s += seconds

    clock, stage = Clock(), Stage(staged_site(1))
    monkeypatch.setattr(pace, "time", clock)
    stage.framed = framed
    stage.watch(pace.Pace(clock))
    stage.play(2)
    assert clock.now_s == pytest.approx(2, abs=0.25)
    clock.wait(60)
    stage.play(2)
    assert clock.now_s == pytest.approx(64, abs=0.45)


def test_a_paced_simulation_serves_its_page_and_reads_as_it_does_unwatched(tmp_path):
    site = staged_site(3)
    (tmp_path / "site.toml").write_text(dump_site(site), "utf-8")
    command = [sys.executable, "-m", "bsn_rx", "simulate", "site.toml", "--frames", "1000000"]
    command += ["--web", "0", "--realtime", "--readings", "r.jsonl"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        try:
            page = SimpleNamespace(url=next(x for x in run.stderr if "http" in x).split()[-1])
            while (status := ask(page, "status"))["air_time_s"] < 1:
                time.sleep(0.2)
            spectrum = ask(page, "spectrum")
        finally:
            run.terminate()
            log = run.stderr.read()
    assert run.returncode == 0, log
    assert (status["state"], status["tags_heard"], status["redraw_s"]) == ("working", 3, 1)
    assert np.argmax(spectrum["latest_dbfs"]) == 256
    watched = [json.loads(line) for line in (tmp_path / "r.jsonl").read_text().splitlines()]
    unwatched, collector = [], Observer()
    collector.on_frame = lambda report: unwatched.extend(report.readings)
    simulate(Air(site, 0), 60, [collector])
    assert [(r["tag"], r["subchannel"], r["payload"]) for r in watched[: len(unwatched)]] == [
        (r.tag, r.subchannel, r.payload.hex()) for r in unwatched
    ]


@pytest.mark.parametrize(
    ("paced", "piped", "span_s"), [(True, False, 60), (False, True, 60), (False, False, 480)]
)
def test_only_a_run_at_full_speed_shows_more_air_in_longer_steps(paced, piped, span_s):
    stage = Stage(staged_site(2, symbol_s=0.001))
    with closing(stage.serve(paced=paced)) as page:
        stage.play(1)
        if not piped:
            page.on_progress(0.1)
        stage.play(1.3 * span_s)
        edges_s, trace = ask(page, "timeline")["edges_s"], ask(page, "tag?id=2")["trace"]
        assert verdict(page) == ("working", "")
        assert ask(page, "status")["redraw_s"] == (1 if paced or piped else 5)
    assert edges_s[-1] == pytest.approx(stage.time_s, abs=span_s / 100)
    assert edges_s[-1] - edges_s[0] == pytest.approx(span_s, rel=0.1)
    assert trace["time_s"] == edges_s[1:] and set(trace["fields"][0]["values"]) == {2.0}


@pytest.mark.parametrize("link", [{}, {"interval_s": 0.96}])
def test_a_run_at_full_speed_still_shows_each_loss_and_each_sleeping_tag(link):
    stage = Stage(staged_site(8, **link))
    with closing(stage.serve(paced=False)) as page:
        page.on_progress(0.0)
        stage.play(40)
        stage.jammed = 3
        stage.play(12)
        timeline = page.timeline()
        assert "Interference on subchannel 3" in verdict(page)[1]
        stage.end()
    assert not timeline.absent.any()
    assert timeline.sinr_db[-1] == pytest.approx([25, 25, 25, -5, 25, 25, 25, 25])
    # A step holds only four of a sleeping tag's packets, so one more or less shows.
    assert timeline.delivery[-1] == pytest.approx(7 / 8, abs=0.05 if link else 0.002)
    assert page.timeline().delivered.sum() == pytest.approx(stage.tally.totals.readings, rel=0.002)
