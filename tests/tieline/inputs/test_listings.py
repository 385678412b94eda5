"""Prices and charging sessions in the shapes of their sources, all with made-up numbers."""

import io
import json
from random import Random

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support import tables as t
from tieline.inputs.converting import converted

HOURS = pd.date_range("2024-10-26", "2024-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
PER_MWH = (80 + 60 * np.sin(np.arange(len(HOURS)))).round(2)
HOUR = pd.Timedelta("1h")
ROWS = list(zip(HOURS, PER_MWH, strict=True))


def read(folder, content, kind="prices", **flags):
    content = t.text(content) if isinstance(content, list) else content
    content = json.dumps(content) if isinstance(content, dict) else content
    (folder / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return pd.read_csv(io.StringIO("".join(converted(str(folder / "file"), kind, flags).lines)))


def assert_prices(table, times, per_kwh, why=None):
    assert pd.to_datetime(table["time"], utc=True).tolist() == list(times), why
    np.testing.assert_allclose(table["price_per_kwh"], per_kwh, atol=1e-8, err_msg=str(why))


def utc(time):
    return f"{time.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}"


def entsoe_xml(points):
    listed = "".join(
        f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>"
        for n, p in points
    )
    return (
        '<Publication_MarketDocument xmlns="urn:x"><TimeSeries><curveType>A03</curveType>'
        "<currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period><timeInterval>"
        f"<start>{utc(HOURS[0])}</start><end>{utc(HOURS[-1] + HOUR)}</end></timeInterval>"
        f"<resolution>PT60M</resolution>{listed}</Period></TimeSeries></Publication_MarketDocument>"
    )


SOURCES = {
    "entso-e xml": (entsoe_xml(enumerate(PER_MWH, 1)), {}),
    "entso-e csv": (
        [
            [
                "MTU (CET/CEST)",
                "Area",
                "Sequence",
                "Day-ahead Price (EUR/MWh)",
                "Intraday Price (EUR/MWh)",
            ],
            *(
                [
                    f"{at:%d/%m/%Y %T}{f' ({at:%Z})' * (at.hour == 2)} - {at + HOUR:%d/%m/%Y %T}",
                    "BZN|AT",
                    f"Sequence {n}",
                    p + n - 1,
                    "",
                ]
                for at, p in ROWS
                for n in (1, 2)
            ),
        ],
        {},
    ),
    "nord pool csv": (
        [
            ["Delivery Start (CET)", "Delivery End (CET)", "NO1 Price (EUR)", "NO2 Price (EUR)"],
            *(
                [f"{at:%d.%m.%Y %H:%M:%S}", f"{at + HOUR:%d.%m.%Y %H:%M:%S}", 1, p]
                for at, p in ROWS
            ),
        ],
        {"area": "no2"},
    ),
    "nord pool json": (
        {
            "multiAreaEntries": [
                {
                    "deliveryStart": utc(at),
                    "deliveryEnd": utc(at + HOUR),
                    "entryPerArea": {"FI": p, "EE": 3.5},
                }
                for at, p in ROWS
            ],
            "blockPriceAggregates": [{"blockName": "Peak", "deliveryStart": utc(HOURS[8])}],
            "currency": "EUR",
        },
        {"area": "FI"},
    ),
    "smard": (
        [
            [
                "Datum von",
                "Datum bis",
                "Belgien [€/MWh] Originalauflösungen",
                "Polen [€/MWh] Originalauflösungen",
            ],
            *([f"{at:%d.%m.%Y %H:%M}", f"{at + HOUR:%d.%m.%Y %H:%M}", p, "-"] for at, p in ROWS),
            ["28.10.2024 00:00", "28.10.2024 01:00", "-", "-"],
        ],
        {"timezone": "Europe/Berlin"},
    ),
    "energi data service": (
        {
            "total": 98,
            "records": [
                {"HourUTC": utc(at)[:-1], "HourDK": f"{at:%Y-%m-%dT%H:%M:%S}", "PriceArea": area}
                | {"SpotPriceDKK": 7.46 * p, "SpotPriceEUR": p + (area == "DK2")}
                for at, p in ROWS[::-1]
                for area in ("DK1", "DK2")
            ],
        },
        {"area": "DK1", "currency": "eur"},
    ),
    "octopus": (
        {
            "results": [
                {"value_exc_vat": p / 10.5, "value_inc_vat": p / 10, "valid_from": utc(at)}
                | {"valid_to": utc(at + HOUR), "payment_method": None}
                for at, p in ROWS[::-1]
            ]
        },
        {},
    ),
    "tibber": (
        {
            day: [
                {
                    "total": p / 1000,
                    "energy": 0.01,
                    "tax": 0.02,
                    "startsAt": at.isoformat(),
                    "currency": "EUR",
                }
                for at, p in rows
            ]
            for day, rows in (("today", ROWS[:24]), ("tomorrow", ROWS[24:]))
        },
        {},
    ),
    "awattar": (
        {
            "data": [
                {"start_timestamp": at.value // 10**6, "end_timestamp": (at + HOUR).value // 10**6}
                | {"marketprice": p, "unit": "Eur/MWh"}
                for at, p in ROWS
            ]
        },
        {},
    ),
    "aemo": (
        [
            ["REGION", "SETTLEMENTDATE", "TOTALDEMAND", "RRP", "PERIODTYPE"],
            *(
                [
                    "VIC1",
                    f"{(at + HOUR).tz_convert('Etc/GMT-10'):%Y/%m/%d %H:%M:%S}",
                    4100.5,
                    p,
                    "TRADE",
                ]
                for at, p in ROWS
            ),
        ],
        {},
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_gives_the_same_prices(tmp_path, source):
    content, flags = SOURCES[source]
    assert_prices(read(tmp_path, content, **flags), HOURS, PER_MWH / 1000)


def test_headers_in_capitals_and_a_key_that_only_one_row_has_lose_nothing(tmp_path):
    content, flags = SOURCES["energi data service"]
    shouted = json.dumps(content).upper()
    assert_prices(read(tmp_path, shouted, timezone="Europe/Berlin", **flags), HOURS, PER_MWH / 1000)
    noted = json.dumps(SOURCES["tibber"][0]).replace('"tax"', '"note": 1, "tax"', 1)
    assert_prices(read(tmp_path, noted), HOURS, PER_MWH / 1000)


def test_a_position_that_is_left_out_repeats_the_price_before_it(tmp_path):
    assert_prices(read(tmp_path, entsoe_xml([(1, 50), (4, 70)])), HOURS, [0.05] * 3 + [0.07] * 46)


UNITS = {"EUR/MWh": 1000, "€/kWh": 1, "ct/kWh": 100, "p/kWh": 100, "öre/kWh": 100, "$/MWh": 1000}


def random_prices(seed):
    """Returns a file, its flags, the unit if the file hides it, and the true times and prices."""
    random = Random(seed)
    zone = random.choice(("Europe/Berlin", "Europe/London", "Europe/Helsinki"))
    step = pd.Timedelta(minutes=random.choice((15, 30, 60)))
    first = pd.Timestamp(random.choice(("2024-03-30", "2024-10-26", "2024-06-14")), tz=zone)
    times = pd.date_range(first, first + pd.DateOffset(days=3), freq=step, inclusive="left")
    prices = np.random.default_rng(seed).integers(-3000, 40_000, len(times)) / 100_000
    unit = random.choice(list(UNITS))
    flags = {"timezone": zone}
    columns = random.choice(
        (
            {"time": [at.isoformat() for at in times]},
            {"Time (UTC)": [utc(at)[:16].replace("T", " ") for at in times]},
            {
                "from": [f"{at:%d.%m.%Y %H:%M}" for at in times],
                "to": [f"{at + step:%d.%m.%Y %H:%M}" for at in times],
            },
            {"MTU": [f"{at:%d/%m/%Y %H:%M} - {at + step:%d/%m/%Y %H:%M}" for at in times]},
            {"Date": [f"{at:%Y-%m-%d}" for at in times], "Start": [f"{at:%H:%M}" for at in times]},
            {"Interval end": [(at + step).isoformat() for at in times]},
            {"timestamp": [at.value // 10**9 for at in times]},
        )
    )
    place = random.choice(("header", "header", "column", "title", "row", "nowhere"))
    columns[f"Price ({unit})" if place == "header" else "Price"] = (
        (prices * UNITS[unit]).round(5).tolist()
    )
    if place == "column":
        columns["Unit"] = [unit] * len(times)
    rows = list(map(list, zip(*columns.values(), strict=True)))
    rows = [list(columns), *rows[:: random.choice((1, -1))]]
    if place == "row":
        rows.insert(1, [""] * (len(columns) - 1) + [unit])
    if place == "title":
        rows = [[f"Day-ahead prices in {unit}"], [], *rows]
    form = random.choice([name for name in t.FORMS if name != "shuffled"])
    return t.FORMS[form](rows), flags, unit if place == "nowhere" else None, times, prices


@pytest.mark.parametrize("batch", range(4))
def test_prices_in_any_unit_zone_and_layout_are_read_right_or_asked_about(tmp_path, batch):
    for seed in range(batch, 160, 4):
        content, flags, hidden_unit, times, prices = random_prices(seed)
        if hidden_unit and UNITS[hidden_unit] > 1:
            with pytest.raises(tieline.InputError, match="--unit"):
                read(tmp_path, content, **flags)
            flags["unit"] = hidden_unit
        assert_prices(read(tmp_path, content, **flags), times, prices, seed)


@pytest.mark.parametrize(
    ("source", "flags", "cause"),
    [
        ("nord pool csv", {}, "may each be the price"),
        ("nord pool csv", {"area": "SE3"}, "may each be the price"),
        ("energi data service", {"currency": "EUR"}, "has DK1, DK2"),
        ("aemo", {"area": "NSW1"}, "has VIC1"),
        ("smard", {}, "--timezone"),
        ("awattar", {"currency": "DKK"}, "none in DKK"),
        ("awattar", {"unit": "ct/kWh"}, "states another unit"),
        ("awattar", {"cumulative": True}, "no use for prices"),
    ],
)
def test_what_a_file_leaves_open_is_asked(tmp_path, source, flags, cause):
    with pytest.raises(tieline.InputError, match=cause):
        read(tmp_path, SOURCES[source][0], **flags)


STAYS = [
    (HOURS[18], HOURS[31], 21.5),  # A night of 25 hours.
    (HOURS[42], HOURS[47], 7.25),
]
LISTS = {
    "evcc": [
        [
            "Created",
            "Finished",
            "Charging point",
            "Meter start (kWh)",
            "Meter stop (kWh)",
            "Energy (kWh)",
            "Price/kWh",
        ],
        ["2024-10-28 18:00:00", "", "Garage", 9, "", 3, 0.3],
        *([f"{a:%F %T}", f"{b:%F %T}", "Garage", 1, 2, kwh, 0.3] for a, b, kwh in STAYS[::-1]),
    ],
    "wallbox": [
        ["Charging Station ID", "Status", "Start", "End", "Meter at end (Wh)", "Consumption (Wh)"],
        [1, "CLOSED", "25-10-2024 10:00:00", "25-10-2024 10:00:09", 5, 0],
        *(
            [1, "CLOSED", f"{a:%d-%m-%Y %T}", f"{b:%d-%m-%Y %T}", 5, 1000 * kwh]
            for a, b, kwh in STAYS
        ),
    ],
    "acn-data": {
        "_items": [
            {
                name: f"{at.tz_convert('UTC'):%a, %d %b %Y %T} GMT"
                for name, at in (
                    ("connectionTime", a),
                    ("doneChargingTime", a + HOUR),
                    ("disconnectTime", b),
                )
            }
            | {"kWhDelivered": kwh, "stationID": "s1", "userInputs": [{"kWhRequested": 50}]}
            for a, b, kwh in STAYS
        ]
    },
    "dates and times apart": [
        [
            "ChargingEvent",
            "CPID",
            "StartDate",
            "StartTime",
            "EndDate",
            "EndTime",
            "Energy",
            "PluginDuration",
        ],
        *([7, "AN1", f"{a:%F}", f"{a:%T}", f"{b:%F}", f"{b:%T}", kwh, 5.5] for a, b, kwh in STAYS),
    ],
    "hours beside times": [
        [
            "session_ID",
            "User_ID",
            "User_type",
            "Start_plugin",
            "Start_plugin_hour",
            "End_plugout",
            "El_kWh",
        ],
        *(
            [3, "u1", "Private", f"{a:%d.%m.%Y %H:%M}", a.hour, f"{b:%d.%m.%Y %H:%M}", kwh]
            for a, b, kwh in STAYS
        ),
    ],
}


@pytest.mark.parametrize("source", LISTS)
def test_each_list_gives_the_same_sessions_however_it_is_saved(tmp_path, source):
    content = LISTS[source]
    for form in (
        [content] if isinstance(content, dict) else [save(content) for save in t.FORMS.values()]
    ):
        table = read(tmp_path, form, "cars", timezone="Europe/Berlin")
        found = table[["plug_in", "plug_out", "energy_kwh"]].to_numpy().tolist()
        assert found == [[a.isoformat(), b.isoformat(), kwh] for a, b, kwh in STAYS], form
        assert table["max_kw"].tolist() == [3.7, 3.7]


def test_a_scenario_reads_both_with_no_conversion(tmp_path):
    (tmp_path / "prices.json").write_text(json.dumps(SOURCES["awattar"][0]))
    (tmp_path / "cars.csv").write_text(t.text(LISTS["evcc"]))
    scenario = tieline.load_scenario(
        time={"start": "2024-10-26T00:00", "steps": 40, "step_minutes": 60},
        data={"timezone": "Europe/Berlin"},
        tariff={"import": {"path": str(tmp_path / "prices.json")}},
        cars={"path": str(tmp_path / "cars.csv"), "household": "home-01", "max_kw": 11},
    )
    equipment = scenario.homes[0].equipment
    assert [equipment.tariff.at(step)[0] for step in range(40)] == pytest.approx(
        PER_MWH[:40] / 1000
    )
    assert equipment.car.visits == ((18, 31, 21.5, 11), (42, 47, 7.25, 11))
