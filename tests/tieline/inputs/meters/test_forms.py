"""However a table was saved, it reads as the clean one does, or the message says why not."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.support import listings
from tests.support import tables as t
from tieline import InputError
from tieline.inputs.meters.readings import read_meters
from tieline.inputs.tables import sources
from tieline.inputs.tables.options import Data


@pytest.mark.parametrize("form", t.FORMS)
@pytest.mark.parametrize("layout", [t.wide, t.long])
def test_any_ordinary_form_of_a_table_reads_the_same(tmp_path, layout, form):
    t.assert_is_the_table(t.read(tmp_path, t.FORMS[form](layout()), unit="kW"))


@pytest.mark.parametrize("form", t.FORMS)
def test_any_ordinary_form_of_an_ausgrid_file_reads_the_same(tmp_path, form):
    load, sun = np.abs(t.KW[:2]).reshape(2, 2, 48)
    days = [
        (7, category, t.TIMES[48 * day], kwh[day].tolist())
        for day in (0, 1)
        for category, kwh in (("GC", load), ("GG", sun))
    ]
    found = t.powers(t.read(tmp_path, t.FORMS[form](t.ausgrid(days))))
    assert found["7"] == pytest.approx(2 * (load - sun).ravel())


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.0000000",
        "%Y%m%d%H%M",
    ],
)
def test_dates_may_be_spelled_in_many_ways(tmp_path, form):
    t.assert_is_the_table(t.read(tmp_path, t.wide(form), unit="kW"))


def test_a_workbook_may_hold_real_dates(tmp_path):
    header, *rows = t.wide()
    rows = [[time, *row[1:]] for time, row in zip(t.TIMES, rows, strict=True)]
    t.assert_is_the_table(t.read(tmp_path, t.workbook([header, *rows]), "m.xlsx", unit="kW"))


def test_an_ambiguous_date_names_the_key_that_settles_it(tmp_path):
    rows = [["time", "a"], ["01/02/2024 00:00", 1], ["01/02/2024 00:30", 2]]
    with pytest.raises(InputError, match=r"line 2.*day or the month first.*date_order"):
        t.read(tmp_path, rows, unit="kW")
    for order, month in (("day-first", 2), ("month-first", 1)):
        assert t.begins(t.read(tmp_path, rows, unit="kW", date_order=order)).month == month


def test_the_unit_comes_from_the_file_or_the_user_and_is_never_guessed(tmp_path):
    rows = t.long()
    with pytest.raises(InputError, match="unit"):
        t.read(tmp_path, rows)
    assert t.powers(t.read(tmp_path, rows, unit="Wh"))["b2"] == pytest.approx(t.KW[1] / 500)
    rows[0][2] = "energy (kWh)"
    assert t.powers(t.read(tmp_path, rows))["b2"] == pytest.approx(2 * t.KW[1])


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("Energy(K Wh/Hh)", 2),
        ("energy in kW·h", 2),
        ("kilowatt-hours", 2),
        ("power (kilo watts)", 1),
        ("power_w", 1e-3),
        ("load_kw_h1", 1),
        ("watt hours", 2e-3),
    ],
)
def test_a_unit_may_be_spaced_or_spelled_out(tmp_path, header, factor):
    rows = [["id", "time", header], *t.long()[1:]]
    assert t.powers(t.read(tmp_path, rows))["b2"] == pytest.approx(factor * t.KW[1])


@pytest.mark.parametrize("header", ["energy (M Wh)", "use (kW/h)", "W 12"])
def test_a_unit_that_is_none_of_ours_is_not_taken_for_one(tmp_path, header):
    with pytest.raises(InputError, match="unit"):
        t.read(tmp_path, [["id", "time", header], *t.long()[1:]])


def test_dashes_for_units_wide_digits_and_unseen_marks_change_nothing(tmp_path):
    header, *rows = t.wide()
    header[2] = "b\u200b2\xa0"
    rows[0][1] = "".join(chr(ord(c) + 0xFEE0) for c in str(rows[0][1]))
    t.assert_is_the_table(t.read(tmp_path, [header, ["", "-", "-", "-"], *rows], unit="kW"))


@pytest.mark.parametrize("path", ["homes", "homes/*.csv", "homes.zip"])
def test_a_file_for_each_home_may_be_in_a_folder_a_pattern_or_a_zip(tmp_path, path):
    (tmp_path / "homes").mkdir()
    with zipfile.ZipFile(tmp_path / "homes.zip", "w") as archive:
        for home, kw in zip(t.HOMES, t.KW, strict=True):
            rows = [["time", "load_kw", "pv_kw"], *zip(t.TIMES, kw + 1, [1] * 96, strict=True)]
            archive.write(t.save(tmp_path / "homes" / f"{home}.csv", rows), f"{home}.csv")
    t.assert_is_the_table(read_meters(Data(path=path), tmp_path))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["2013-05-20 02:00:00", 1, "lots", 1], r"line 6: 'lots' in column 'b2' is not a number"),
        (["2013-05-20 01:30:00", 9, 9, 9], r"line 6: .*another value for 2013-05-20.01:30"),
        (["soon", 1, 1, 1], r"line 6: 'soon' is not a time"),
    ],
)
def test_a_faulty_row_is_named_by_its_line(tmp_path, row, message):
    rows = t.wide()
    rows[5] = row
    with pytest.raises(InputError, match=message):
        t.read(tmp_path, rows, unit="kW")


@pytest.mark.parametrize(("kind", "title"), [("meters", "kW"), ("prices", "EUR/MWh")])
def test_a_number_that_a_comma_cuts_in_two_is_refused_but_a_remark_is_not(tmp_path, kind, title):
    times = pd.date_range("2024-01-01", periods=600, freq="30min")
    rows = [["time", title], *([time, 1.25] for time in times)]
    rows[500] = [times[499], 2, "guests"]
    assert len(listings.read(tmp_path, rows, kind)) == 600
    rows[500] = [times[499], 2, 75]
    with pytest.raises(InputError, match="line 501: this row has a cell too many"):
        listings.read(tmp_path, rows, kind)


def test_hours_may_be_numbered_with_a_letter(tmp_path):
    rows = [[f"2024-01-0{day}", f"H{hour}", hour % 4] for day in (1, 2) for hour in range(1, 25)]
    readings = t.read(tmp_path, [["Date", "Hour", "kWh"], *rows])
    assert t.powers(readings, 60)["meters"].tolist() == [row[2] for row in rows]
    assert t.begins(readings).hour == 0


def test_a_fault_far_below_the_first_rows_is_named_by_its_line(tmp_path):
    rows = t.long() * 2
    t.assert_is_the_table(t.read(tmp_path, rows, unit="kW"))
    for cells, message in ((["lots"], "line 501: 'lots'"), ([1, 2, 3], "even table.*line 501,")):
        rows[500] = [*rows[500][:2], *cells]
        with pytest.raises(InputError, match=message):
            t.read(tmp_path, rows, unit="kW")


@pytest.mark.parametrize("other", [2, 1.000001])
def test_two_different_ausgrid_rows_for_one_day_are_refused(tmp_path, other):
    days = [(7, "GC", t.TIMES[0], [kwh] * 48) for kwh in (1, other)]
    with pytest.raises(InputError, match=r"customer 7 has two different rows.*2013-05-20"):
        t.read(tmp_path, t.ausgrid(days))


@pytest.mark.parametrize("content", [b"", b"time,a\n", b"\x89PNG\0\0\xff", b"PK\x03\x04broken"])
def test_what_is_no_table_is_refused_by_name(tmp_path, content):
    with pytest.raises(InputError, match=r"meters\.csv"):
        t.read(tmp_path, content, unit="kW")


def test_a_home_whose_name_is_a_formula_is_refused(tmp_path):
    with pytest.raises(InputError, match="formula"):
        t.read(tmp_path, [["time", "=1+1", "b", "c"], *t.wide()[1:]], unit="kW")


def test_a_zip_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 200_000)
    with pytest.raises(InputError, match="unpacked, and the limit"):
        read_meters(Data(path="a.zip"), tmp_path)
