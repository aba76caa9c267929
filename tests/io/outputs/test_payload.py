import pytest

from bsn_rx.model.errors import InputError
from bsn_rx.model.site.payload import PayloadDecoder, PayloadField


def decoder(*fields):
    return PayloadDecoder([PayloadField(**{"name": "x"} | field) for field in fields], 8)


@pytest.mark.parametrize(
    ("field", "payload", "value"),
    [
        ({"type": "int32", "scale": 0.01}, "0000083f", 21.11),
        ({"type": "int32", "scale": 0.01}, "fffffdda", -5.5),
        ({"type": "uint16", "offset": 2, "scale": 0.01, "bias": -40}, "ffff0fa1", 0.01),
        ({"type": "int16", "byte_order": "little"}, "00ff", -256),
        ({"type": "uint8", "offset": 7, "scale": 20}, "00000000000000c8", 4000),
        ({"type": "uint64"}, "ff" * 8, 2**64 - 1),
        ({"type": "float32"}, "41a8cccd", 21.1),
        ({"type": "float64", "scale": 2, "bias": 1}, "3ff8", 4.0),
        ({"type": "float32"}, "7fc00000", None),
    ],
)
def test_values_are_exact(field, payload, value):
    found = decoder(field).values(1, bytes.fromhex(payload).ljust(8, b"\0"))["x"]
    assert (found, type(found)) == (value, type(value))


def test_tags_may_carry_different_sensors():
    both = decoder({"type": "uint8", "tags": [1]}, {"type": "int8", "tags": [2]})
    assert [both.values(tag, b"\xff" * 8) for tag in (1, 2, 3)] == [{"x": 255}, {"x": -1}, {}]


def test_a_field_beyond_the_payload_is_refused():
    with pytest.raises(InputError, match=r"'x'.*needs 9 bytes.*payload_bytes` is 8"):
        decoder({"type": "int32", "offset": 5})


@pytest.mark.parametrize("tags", [None, [2, 3]])
def test_one_name_twice_for_a_tag_is_refused(tags):
    with pytest.raises(InputError, match="'x' is described twice"):
        decoder({"type": "int8", "tags": [1, 2]}, {"type": "uint8", "tags": tags})


def test_a_field_beyond_a_short_payload_has_no_value():
    assert decoder({"type": "uint16", "offset": 1}).values(1, b"\x01\x02") == {"x": None}
