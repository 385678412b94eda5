"""Exports that have more in them than a home's readings, or hide what their times mean."""

import numpy as np
import pandas as pd
import pytest

from tests.support import tables as t
from tieline.inputs.meters.wide import wide_table
from tieline.inputs.tables.channel import stated_unit
from user_input.errors import InputError

TIMES = pd.date_range("2024-06-17", periods=48, freq="h")
STARTS, ENDS = (list(each.strftime("%Y-%m-%d %H:%M")) for each in (TIMES, TIMES.shift(1)))
LOAD = np.random.default_rng(0).integers(100, 900, 48) / 1000
SUN = (2 * np.sin((TIMES.hour.to_numpy() - 6) / 12 * np.pi)).clip(min=0).round(3)
NET = (LOAD - SUN).round(3)
IN, OUT = NET.clip(min=0), (-NET).clip(min=0)


def table(columns):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


CASES = {
    "signs as names": (
        table({"time": STARTS, "E A+": IN, "E A-": OUT}),
        {"unit": "kWh", "load": "E A+", "generation": "E A-"},
    ),
    "a remark that repeats a column's name": (
        table({"time": STARTS, "Inbrel": IN, "Udbrel": OUT, "mended": ["", "", "Inbrel"] * 16}),
        {"unit": "kWh", "load": "Inbrel", "generation": "Udbrel"},
    ),
    "a counter beside the energy": (
        table(
            {
                "Start": STARTS,
                "Bezug (kWh)": IN,
                "Zählerstand Bezug (kWh)": (800 + IN.cumsum()).round(3),
                "Einspeisung (kWh)": OUT,
            }
        ),
        {},
    ),
    "days beside hours": (
        [
            ["from", "kWh", "from", "kWh"],
            *(
                [*([STARTS[24 * n], 9] if n < 2 else ["", ""]), STARTS[n], NET[n]]
                for n in range(48)
            ),
        ],
        {},
    ),
    "a battery": (
        table(
            {
                "time": STARTS,
                "import (kW)": 0 * IN,
                "export (kW)": 0 * IN,
                "load (kW)": LOAD,
                "PV (kW)": SUN,
                "battery (kW)": -NET,
            }
        ),
        {},
    ),
    "negative production usage": (
        table({"time": STARTS, "ConsumptionUsageKwh": IN, "ProductionUsageKwh": 0 - OUT}),
        {},
    ),
    "totals of periods": (
        [*table({"from": STARTS, "to": ENDS, "kWh": NET}), [STARTS[0], ENDS[-1], NET.sum()]],
        {},
    ),
    "a status beside the register": (
        [
            ["time", "Register", "kWh", "Check"],
            *(
                [at, name, kwh, "ok" if kwh else "no consumption"]
                for name, values in (("Import", IN), ("Export", OUT))
                for at, kwh in zip(STARTS, values, strict=True)
            ),
        ],
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_homes_net_consumption_is_found(tmp_path, name):
    rows, options = CASES[name]
    readings = t.read(tmp_path, t.text(rows), **options)
    assert t.begins(readings) == TIMES[0]
    (found,) = t.powers(readings, 60).values()
    np.testing.assert_allclose(found, NET, atol=1e-9)


def test_an_unknown_column_that_is_negative_by_day_and_zero_by_night_is_no_home(tmp_path):
    with pytest.raises(InputError, match="as generation is"):
        t.read(tmp_path, table({"time": STARTS, "Gastor": LOAD, "Sunnik": -SUN * LOAD}), unit="kW")


@pytest.mark.parametrize(
    ("unit", "titles"),
    [
        ("kWh", ["ConsumedkWh", "UsagekWh", "TotalkWh", "SolarkWh", "VerbruikkWh", "UsageKwh"]),
        ("Wh", ["EnergyWh", "PeakWh", "WeekWh", "TankWh", "VerbruikWh"]),
    ],
)
def test_a_unit_may_be_joined_to_its_word(unit, titles):
    assert list(map(stated_unit, titles)) == [unit] * len(titles)


def test_the_moment_of_a_clock_change_may_be_on_the_old_clock(tmp_path):
    stamps = ["2023-11-05 " + at for at in ("00:00", "01:00", "02:00", "02:00", "03:00")]
    readings = t.read(
        tmp_path, t.text(table({"time": stamps, "kW": LOAD[:5]})), timezone="America/Chicago"
    )
    np.testing.assert_allclose(*t.powers(readings, 60).values(), LOAD[:5])


def test_a_home_called_price_and_an_hour_that_the_clock_skipped_are_named(tmp_path):
    spring = pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Vienna").tz_localize(None)
    rows = table({"time": spring, "Smith": LOAD, "Price": LOAD[::-1], "Jones": LOAD + 1})
    notes = " ".join(wide_table(t.read(tmp_path, t.text(rows), unit="kW"), 3600)[1])
    assert "no homes by their names: Price" in notes
    assert "--timezone" in notes


def test_green_button_may_have_watts_no_periods_and_summer_time(tmp_path):
    parts = {
        "LocalTimeParameters": "<dstOffset>3600</dstOffset><dstStartRule>360E2000</dstStartRule>"
        "<tzOffset>-21600</tzOffset>",
        "ReadingType": "<intervalLength>900</intervalLength><uom>38</uom>",
        "IntervalBlock": "<interval><start>1720587600</start></interval>"
        + "<IntervalReading><value>700</value></IntervalReading>" * 4,
    }
    entries = (f"<entry><content><{k}>{text}</{k}></content></entry>" for k, text in parts.items())
    readings = t.read(tmp_path, f"<feed>{''.join(entries)}</feed>")
    assert list(wide_table(readings, 3600)[0])[1:] == ["2024-07-10T00:00:00-05:00,0.7\n"]


@pytest.mark.parametrize("period", ["", "<start>1720587600</start><duration>0</duration>"])
def test_a_green_button_reading_needs_its_times(tmp_path, period):
    reading = (
        f"<IntervalReading><timePeriod>{period}</timePeriod><value>7</value></IntervalReading>"
    )
    parts = {"ReadingType": "<uom>72</uom>", "IntervalBlock": reading}
    entries = (f"<entry><content><{k}>{text}</{k}></content></entry>" for k, text in parts.items())
    with pytest.raises(InputError, match="lacks its start or its duration"):
        t.read(tmp_path, f"<feed>{''.join(entries)}</feed>")
