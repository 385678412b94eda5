"""What the readings of each layout mean."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support import tables as t
from tieline.inputs.meters.readings import read_meters
from tieline.inputs.tables.options import Data


@pytest.mark.parametrize(
    ("form", "quality"), [("%d-%b-%y", False), ("%d/%m/%Y", False), ("%d/%m/%Y", True)]
)
def test_ausgrid_is_consumption_plus_controlled_load_less_generation(tmp_path, form, quality):
    day, ramp = datetime(2011, 7, 1), list(range(48))
    days = [(1, "GC", day, ramp), (1, "CL", day, [0.5] * 48), (1, "GG", day, [0.25] * 48)]
    days += [(2, "GC", day, [1] * 48), (2, "GG", day, [0] * 48)]
    readings = t.read(tmp_path, t.ausgrid(days, form, quality))
    assert t.begins(readings) == day
    assert t.powers(readings)["1"] == pytest.approx(2 * (np.arange(48) + 0.25))
    assert t.powers(readings)["2"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("day", "kwh", "steps"),
    [
        (datetime(2011, 10, 2), [1] * 4 + [0, 0] + [1] * 42, 46),
        (datetime(2011, 10, 2), [1] * 4 + [0.5, 0.25, 0.25] + [1] * 41, 46),
        (datetime(2012, 4, 1), [1] * 4 + [2, 2] + [1] * 42, 50),
    ],
)
def test_a_steady_ausgrid_load_stays_steady_when_the_clock_changes(tmp_path, day, kwh, steps):
    readings = t.read(tmp_path, t.ausgrid([(1, "GC", day, kwh), (1, "GG", day, [0] * 48)]))
    assert t.powers(readings)["1"].tolist() == [2] * steps


@pytest.mark.parametrize("day", [datetime(2023, 3, 25), datetime(2023, 10, 28)])
def test_a_table_in_local_time_runs_evenly_through_a_clock_change(tmp_path, day):
    instants = [day.replace(tzinfo=UTC) + n * timedelta(minutes=30) for n in range(96)]
    local = [f"{time.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}" for time in instants]
    rows = [["time", "a"], *zip(local, t.KW[0], strict=True)]
    readings = t.read(tmp_path, rows, unit="kW", timezone="Europe/Berlin")
    assert t.powers(readings)["a"] == pytest.approx(t.KW[0])
    assert not readings.gaps


@pytest.mark.parametrize("framed", [True, False])
def test_nem12_adds_import_subtracts_export_and_ignores_reactive_energy(tmp_path, framed):
    rows = []
    for suffix, unit, minutes, value in (
        ("E1", "kWh", 30, 1),
        ("B1", "Wh", 15, 100),
        ("Q1", "kVArh", 30, 5),
    ):
        rows.append([200, "SITE1", "E1B1Q1", 1, suffix, "N1", "M1", unit, minutes, ""])
        rows.append([300, 20240101, *[value] * (1440 // minutes), "A", "", "", 20240102000000, ""])
    rows = [[100, "NEM12", 202401020000, "A", "B"], *rows, [900]] if framed else rows
    assert t.powers(t.read(tmp_path, rows))["site1"] == pytest.approx([2 - 0.4] * 48)
    as_floats = t.cells(rows, lambda cell: float(cell) if isinstance(cell, int) else cell)
    assert t.powers(t.read(tmp_path, as_floats))["site1"] == pytest.approx([2 - 0.4] * 48)


def test_a_counter_may_have_thousands_points_and_decimal_commas(tmp_path):
    rows = [["time", "meter"], ["2024-01-01 00:00", "6.126,5"], ["2024-01-01 00:30", "6.127,25"]]
    readings = t.read(tmp_path, t.text(rows, delimiter=";"), unit="kWh", cumulative=True)
    assert t.powers(readings)["meters"] == pytest.approx([1.5])


def test_a_counter_keeps_its_energy_through_an_outage_and_a_reset(tmp_path):
    states = {"00:00": 100, "00:20": 101, "00:31": "unavailable", "01:00": 103, "01:30": 0.5}
    rows = [["entity_id", "state", "last_changed"]]
    rows += [["sensor.grid", state, f"2024-01-01T{at}:00.000Z"] for at, state in states.items()]
    assert t.powers(t.read(tmp_path, rows, unit="kWh"))["sensor.grid"] == pytest.approx([3, 3, 1])


@pytest.mark.parametrize("minutes", [5, 20, 45, 60, 1440])
def test_resampling_keeps_the_energy(tmp_path, minutes):
    found = t.powers(t.read(tmp_path, t.wide(), unit="kW"), minutes)
    assert found["b2"].sum() * minutes == pytest.approx(t.KW[1].sum() * 30)


def test_labels_at_the_end_move_the_readings_one_interval_back(tmp_path):
    readings = t.read(tmp_path, t.wide(), unit="kW", label="end")
    assert t.begins(readings) == t.TIMES[0] - timedelta(minutes=30)


@pytest.mark.parametrize(
    ("name", "kwh"),
    [
        ("ausgrid_2012-13_customer1", [47.16]),
        ("ausgrid_2011-12_customer12", [4641.965]),
        ("nem12_month_solar", [-318.434]),
        ("london_long", [464.628, 49.620, 8.776]),
        ("home_assistant_history", [34.672]),
    ],
)
def test_real_files_give_their_known_energy(real_data, name, kwh):
    unit = "kWh" if name.startswith("home") else None
    found = t.powers(read_meters(Data(path=f"meters/{name}.csv", unit=unit), real_data))
    assert sorted(kw.sum() / 2 for kw in found.values()) == pytest.approx(sorted(kwh), abs=1e-3)


def nem12(*records):
    """Each record is a suffix, a day of March, a value, a quality and the day of its update."""
    rows = []
    for suffix, day, value, quality, updated in records:
        rows.append([200, "SITE1", "E1B1", 1, suffix, "N1", "M1", "kWh", 30, ""])
        rows.append(
            [300, f"202403{day:02}", *[value] * 48, quality, "", "", f"202403{updated}030000"]
        )
    return rows


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_nem12_records_the_later_update_counts_in_any_order_or_file(tmp_path, order):
    records = [("E1", 1, 9, "E52", 10), ("E1", 1, 1, "A", 12)][::order]
    assert t.powers(t.read(tmp_path, nem12(*records)))["site1"].tolist() == [2] * 48
    for name, record in zip("ab", records, strict=True):
        t.save(tmp_path / f"{name}.nem12", nem12(record))
    assert t.powers(read_meters(Data(path="*.nem12"), tmp_path))["site1"].tolist() == [2] * 48


def test_a_null_nem12_day_is_missing_and_a_channel_that_comes_later_is_zero_before(tmp_path):
    imports = [("E1", 1, 1, "A", 10), ("E1", 2, 1, "A", 10), ("E1", 3, 0, "N", 10)]
    rows = nem12(*imports, ("B1", 2, 0.25, "A", 10), ("B1", 3, 0.25, "A", 10))
    np.testing.assert_equal(t.powers(t.read(tmp_path, rows))["site1"][::48], [2, 1.5, np.nan])


def test_green_button_takes_received_energy_off_and_leaves_gas_out(tmp_path):
    def entry(own, content, *related):
        links = "".join(f'<link rel="related" href="{to}"/>' for to in related)
        return f'<entry><link rel="self" href="{own}"/>{links}<content>{content}</content></entry>'

    def series(own, kind, fields, *values):
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>1800</duration><start>{1704067200 + 1800 * n}"
            f"</start></timePeriod><value>{value}</value></IntervalReading>"
            for n, value in enumerate(values)
        )
        about = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
        return (
            entry(own, "<MeterReading/>", kind)
            + entry(kind, f"<ReadingType>{about}</ReadingType>")
            + entry(f"{own}/B/1", f"<IntervalBlock>{readings}</IntervalBlock>")
        )

    point = "<UsagePoint><ServiceCategory><kind>{}</kind></ServiceCategory></UsagePoint>"
    feed = (
        *(entry("U/1", point.format(0)), entry("U/2", point.format(1))),
        series("U/1/M/1", "T/1", {"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": 3}, 2, 1),
        series("U/1/M/2", "T/2", {"uom": 72, "flowDirection": 19}, 0, 500),
        series("U/2/M/1", "T/3", {"uom": 72, "flowDirection": 1}, 7000, 7000),
    )
    readings = t.read(tmp_path, f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(feed)}</feed>')
    assert t.powers(readings)["meters"].tolist() == [4, 1]
    assert t.begins(readings) == datetime(2024, 1, 1)
