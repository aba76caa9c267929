import sys
from datetime import date
from html.parser import HTMLParser
from itertools import combinations

import pytest

from bsn_rx import __version__
from bsn_rx.io.outputs.report import plots
from tests.io.outputs.staging import Stage, staged_site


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

    def after(self, text, count):
        return self.texts[self.texts.index(text) + 1 :][:count]


@pytest.fixture
def reported(outputs, tmp_path):
    """Plays a story on a site, and gives its report."""

    def report(site, story, inputs=()):
        path, stage = tmp_path / "r.html", Stage(site)
        with outputs(site, inputs, report=path, readings=tmp_path / "r.jsonl") as run:
            stage.observers += run.observers
            story(stage)
        return Page(path)

    return report


def test_the_page_tells_the_story_and_names_stay_text(reported):
    name = r'</td><script>alert("$\nosuch{$")</script> {{ 6 * 7 }} 温室'

    def story(stage):
        stage.play(0.3)
        stage.jammed = 3
        stage.play(0.3)
        stage.move({4: 0, 12: 1}, f"{name} fell")
        stage.play(0.3)
        stage.end()

    page = reported(staged_site(cores=2, names=[name], unit="<b>"), story)
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 4
    assert not page.elements & {"script", "b", "link"}
    assert page.after(name, 6) == ["1", "1.0 <b>", "100.0%", "25.0", "0", "0"]
    assert f"{name} fell" in page.texts and "4:\xa03→0, 12:\xa03→1" in page.texts
    assert page.after("left subchannel 3", 3) == ["2", "-5.0", "25.0"]
    assert page.after("Recommended plan", 1) == ["Leave every tag where it is."]


def test_a_replay_shows_its_plan_and_what_made_it(reported, tmp_path, monkeypatch):
    def story(stage):
        stage.play(0.02)
        stage.end(recommended={2: 6})

    inputs = [tmp_path / "site.toml", tmp_path / "one.cs16", tmp_path / "\udcff.cs16"]
    monkeypatch.setattr(sys, "argv", ["/bin/bsn", "replay", "a b", "--mqtt=mqtt://me:p@ss@hub/x"])
    days = {str(date.today())}
    page = reported(staged_site(3), story, inputs)
    assert page.after("Recommended plan", 2) == [
        "Move 1 of the 3 tags (tag: subchannels).", "2:\xa01→6"
    ]  # fmt: skip
    assert page.after("Version", 1) == [f"bsn-rx {__version__}"]
    assert page.after("Started", 1)[0][:10] in days | {str(date.today())}
    assert page.after("Command", 6) == [
        "bsn replay 'a b' --mqtt=mqtt://hub/x", "Site", str(inputs[0]),
        "Recordings", str(inputs[1]), str(tmp_path / "?.cs16"),
    ]  # fmt: skip


def test_a_run_without_frames_or_positions_still_gets_its_page(outputs, site, tmp_path):
    with outputs(site(positions=False), report=tmp_path / "r.html") as run:
        run.end()
    page = Page(tmp_path / "r.html")
    assert not page.links
    assert any("gives no positions" in text for text in page.texts)


def test_the_page_stays_small_with_20_000_tags(reported, tmp_path):
    def story(stage):
        stage.play(0.5)
        stage.end(recommended=dict.fromkeys(range(1, 20_001), 0))

    reported(staged_site(20_000, interval_s=12), story)
    assert (tmp_path / "r.html").stat().st_size < 1e6


def test_labels_on_a_crowded_map_do_not_overlap():
    stage = Stage(staged_site(150, cores=3))
    figure = plots.site_map(stage.site, stage.tally.totals)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) > 140
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
