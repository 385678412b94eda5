"""Tables in HTML, which some portals offer under the name of a workbook."""

import pytest

from tests.support import tables as t
from tieline import InputError
from tieline.inputs.converting import converted
from tieline.inputs.tables.options import Format
from tieline.inputs.tables.sheet import Sheet
from tieline.inputs.tables.sources import Source


def test_merged_cells_keep_the_others_in_their_columns():
    html = (
        "<TABLE><TR><TH colspan=2>When<TH>Import<br>(kWh)"
        "<tr><td rowspan='2'>2024-05-20<td>00:00<td><b>1</b>.5"
        "<tr><td>00:30</td> stray <td>&lt;2"
        "<tr><td>2024-05-21<td>00:00<td>3</table>"
    )
    assert Sheet(Source("page.html", html.encode()), Format(), []).head == [
        ["When", "When.1", "Import (kWh)"],
        ["2024-05-20", "00:00", "1.5"],
        ["2024-05-20", "00:30", "<2"],
        ["2024-05-21", "00:00", "3"],
    ]


def test_readings_are_found_within_a_table_that_lays_out_the_page(tmp_path):
    rows = [["time", "Import (kW)"], *([f"2024-05-20 0{n}:00", n + 0.5] for n in range(4))]
    page = f"<table><tr><td>Your meter</td></tr><tr><td>{t.web_page(rows)}</td></tr></table>"
    found = converted(str(t.save(tmp_path / "home.xls", page)), "meters", {})
    assert "".join(found.lines).splitlines()[-1] == "2024-05-20T03:30:00,3.5"
    assert any("longest of its 2 tables" in note for note in found.notes)


def test_a_page_that_was_saved_in_place_of_the_download_is_refused(tmp_path):
    with pytest.raises(InputError, match="web page with no table"):
        t.read(tmp_path, "<!DOCTYPE html><html><body>Please log in</body></html>")
