from contextlib import nullcontext

import pytest
from typer.testing import CliRunner

from bsn_rx.cli.study import study
from bsn_rx.lab.paper import executors
from bsn_rx.lab.studies import own_clocks, reach
from bsn_rx.model.errors import InputError


@pytest.fixture
def table(monkeypatch, tmp_path):
    """The cells of the first table that a study prints, run in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(executors, "local_processes", nullcontext)

    def run(command):
        printed = CliRunner().invoke(study, command.split(), catch_exceptions=False).stdout
        return [line.strip("| ").split(" | ") for line in printed.splitlines() if "|" in line][2:]

    return run


def test_range_with_ample_isolation_is_that_of_the_link_budget(table, monkeypatch):
    monkeypatch.setattr(reach, "ISOLATIONS_DB", (30, 90))
    monkeypatch.setattr(reach, "SYMBOLS_S", (1e-4,))
    poor, ample = (
        float(row[1].removesuffix(" m")) for row in table("range --layouts 1 --frames 5")
    )
    # 20 dBm, two paths of 31.2 + 21 log d, 20.8 dB for the tag, 3 dB for the antennas and -126 dBm
    # of noise leave the 8 to 11 dB that a fading packet needs at 20 to 24 m.
    assert 19 <= ample <= 27 and poor < ample / 2


def test_clock_and_load_studies_print_and_plot(table, monkeypatch, tmp_path):
    monkeypatch.setattr(own_clocks, "TOLERANCES_PPM", (20_000,))
    monkeypatch.setattr(own_clocks, "LOADS", (1,))
    ((_, *allowed, unaware, wrong),) = table("clocks --layouts 1 --frames 4")
    assert min(float(cell[:-1]) for cell in allowed) > 80 > float(unaware[:-1]) and wrong == "0"
    assert table("load --layouts 1 --frames 4") == [["1", *4 * ["100.0%"], "0"]]
    assert (tmp_path / "clocks.png").exists() and (tmp_path / "load.png").exists()


@pytest.mark.parametrize(
    ("command", "cause"), [("clocks --plot no/such.png", "folder"), ("allocation nets", "no part")]
)
def test_mistakes_are_named_before_any_work(table, command, cause):
    with pytest.raises(InputError, match=cause):
        table(command)
