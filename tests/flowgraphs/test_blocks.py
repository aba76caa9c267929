"""The blocks among GNU Radio's own."""

import json
import logging

import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from bsn_rx import blocks
from bsn_rx.io.recordings.open import open_recording
from bsn_rx.io.recordings.writer import SigmfWriter
from bsn_rx.lab.sim.layout import DEFAULT_LINK, paper_site
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.streams import Chunk
from tests.flowgraphs.conftest import FRAMES


@pytest.fixture(autouse=True)
def log(caplog):
    caplog.set_level(logging.INFO, "bsn_rx")


@pytest.fixture(scope="module")
def site(recorded):
    return str(recorded / "iq/site.toml")


@pytest.fixture(scope="module")
def samples(recorded):
    chunks = open_recording(str(recorded / "iq/core1.sigmf-meta")).chunks(1 << 16)
    return np.concatenate([chunk.samples for chunk in chunks])


def packets(path):
    readings = map(json.loads, path.read_text().splitlines())
    return {(each["tag"], each["seq"], each["payload"]): each for each in readings}


def feed(reader, ports, top=None):
    top = top or gr.top_block()
    for index, port in enumerate(ports):
        top.connect(port, (reader, index))
    top.run()


def stock_sources(samples):
    return [stock.vector_source_c(antenna) for antenna in samples.T]


def test_stock_sources_give_readings_and_symbols_as_messages(site, samples, recorded, tmp_path):
    top, stores = gr.top_block(), {port: stock.message_debug() for port in ("readings", "symbols")}
    reader = blocks.Reader(site, 4, 1e6, readings=str(tmp_path / "out"))
    for port, store in stores.items():
        top.msg_connect(reader, port, store, "store")
    feed(reader, stock_sources(samples), top)
    written = packets(tmp_path / "out")
    assert written.keys() == packets(recorded / "readings.jsonl").keys()

    count = stores["readings"].num_messages()
    messages = [stores["readings"].get_message(index) for index in range(count)]
    assert [pmt.to_python(pmt.car(each)) for each in messages] == list(written.values())
    assert [bytes(pmt.u8vector_elements(pmt.cdr(each))).hex() for each in messages] == [
        payload for _, _, payload in written
    ]
    symbols = pmt.to_python(pmt.cdr(stores["symbols"].get_message(0)))
    assert len(symbols) == 6 * 96 and np.median(np.abs(symbols.real)) == pytest.approx(1, abs=0.1)


def test_a_gap_in_a_recording_costs_one_frame_and_no_time(site, samples, recorded, tmp_path):
    with SigmfWriter(tmp_path / "cut", 1e6, 4, 867.5e6) as writer:
        writer.write(Chunk(samples[:100_000]))
        writer.write(Chunk(samples[100_777:], lost_before=777))
    source = blocks.Recording(str(tmp_path / "cut.sigmf-meta"), 4)
    reader = blocks.Reader(site, 4, readings=str(tmp_path / "out"))
    feed(reader, [(source, port) for port in range(4)])
    heard, sent = packets(tmp_path / "out"), packets(recorded / "readings.jsonl")
    assert len(heard) == 6 * (FRAMES - 1)
    for key, reading in heard.items():
        assert reading["time_s"] == pytest.approx(sent[key]["time_s"], abs=1e-5)


def test_a_second_reader_follows_a_simulation_of_two_cores(tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(dump_site(paper_site(2, 3, antennas=2)))
    source = blocks.Simulation(str(site), 4, 10, readings=str(tmp_path / "first"))
    reader = blocks.Reader(str(site), 4, readings=str(tmp_path / "second"))
    feed(reader, [(source, port) for port in range(4)])
    assert packets(tmp_path / "second").keys() == packets(tmp_path / "first").keys()
    assert len(packets(tmp_path / "second")) == 60


def test_a_simulation_ends_when_the_blocks_downstream_do(site, tmp_path, caplog):
    source = blocks.Simulation(site, 1, 10**6, readings=str(tmp_path / "out"))
    top = gr.top_block()
    top.connect(source, stock.head(8, 50_000), stock.null_sink(8))
    top.run()
    assert source.exit_status == 0 and "readings with detector best" in caplog.text


@pytest.mark.parametrize(("rate_hz", "named"), [(0, "rx_rate"), (1e5, "too low")])
def test_a_missing_or_low_rate_stops_the_flowgraph(site, samples, rate_hz, named, caplog):
    reader = blocks.Reader(site, 4, rate_hz)
    feed(reader, stock_sources(samples[:50_000]))
    assert reader.exit_status == 2 and named in caplog.text


@pytest.mark.parametrize(
    ("block", "arguments", "named"),
    [
        (blocks.Reader, (3,), "4 antennas"),
        (blocks.Reader, (4, 0, "mmse"), "mmse"),
        (blocks.Simulation, (5, 10), "1 to 4"),
        (blocks.Simulation, (1, 0), "1 frame"),
        (blocks.LiveCore, (1, 1), "radio"),
    ],
)
def test_wrong_arguments_are_named(site, block, arguments, named, caplog):
    with pytest.raises(SystemExit) as stopped:
        block(site, *arguments)
    assert stopped.value.code == 2 and named in caplog.text


@pytest.mark.parametrize(
    "link", [{"timing": "free", "interval_s": 0.05}, {}], ids=["free", "framed"]
)
def test_tags_on_their_own_clocks_are_simulated_and_read(tmp_path, link):
    site, paths = tmp_path / "site.toml", [tmp_path / name for name in ("simulated", "read")]
    link = DEFAULT_LINK.model_copy(update={"clock_ppm": 1e4} | link)
    site.write_text(dump_site(paper_site(1, 4, antennas=2, link=link)))
    top, heard = (
        gr.top_block(),
        {"readings": stock.message_debug(), "symbols": stock.message_debug()},
    )
    source = blocks.Simulation(str(site), 2, 24, readings=str(paths[0]))
    reader = blocks.Reader(str(site), 2, readings=str(paths[1]))
    for port, store in heard.items():
        top.msg_connect((reader, port), (store, "store"))
    feed(reader, [(source, 0), (source, 1)], top)
    simulated, read = map(packets, paths)
    assert source.exit_status == reader.exit_status == 0
    assert simulated.keys() == read.keys() and len(read) > 15
    assert max(abs(each["clock_ppm"]) for each in read.values()) > 1000
    assert heard["readings"].num_messages() > 0.8 * len(read) and heard["symbols"].num_messages()
