import io

import numpy as np
import pytest

from bsn_rx.cli import sinr_table
from bsn_rx.cli.sinr_table import read_sinr_table
from bsn_rx.model.errors import InputError

HEADER = "tag,core,training,sinr_0,sinr_1\n"
PLAIN = HEADER + "7,1,0,1250.5,0.25\n3,1,2,10,0.001\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def from_content(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sinr_table(path)

    return from_content


SAVED_AS = {
    "mark": PLAIN.encode("utf-8-sig"),
    "unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": GERMAN,
    "separator hint": "sep=;\n" + GERMAN,
    "quoted commas": HEADER + '7,1,0,"1250,5","0,25"\n3,1,2,10,"0,001"\n',
    "grouped": PLAIN.replace("1250.5", '"1,250.5"'),
    "grouped by points": GERMAN.replace("1250", "1.250"),
    "header case": PLAIN.replace(HEADER, " Tag , CORE,Training,SINR 0,Sinr1\n"),
    "title": "SINR by tag, core and training row,,\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,,,,\n\n"),
    "comments": "# tag core training\n" + PLAIN + "# end\n",
    "spare delimiters": PLAIN.replace("\n", ",,\n"),
    "aligned": PLAIN.replace(",", "   "),
    "ids as decimals": PLAIN.replace("3,1,2", "3.0,01,2.00"),
    "other order": "note,sinr_1,training,sinr_0,core,tag\n,.25,0,1250.5,1,7\nx,1E-3,2,10,1,3",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_reads_alike(read, form):
    table = read(SAVED_AS[form])
    assert (table.tags, table.cores, table.trainings) == (["7", "3"], ["1", "1"], ["0", "2"])
    np.testing.assert_array_equal(table.sinr, [[1250.5, 0.25], [10, 0.001]])


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode())))
    assert read_sinr_table("-").tags == ["7", "3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header line"),
        ("7,1,0,1,2\n", "no header line"),
        ("Title\n\n" + PLAIN + "\n07,2,0,1,1\n", "line 7: tag 7 is already on line 4"),
        (PLAIN.replace("training", "trainig"), "line 1: column training is missing"),
        (PLAIN.replace("sinr_1", "snir_1"), "unknown column 'snir_1'"),
        (PLAIN.replace("sinr_1", "sinr_1_db"), "unknown column 'sinr_1_db'"),
        (PLAIN.replace("sinr_0", "sinr_2"), "column sinr_0 is missing"),
        (PLAIN.replace("sinr_1", "SINR_0"), "column sinr_0 appears twice"),
        (PLAIN.replace("0.25", "0,25"), "line 2: .* decimal commas need ;"),
        (PLAIN.replace(",0.25", ""), "line 2: the header has 5 cells, this row 4"),
        (PLAIN.replace("0.001", ""), "line 3: sinr_1 is ''"),
        (PLAIN.replace("7,1", "7,"), "line 2: core must be"),
        (PLAIN.replace("7,1", "=1+2,1"), "line 2: tag must be"),
        (PLAIN.replace("0.25", '"0.25'), "line 2: .* quotation marks"),
        (HEADER + '7,1,0,"1,250",3\n', "line 2: sinr_0 is '1,250'; use one decimal mark"),
        (GERMAN.replace("1250,5", "1.250"), "use one decimal mark"),
        (HEADER[:-1] + "".join(f",sinr_{c}" for c in range(2, 1025)), "the limit is 1,024"),
    ],
    ids=lambda value: value[:40],
)
def test_mistakes_are_named_with_their_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(("limit", "message"), [("MAX_TAGS", "1 tags"), ("MAX_BYTES", "larger")])
def test_size_limits(read, monkeypatch, limit, message):
    monkeypatch.setattr(sinr_table, limit, 1)
    with pytest.raises(InputError, match=message):
        read(PLAIN)
