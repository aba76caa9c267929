from collections import Counter

import pytest

from bsn_rx.lab.template import site_template
from bsn_rx.model.errors import InputError
from bsn_rx.model.site.load import load_site, parse_site


@pytest.mark.parametrize(("cores", "tags"), [(1, 0), (1, 1), (3, 2), (3, 10), (7, 140), (1, 300)])
def test_the_template_is_a_valid_site_without_harmonic_collisions(cores, tags):
    site = parse_site(site_template(cores, tags, antennas=2), "site.toml")
    assert [core.antennas for core in site.cores] == [2] * cores
    assert [tag.id for tag in site.tags] == list(range(1, tags + 1))
    loads = Counter(tag.core for tag in site.tags)
    assert all(abs(loads[core.id] - tags / cores) < 1 for core in site.cores)
    assert max(site.link.subcarriers) < 3 * min(site.link.subcarriers)


@pytest.mark.parametrize(("cores", "tags"), [(10**9, 1), (1, 10**9), (1, 513)])
def test_an_oversized_site_is_refused(cores, tags):
    with pytest.raises(InputError, match="at most"):
        site_template(cores, tags, antennas=4)


def test_init_writes_a_site_that_simulates_and_never_overwrites(bsn, tmp_path):
    bsn("init", "--cores", 2, "--tags", 5, cwd=tmp_path)
    assert "exists" in bsn("init", cwd=tmp_path, status=2).stderr
    assert len(load_site(tmp_path / "site.toml").tags) == 5
    assert "temperature" in bsn("simulate", "site.toml", "--frames", 3, cwd=tmp_path).stdout
