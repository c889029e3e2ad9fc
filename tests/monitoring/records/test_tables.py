import csv
import json
from math import nan

import pytest

from hcng_base.errors import InputError
from monitoring.records.tables import csv_line, write_csv, write_json


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text):
    assert next(csv.reader([csv_line([text, -1.5])])) == [f"'{text}", "-1.5"]


def test_other_text_and_numbers_come_back_exactly(tmp_path):
    write_csv(tmp_path / "t.csv", ["name", "value"], [['<b>"x"</b>, Liège', 0.1 + 0.2]])
    with (tmp_path / "t.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file)) == [["name", "value"], ['<b>"x"</b>, Liège', "0.30000000000000004"]]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_json(path := tmp_path / "s.json", {"cost": 1})
    with pytest.raises(ValueError, match="JSON"):
        write_json(path, {"cost": nan})
    assert json.loads(path.read_text()) == {"cost": 1}
    assert list(tmp_path.iterdir()) == [path]


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"s\.json: cannot be written"):
        write_json(tmp_path / "file" / "s.json", {})
