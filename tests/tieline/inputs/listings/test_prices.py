"""Prices in the shapes of their sources, all with made-up numbers."""

import json
from random import Random

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support import tables as t
from tests.support.listings import HOUR, HOURS, PER_MWH, ROWS, read
from tieline.inputs.converting import converted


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


def priced(header, row):
    return [header, *(row(at, price) for at, price in ROWS)]


def hours(start):
    return f"{start:%H}\xa0-\xa0{start + HOUR:%H}"


def with_quarter_hours_too():
    hours = entsoe_xml(enumerate(PER_MWH, 1))
    series = hours[hours.index("<TimeSeries>") : hours.index("</Pub")]
    quarters = series.replace("PT60M", "PT15M").replace("amount>8", "amount>9")
    kind = "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type><curveType>"
    intraday = series.replace("<curveType>", kind).replace("amount>8", "amount>7")
    return hours.replace(series, quarters + intraday + series)


BERLIN = {"timezone": "Europe/Berlin"}
SOURCES |= {
    "entso-e xml with three auctions": (with_quarter_hours_too(), {}),
    "entso-e with the currency in its cells": (
        priced(
            ["MTU (CET)", "Day-ahead Price [/MWh]"],
            lambda at, p: [f"{at:%d.%m.%Y %H:%M} - {at + HOUR:%d.%m.%Y %H:%M}", f"{p} EUR"],
        ),
        {},
    ),
    "entso-e's library": (
        [
            ["DateTime(UTC)", "AreaCode", "MapCode", "ContractType", "Price[Currency/MWh]"],
            *(
                [utc(at)[:-1], f"10Y{area}", area, market, p + (area == "BE") + len(market) - 9]
                for at, p in ROWS
                for area in ("BE", "NL")
                for market in ("Intraday", "Day-ahead")
            ),
        ],
        {"area": "NL"},
    ),
    "entso-e's workbook": (
        [
            ["MTU (CET/CEST)", "BZN|DE-LU", ""],
            ["", "Sequence 2", "Sequence 1"],
            *priced(
                ["", "Day-ahead Price (EUR/MWh)", "Day-ahead Price (EUR/MWh)"],
                lambda at, p: [f"{at:%d/%m/%Y %T} - {at + HOUR:%d/%m/%Y %T}", 5.5, p],
            ),
        ],
        {},
    ),
    "nord pool with areas above the header": (
        [
            ["", "", "SE3", "SE4"],
            *priced(
                ["Delivery Start (CET)", "Delivery End (CET)", "Price (EUR)", "Price (EUR)"],
                lambda at, p: [f"{at:%d.%m.%Y %T}", f"{at + HOUR:%d.%m.%Y %T}", 7.5, p],
            ),
            ["Min:", "", 7.5, 20.0],
            ["Average:", "", 7.5, 80.0],
        ],
        {"area": "SE4"},
    ),
    "nord pool's archive, which is on the market's clock": (
        t.web_page(
            [
                ["Elspot Prices in EUR/MWh"],
                ["Data was last updated 28-10-2024"],
                *priced(
                    ["", "Hours", "SYS", "FI"],
                    lambda at, p: [f"{at:%d-%m-%Y}", hours(at), "7,5", str(p).replace(".", ",")],
                ),
            ]
        ),
        {"area": "FI", "timezone": "Europe/Helsinki"},
    ),
    "nord pool's british archive, whose dates are the continent's": (
        [
            ["N2EX Day Ahead Auction Prices in GBP/MWh"],
            *priced(
                ["", "Hours", "CET/CEST time", "UK"],
                lambda at, p: [f"{at:%d-%m-%Y}", hours(at.tz_convert("GB")), hours(at), p],
            ),
        ],
        {"timezone": "Europe/London"},
    ),
    "smard with all its areas": (
        priced(
            [
                "Datum von",
                *(
                    f"{area} [€/MWh] Berechnete Auflösungen"
                    for area in ("Deutschland/Luxemburg", "∅ Anrainer DE/LU", "Polen", "DE/AT/LU")
                ),
            ],
            lambda at, p: [f"{at:%d.%m.%Y %H:%M}", p, 7.5, 8.5, "-"],
        ),
        {"area": "DE-LU"} | BERLIN,
    ),
    "smard's pairs": (
        {"series": [[at.value // 10**6, p] for at, p in ROWS]},
        {"unit": "EUR/MWh"},
    ),
    "lists side by side": (
        {"unix_seconds": [at.value // 10**9 for at in HOURS], "price": PER_MWH.tolist()}
        | {"unit": "EUR / MWh"},
        {},
    ),
    "energi data service with one price": (
        priced(["HourUTC", "PriceArea", "SpotPriceEUR"], lambda at, p: [utc(at)[:-1], "DK1", p]),
        {},
    ),
    "octopus for two ways to pay": (
        {
            "results": [
                {"value_inc_vat": p / 10 + dearer, "valid_from": utc(at), "payment_method": way}
                for at, p in ROWS
                for dearer, way in enumerate(("DIRECT_DEBIT", "NON_DIRECT_DEBIT"))
            ]
        },
        {},
    ),
    "octopus's archive, which has no header": (
        [[utc(at), f"{at:%H:%M}", "C", "London", p / 10] for at, p in ROWS],
        {"unit": "p/kWh"},
    ),
    "octopus's use with its rates": (
        priced(
            ["Consumption (kwh)", "Unit Rate (p/kWh)", "Estimated Cost Inc. Tax (p)", "Start"],
            lambda at, p: [0.2, p / 10, p / 50, at.isoformat()],
        ),
        {},
    ),
    "energi data service with only its own clock": (
        priced(["HourDK", "SpotPriceEUR"], lambda at, p: [f"{at:%F %H:%M}", p]),
        {"timezone": "UTC"},
    ),
    "several countries": (
        [
            ["Country", "Datetime (UTC)", "Price (EUR/MWhe)"],
            *([land, utc(at), p + len(land) - 5] for land in ("Spain", "France") for at, p in ROWS),
        ],
        {"area": "Spain"},
    ),
    "times in german": (
        priced(["Zeit", "Preis [ct/kWh]"], lambda at, p: [f"{at:%d.%m.%Y %H:%M} Uhr", p / 10]),
        BERLIN,
    ),
    "octopus in pounds": (
        {"rates": [{"start": at.isoformat(), "value_inc_vat": p / 1000} for at, p in ROWS]},
        {},
    ),
    "tibber's consumption": (
        {
            "nodes": [
                {"from": at.isoformat(), "totalCost": 0.4, "unitPrice": p / 1000}
                | {"unitPriceVAT": 0.01, "consumption": 1.5, "consumptionUnit": "kWh"}
                for at, p in ROWS
            ]
        },
        {},
    ),
    "aemo's report": (
        [
            ["C", "NEMP.WORLD", "TRADINGPRICE", "AEMO"],
            *priced(
                ["I", "PRICE", 3, "SETTLEMENTDATE", "REGIONID", "RRP", "PRE_AP_ENERGY_PRICE"],
                lambda at, p: [
                    *("D", "PRICE", 3, f"{(at + HOUR).tz_convert('Etc/GMT-10'):%Y/%m/%d %T}"),
                    *("SA1", p, 3.5),
                ],
            ),
            ["C", "END OF REPORT", 52],
        ],
        {},
    ),
    "numbered hours": (
        priced(
            ["Date", "Hour", "Price (EUR/MWh)"],
            lambda at, p: [f"{at:%F} 00:00:00", (at - at.normalize()) // HOUR + 1, p],
        ),
        BERLIN,
    ),
    "a spreadsheet's day numbers": (
        priced(
            ["Date", "Hour", "Price (EUR/MWh)"],
            lambda at, p: [45_565 + at.day, (at - at.normalize()) / HOUR, p],
        ),
        BERLIN,
    ),
    "britain's settlement dates": (
        priced(
            ["SettlementDate", "SettlementPeriod", "Price (GBP/MWh)"],
            lambda at, p: [f"{at:%F}", (at - at.normalize()) // HOUR + 1, p],
        ),
        BERLIN,
    ),
    "dates of eight digits, and no known word": (
        priced(
            ["Data", "Godzina", "RCE"],
            lambda at, p: [f"{at:%Y%m%d}", (at - at.normalize()) // HOUR + 1, p],
        ),
        BERLIN | {"unit": "PLN/MWh"},
    ),
    "numbered rows, newest first, with hours from 0": (
        [
            ["No", "Den", "Hodina", "Cena (EUR/MWh)"],
            *(
                [n, f"{at:%F}", (at - at.normalize()) // HOUR, p]
                for n, (at, p) in enumerate(ROWS[::-1])
            ),
        ],
        BERLIN,
    ),
    "areas under an unknown word": (
        [
            ["Time", "Settlement point", "Price ($/MWh)"],
            *([utc(at), hub, p + n] for at, p in ROWS for n, hub in enumerate(["WEST", "NORTH"])),
        ],
        {"area": "West"},
    ),
    "the area as the title": (
        [["DE-LU"], *priced(["Time", "Price (EUR/MWh)"], lambda at, p: [utc(at), p])],
        {"area": "DE-LU"},
    ),
    "areas as keys": (
        {
            area: [{"timestamp": int(at.timestamp()), "price": p + markup} for at, p in ROWS]
            for area, markup in (("ee", 3), ("fi", 0))
        },
        {"area": "FI", "unit": "EUR/MWh"},
    ),
    "days as keys": (
        {
            f"2024-10-{day}": [{"start": utc(at), "EUR/MWh": p} for at, p in ROWS if at.day == day]
            for day in (26, 27)
        },
        {},
    ),
    "unix times as text": (
        {"timestamp": [f"{at.timestamp()}" for at in HOURS], "EUR/MWh": PER_MWH.tolist()},
        {},
    ),
    "times as keys": ({utc(at): p for at, p in ROWS}, {"unit": "EUR/MWh"}),
    "a column of zones": (
        priced(["Start", "Time zone", "EUR/MWh"], lambda at, p: [utc(at)[:-1], "utc", p]),
        BERLIN,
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


@pytest.mark.parametrize("name", ["Hour {}", "{:02}:00"])
def test_a_row_for_each_day_gives_its_hours_and_not_its_mean(tmp_path, name):
    hours = [name.format(n + ("Hour" in name)) for n in range(24)]
    rows = [["Prices in EUR/MWh"], ["Delivery day", *hours, "Baseload price"]]
    rows += [[f"2024-06-{14 + day}", *PER_MWH[24 * day :][:24], 80.0] for day in (1, 0)]
    times = pd.date_range("2024-06-14", periods=48, freq="h", tz="Europe/Berlin")
    assert_prices(read(tmp_path, rows, **BERLIN), times, PER_MWH[:48] / 1000)
    rows[1][3:5] = "Hour 3A", "Hour 3B"
    rows[1][1:-1] = (title.replace(":00", "") for title in rows[1][1:-1])
    with pytest.raises(tieline.InputError, match="do not number 1 to 24"):
        read(tmp_path, rows, **BERLIN)


@pytest.mark.parametrize(
    ("header", "scale", "unit", "factor"),
    [
        (["Delivery Start (CET)", "NO4 Price (EUR)"], 0.005, "EUR/MWh", 0.001),
        (["valid_from", "value_inc_vat"], 0.005, "p/kWh", 0.01),
        (["time", "Price (EUR/kWh)"], 0.1, "ct/kWh", 0.01),
        (["time", "Price (EUR/kWh)"], 0.1, "EUR/kWh", 1),
        (["time", "Price (p/Wh)"], 0.1, "p/kWh", 0.01),
        (["time", "Price (EUR/Wh)"], 0.001, "EUR/kWh", 1),
    ],
)
def test_a_price_whose_size_belies_its_header_is_asked_about(tmp_path, header, scale, unit, factor):
    rows = priced(header, lambda at, p: [at.isoformat(), round(scale * p, 6)])
    with pytest.raises(tieline.InputError, match="--unit"):
        read(tmp_path, rows)
    assert_prices(read(tmp_path, rows, unit=unit), HOURS, scale * factor * PER_MWH)


@pytest.mark.parametrize(
    ("title", "scale"),
    [
        ("GR Price (EUR/MWh)", 1),
        ("Tariff C (EUR/kWh)", 0.001),
        ("PRICE (P)", 0.1),
        ("GBP P/KWH", 0.1),
        ("Cena gr/kWh", 0.1),
        ("Price (EUR/100 kWh)", 0.1),
        ("Price (EUR/Wh)", 1e-6),
        ("Price (SEK Wh)", 1e-6),
        ("Price (P/K Wh)", 0.1),
        ("price_eur_per_k_wh", 0.001),
        ("Price (EUR per mega-Wh)", 1),
        ("Cost per kWh", 0.001),
    ],
)
def test_a_header_gives_the_unit_however_it_spells_it(tmp_path, title, scale):
    rows = priced(["time", title], lambda at, p: [at.isoformat(), round(scale * p, 9)])
    assert_prices(read(tmp_path, rows), HOURS, PER_MWH / 1000)


@pytest.mark.parametrize(
    "titles",
    [
        ["Consumption (kwh)", "Estimated Cost Inc. Tax (p)"],
        ["Estimated Cost Inc. Tax (p)", "Standing Charge Inc. Tax (p)"],
        ["Import kWh"],
        ["Biomasse [MWh] Originalauflösungen"],
    ],
)
def test_what_was_used_or_paid_is_not_taken_for_a_price(tmp_path, titles):
    rows = priced(["Start", *titles], lambda at, p: [at.isoformat(), *[p / 200] * len(titles)])
    with pytest.raises(tieline.InputError, match="only amounts that were used or paid"):
        read(tmp_path, rows)


@pytest.mark.parametrize(
    ("area", "markup"), [("DE-LU", 0), ("DE", 0), ("Germany", 0), ("AT", 7), ("Austria", 7)]
)
def test_an_area_may_be_given_by_its_code_or_its_country(tmp_path, area, markup):
    zones = "Deutschland/Luxemburg", "∅ Anrainer DE/LU", "Österreich", "DE/AT/LU"
    header = ["Datum von", *(f"{zone} [€/MWh]" for zone in zones)]
    rows = priced(header, lambda at, p: [at.isoformat(), p, p + 3, p + 7, "-"])
    assert_prices(read(tmp_path, rows, area=area), HOURS, (PER_MWH + markup) / 1000)


@pytest.mark.parametrize(("area", "is_doubted"), [("DE-LU", False), ("FR", True)])
def test_an_area_that_a_file_of_one_price_does_not_name_is_pointed_out(tmp_path, area, is_doubted):
    rows = priced(["time", "Price [EUR/MWh]", "BZN|DE-LU"], lambda at, p: [at.isoformat(), p])
    notes = converted(str(t.save(tmp_path / "file", rows)), "prices", {"area": area}).notes
    assert any("does not name the area" in note for note in notes) == is_doubted


def test_pence_are_of_pounds(tmp_path):
    rows = priced(["time", "Price (p/kWh)"], lambda at, p: [at.isoformat(), p / 10])
    with pytest.raises(tieline.InputError, match="has prices in GBP"):
        read(tmp_path, rows, currency="EUR")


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
        ("nord pool csv", {"area": "SE3"}, "no price for the area 'SE3'"),
        ("smard", {"area": "NL"} | BERLIN, "no price for the area 'NL'.*Belgien"),
        ("energi data service", {"currency": "EUR"}, "has DK1, DK2"),
        ("aemo", {"area": "NSW1"}, "has VIC1"),
        ("smard", {}, "--timezone"),
        ("octopus's archive, which has no header", {}, "--unit"),
        ("awattar", {"currency": "DKK"}, "none in DKK"),
        ("octopus", {"currency": "EUR"}, "has prices in GBP"),
        ("awattar", {"unit": "ct/kWh"}, "states another unit"),
        ("awattar", {"cumulative": True}, "no use for prices"),
    ],
)
def test_what_a_file_leaves_open_is_asked(tmp_path, source, flags, cause):
    with pytest.raises(tieline.InputError, match=cause):
        read(tmp_path, SOURCES[source][0], **flags)


@pytest.mark.parametrize("resolution", ["", "15", "PT0M"])
def test_a_period_needs_its_resolution(tmp_path, resolution):
    content = entsoe_xml(enumerate(PER_MWH, 1)).replace("PT60M", resolution)
    with pytest.raises(tieline.InputError, match="lacks a resolution"):
        read(tmp_path, content)
