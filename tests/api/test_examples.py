import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def percentages(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def run(name):
        runpy.run_path(str(EXAMPLES / name))
        return [float(each) for each in re.findall(r"([\d.]+)%", capsys.readouterr().out)]

    return run


def test_a_plain_widely_linear_detector_beats_zero_forcing(percentages):
    zero_forcing, own = percentages("own_detector.py")
    assert 10 < zero_forcing < own - 20


def test_spreading_the_tags_beats_max_sum_where_subchannels_differ(percentages):
    max_sum, own = percentages("own_policy.py")
    assert 0 < max_sum < own - 10


def test_loose_clocks_are_read_only_if_the_site_allows_for_them(percentages):
    delivered = percentages("clock_error.py")
    assert delivered[0] > 95 and delivered[3] < 20 and min(delivered[4:]) > 90
    assert Path("clock_error.png").read_bytes().startswith(b"\x89PNG")
