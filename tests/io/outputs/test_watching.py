import pytest
from rich.cells import cell_len

from bsn_rx.io.outputs import status
from bsn_rx.io.outputs.dashboard import Dashboard
from bsn_rx.model.site.payload import PayloadDecoder
from bsn_rx.model.streams import Health


def screen(run, width, height):
    tally, decoder = run.observers[0], PayloadDecoder(run.site.payload, 4)
    lines = Dashboard(run.site, decoder, tally).lines(width, height)
    return ["".join(segment.text for segment in line) for line in lines]


def test_the_table_shows_tags_and_cores(outputs, site):
    field = {"name": "t", "type": "int32", "scale": 0.01, "unit": "°C"}
    with outputs(site(2, cores=2, names=["[red]\x1b[2J"], payload=[field])) as run:
        run.frame(lost=[2])
        health = Health(3170, -6, clipped_fraction=0.02, load=0.25, damaged_frames=2)
        run.frame(lost=[1, 2], health={1: health})
        rows = [" ".join(line.split()) for line in screen(run, 100, 20)]
    assert rows[1:3] == ["1 +3170.0 -6.0 2.0% 0 2 25% clipping", "2 +0.0 0.0 0.0% 0 0 0% silent"]
    assert rows[5:] == ["1 [red] [2J 21.11 °C 1 0 10.0 50.0% 50%", "2 - 2 1 13.0 0.0% 0%"]


@pytest.mark.parametrize(("tags", "cores"), [(140, 7), (1000, 61)])
@pytest.mark.parametrize(("width", "height"), [(80, 18), (200, 44), (70, 12)])
def test_a_large_site_fits_and_shows_what_is_wrong(outputs, site, tags, cores, width, height):
    with outputs(site(tags, cores, names=["温室" * 40])) as run:
        run.frame(lost=[137], health={core: Health() for core in range(1, cores)})
        lines = screen(run, width, height)
    assert len(lines) <= height and max(map(cell_len, lines)) <= width
    assert any(line.startswith("137 ") for line in lines)
    assert any("silent" in line for line in lines)
    shown = sum(line.count("0000083f") for line in lines) + 1
    assert lines[-1] == f"weakest first; {tags - shown} more tags, at 100% or better"


def test_a_tag_that_dies_late_in_a_run_stands_out(outputs, site):
    with outputs(site(1)) as run:
        for frame in range(999):
            run.frame(lost=[1] if frame >= 900 else [])
        assert screen(run, 80, 20)[-1].split()[-2:] == ["90.0%", "37%"]  # one time constant
        run.frame(lost=[1])
        assert screen(run, 80, 20)[-1].split()[-2:] == ["90.0%", "overdue"]


def test_plain_lines_without_a_terminal(outputs, caplog, monkeypatch):
    with outputs() as run:
        run.frame()
        assert not caplog.messages
        monkeypatch.setattr(status, "PERIOD_S", 0)
        for observer in run.observers:
            observer.on_progress(0.25)
        run.frame(lost=[1, 2, 3])
    assert caplog.messages == ["25% done: 2 frames, 3 readings, 50.0% delivered (49.7% lately)"]


def test_tags_never_read_are_named_even_if_never_placed(outputs, caplog):
    with outputs() as run:
        run.frame(tags=2, lost=[1])
        run.end()
    assert "tags never read: 1, 3" in caplog.messages
