import pickle
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np

from bsn_rx.io.outputs.report.history import History
from bsn_rx.model.decision import Decision
from bsn_rx.model.observer import Observer


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []


def test_the_page_is_self_contained_and_names_stay_text(outputs, site, tmp_path):
    name = r'</td><script>alert("$\nosuch{$")</script> {{ 6 * 7 }} 温室'
    field = {"name": "t", "type": "int32", "scale": 0.01, "unit": "<b>"}
    described = site(cores=2, names=[name], core_name=name, payload=[field])
    with outputs(described, report=tmp_path / "r.html") as run:
        run.frame(tags=2, lost=[1])
        run.decide(Decision(0, 0.0, "reallocate", f"{name} fell", {1: (0, 4)}))
        run.frame()
        run.end()
    page = Page(tmp_path / "r.html")
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 4
    assert not page.elements & {"script", "b", "link"}
    assert page.texts.count(name) == 3
    assert f"{name} fell" in page.texts and "1:\xa00→4" in page.texts
    first = page.texts.index(name)
    assert page.texts[first - 1 : first + 7] == [
        "1", name, "1", "21.11 <b>", "50.0%", "0", "1", "10.0"
    ]  # fmt: skip


def test_a_run_without_frames_or_positions_still_gets_its_page(outputs, site, tmp_path):
    with outputs(site(positions=False), report=tmp_path / "r.html") as run:
        run.end()
    page = Page(tmp_path / "r.html")
    assert not page.links
    assert any("gives no positions" in text for text in page.texts)


def test_history_keeps_its_size_and_still_places_an_outage(outputs, site):
    history, observer, sizes = History(cores=2), Observer(), []
    observer.on_frame = history.add_frame
    with outputs(site(2, cores=2)) as run:
        run.observers = [observer]
        for frame in range(3000):
            run.frame(lost=[2] if 1024 <= frame < 1536 else [])
            history.add_decision(Decision(frame, 0.0, ("keep", "reallocate")[frame % 2], ""))
            if frame in (999, 2999):
                sizes.append(len(pickle.dumps(history)))
    assert sizes[1] == sizes[0]
    assert history.expected.sum(axis=0).tolist() == [3000, 3000]
    assert history.reallocated.sum() == 1500
    failing = np.flatnonzero(history.delivered[: history.bins, 1] == 0)
    edges_s = history.bin_start_s[[failing[0], failing[-1] + 1]]
    assert np.allclose(edges_s, [1024 * 0.012, 1536 * 0.012])


def test_symbols_follow_a_tag_whose_row_changes(outputs, site):
    history, reports, observer = History(cores=1), [], Observer()
    observer.on_frame = reports.append
    with outputs(site(2)) as run:
        run.observers = [observer]
        run.frame()
    for ids in ([7, 9], [9, 4]):
        symbols = np.outer(ids, np.ones(96)).astype(np.complex64)
        tags = replace(reports[0].tags, ids=np.array(ids))
        history.add_frame(replace(reports[0], tags=tags, symbols=symbols))
    assert [set(history.symbols(tag)) for tag in (4, 7, 9, 5)] == [{4}, {7}, {9}, set()]


def test_the_page_stays_small_with_20_000_tags(outputs, site, tmp_path):
    with outputs(site(20_000), report=tmp_path / "r.html", readings=tmp_path / "r.jsonl") as run:
        run.frame()
        run.end()
    assert (tmp_path / "r.html").stat().st_size < 1e6
