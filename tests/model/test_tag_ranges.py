"""A `[[tags]]` table that stands for a range of ids."""

import pytest

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.load import parse_site

HEAD = """[link]
carrier_hz = 868e6
symbol_s = 1e-4
subcarriers = [8, 10]
training_length = 2
payload_bytes = 4
[[cores]]
id = 1
antennas = 2
"""


def site_with(*tables):
    lines = (f"[[tags]]\n{table.replace(', ', chr(10))}\n" for table in tables)
    return parse_site(HEAD + "".join(lines), "site.toml")


def test_a_range_is_its_tags_and_survives_being_written():
    site = site_with("id = 100, last_id = 399, subchannel = 1, interval_s = 60", "id = 7")
    assert [tag.id for tag in site.tags] == [*range(100, 400), 7]
    assert {(tag.subchannel, tag.interval_s) for tag in site.tags[:-1]} == {(1, 60)}
    assert parse_site(dump_site(site), "again") == site


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (["id = 9, last_id = 8"], "line 10, tag 9: `last_id = 8` must not be below `id`"),
        (["id = 1, last_id = 2, name = 'a'"], "cannot share one `name`"),
        (["id = 1, last_id = 65536"], "line 12, tag 1: `last_id = 65536`"),
        (["id = 1, last_id = 50"], "give sleeping tags `interval_s`"),
        (["id = 1, last_id = 50, interval_s = 1, core = 2"], "line 14, tag 1: core 2 is not"),
        (
            ["id = 1, last_id = 50, interval_s = 1", "id = 41, last_id = 90, interval_s = 1"],
            "line 15, tag 41: id 41 is repeated: give each of the tags its own (see line 11)",
        ),
        (["id = 1, last_id = 65535"] * 2, "some overlap"),
    ],
)
def test_a_mistake_in_a_range_is_told_once_at_its_table(tables, message):
    with pytest.raises(InputError) as refusal:
        site_with(*tables)
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)
