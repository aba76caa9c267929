import csv
import json
import math

import pytest

TEMPERATURE = {"name": "temperature", "type": "int32", "scale": 0.01, "unit": "°C"}
HUMIDITY = {"name": "100% nan", "type": "uint8", "offset": 3, "unit": "%", "tags": [2]}


def read_csv(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_json_has_names_values_and_units_where_the_site_gives_them(outputs, site, capfd):
    name = 'inf "50%s"\n\\ é'
    with outputs(site(2, names=[name], payload=[TEMPERATURE, HUMIDITY])) as run:
        run.frame(sinr_db=math.nan)
    first, second = map(json.loads, capfd.readouterr().out.splitlines())
    assert (first["name"], first["values"]) == (name, {"temperature": 21.11})
    assert "name" not in second
    assert second["values"] == {"temperature": 21.11, "100% nan": 63}
    assert second["units"] == {"temperature": "°C", "100% nan": "%"}


def test_a_sensor_that_sends_infinity_gives_null(outputs, site, capfd):
    with outputs(site(1, payload=[{"name": "x", "type": "float32"}])) as run:
        run.frame(payload=bytes.fromhex("7f800000"))
    assert json.loads(capfd.readouterr().out)["values"] == {"x": None}


def test_csv_is_the_json_record_flattened(outputs, site, tmp_path):
    described = site(2, names=["a", 'b, "c"'], payload=[HUMIDITY, TEMPERATURE])
    for name in ("r.CSV", "r.jsonl"):
        with outputs(described, readings=tmp_path / name) as run:
            run.frame(payload=bytes.fromhex("fffffdda"))
            run.frame(clock_ppm=math.nan)
            run.end()
    records = map(json.loads, (tmp_path / "r.jsonl").read_text().splitlines())
    for row, record in zip(read_csv(tmp_path / "r.CSV"), records, strict=True):
        for kind in ("values", "units"):
            record |= {f"{kind}.{name}": value for name, value in record.pop(kind).items()}
        given = {key: value for key, value in record.items() if value is not None}
        assert {key: type(given[key])(cell) for key, cell in row.items() if cell} == given


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r\n=1"])
def test_a_spreadsheet_sees_names_and_units_as_text(outputs, site, tmp_path, name):
    described = site(1, names=[name], payload=[TEMPERATURE | {"unit": name}])
    with outputs(described, readings=tmp_path / "r", readings_format="csv") as run:
        run.frame()
    (row,) = read_csv(tmp_path / "r")
    assert row["name"] == row["units.temperature"]
    assert row["name"].startswith("'") and row["name"].endswith(name.strip())
