import numpy as np
import pytest

from bsn_rx.model.gen2 import MillerFormat
from bsn_rx.model.packet import Packet

FORMAT = MillerFormat()
EPC = Packet(0, 0, bytes.fromhex("3000" + "e280116060000209a1b2c3d4"))


def signs(text):
    return np.array([{"+": 1, "-": -1}[sign] for sign in text.replace(" ", "")], np.float32)


def test_a_reply_follows_millers_rule():
    pilot, preamble = "++ ++ ++ ++", "++ +- -- -+ +- -+"
    data = "++ -- ++ -- ++ -- ++ --" + " -+ +- -+ +- -+ +- -+ +-"
    wanted = signs(pilot + preamble + data + "-+")
    assert np.array_equal(FORMAT.symbols(Packet(0, 0, b"\x00\xff"), 0), wanted)


def test_the_check_is_the_standards_crc_16():
    # The catalogued check value of CRC-16/GENIBUS, which Gen2 uses.
    halves = FORMAT.symbols(Packet(0, 0, b"123456789"), 0)[-34:-2]
    assert np.packbits(halves[::2] != halves[1::2]).tobytes().hex() == "d64e"


def test_the_control_word_gives_the_length():
    symbols = FORMAT.symbols(EPC, 0)
    assert FORMAT.length(symbols[: FORMAT.shortest]) == len(symbols) == 2 * (10 + 128 + 1)
    assert FORMAT.read(symbols) == EPC


@pytest.mark.parametrize("sent", [Packet(0, 0, b"\xfd\x74"), EPC])
def test_no_doubtful_wrong_symbol_gives_a_wrong_reply(sent):
    soft = 40 * FORMAT.symbols(sent, 0)
    assert FORMAT.read(soft) == sent
    for wrong in range(len(soft)):
        assert FORMAT.read(np.where(np.arange(len(soft)) == wrong, -0.2 * soft, soft)) is None
