import re

import pytest

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.dump import dump_site
from bsn_rx.model.site.load import load_site, parse_site
from bsn_rx.model.text import read_text

SITE = """\
[link]
carrier_hz = 867.5e6
symbol_s = 0.0001
subcarriers = [8, 10]
training_length = 2
payload_bytes = 4

[[cores]]
id = 1
antennas = 4
name = "Gewächshaus\u00a0\\"温室\\""

[[tags]]
id = 17
training = 0
subchannel = 0

[[tags]]
id = 18
core = 1
training = 1
subchannel = 1
position_m = [1.0, 2.0, 0.5]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_editor_saves_the_same_site(encoding, mark, newline, tmp_path):
    (tmp_path / "site.toml").write_bytes((mark + SITE.replace("\n", newline)).encode(encoding))
    site = load_site(tmp_path / "site.toml")
    assert site.cores[0].name == 'Gewächshaus\u00a0"温室"'
    assert [(tag.id, tag.subchannel) for tag in site.tags] == [(17, 0), (18, 1)]


def test_spaces_pasted_from_a_web_page():
    assert parse_site(SITE.replace(" = ", "\u00a0=\u00a0"), "a") == parse_site(SITE, "b")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("antennas", "antenas", "line 10, core 1: unknown key `antenas`; did you mean `antennas`?"),
        ("symbol_s", "Symbol_S", "line 3, [link]: unknown key `Symbol_S`; did you mean `symbol_s`"),
        ("[[cores]]", "[[core]]", "line 8: unknown key `core`; did you mean `cores`?"),
        ("position_m", "xyz", "line 23, tag 18: unknown key `xyz`; the keys here are id, last_id"),
        ("payload_bytes = 4\n", "", "line 1, [link]: `payload_bytes` is missing"),
        ("id = 18", "id = 17", "line 19, tag 17: id 17 is repeated"),
        ("id = 18", "id = 70000", "line 19, tag 70000: `id = 70000`: should be less than or"),
        ("core = 1", "core = 2", "line 20, tag 18: core 2 is not in [[cores]]"),
        ("subchannel = 1", "subchannel = 2", "line 22, tag 18: `subchannel = 2` is out of range"),
        ("training = 1", "training = 2", "line 21, tag 18: `training = 2` is out of range"),
        (
            "training = 1\nsubchannel = 1",
            "training = 0\nsubchannel = 0",
            "line 22, tag 18: tags 17 and 18 of core 1 are both on training row 0 and subchannel "
            "0: change one of them (see line 16)",
        ),
        (", 0.5]", "]", "line 23, tag 18: `position_m` takes three numbers"),
        ("training_length = 2", "training_length = 6", "line 5, [link]: `training_length = 6`"),
        ("867.5e6", "nan", "line 2, [link]: `carrier_hz = nan`: should be a finite number"),
        ("0.0001", "0,0001", "line 3: `symbol_s = 0,0001` is not valid TOML: write numbers with"),
        ("867.5e6", "867.5 MHz", "leave out the unit"),
        ("[[cores]]", "[cores]", "line 8: `cores` takes tables headed [[cores]]"),
        ("[[tags]]\nid = 18", "id = 18", "line 18: `id = 18` is not valid TOML: this key is given"),
        ("[link]", "version = 2\nfuture = 1\n[link]", "version 2 site file"),
        ("antennas = 4", "antennas = 0", "no core receives"),
        (SITE, "# nothing\n", "is empty"),
        (SITE, "a = " + "[" * 5000, "site.toml"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_once_with_its_place(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        parse_site(SITE.replace(old, new), "site.toml")
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("extra", "count", "message"),
    [
        ("training = 0", 2, "tag 101: core 1 has more tags on training row 0 than the 2 subch"),
        ("", 3, "tag 102: core 1 has more tags than its 4 places"),
        ("", 65535, "more than the limit of 65535 tags"),
        ("colour = 1", 30, "and 20 more"),
    ],
)
def test_too_many_are_refused(extra, count, message):
    tags = "".join(f"\n[[tags]]\nid = {100 + n}\n{extra}" for n in range(count))
    with pytest.raises(InputError, match=message):
        parse_site(SITE + tags, "site.toml")


def test_tags_of_different_cores_may_share_a_place():
    other = "[[cores]]\nid = 2\nantennas = 1\n[[tags]]\nid = 5\ncore = 2\n"
    assert len(parse_site(f"{SITE}{other}training = 1\nsubchannel = 1", "a").tags) == 3


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "cannot read .*: no such file"),
        ("a\r\nb\r\n°C".encode("cp1252"), "line 3: byte 0xb0 .* save the file as UTF-8"),
        (bytes(range(99)), "not a text file"),
        (b"#" * 101, "larger than the limit"),
    ],
)
def test_what_is_not_text_is_refused(data, message, tmp_path):
    if data:
        (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 100)


def test_a_dumped_site_loads_as_itself():
    nested = (
        '[cores.radio]\ndriver = "uhd"\n[simulation]\ncfo_hz = 1e-7\n'
        "[[simulation.interferers]]\nsubchannel = 1\ndiffuse = true\n"
    )
    site = parse_site(SITE + nested, "a")
    assert parse_site(dump_site(site), "b") == site
