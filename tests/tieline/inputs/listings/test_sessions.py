"""Charging sessions in the shapes of their sources, all with made-up numbers."""

import json

import pandas as pd
import pytest

import tieline
from tests.support import tables as t
from tests.support.listings import HOUR, HOURS, PER_MWH, ROWS, read
from tieline.inputs.converting import converted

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


def listed(header, row):
    return [header, *(row(*stay) for stay in STAYS)]


def stamps(*times, zone="Europe/Berlin"):
    return [f"{time.tz_convert(zone):%F %T}" for time in times]


LISTS |= {
    "evcc's json with an open session": {
        "result": [
            {"created": "2024-10-28T18:00:00Z", "finished": "0001-01-01T00:00:00Z"}
            | {"chargedEnergy": 3},
            *(
                {"created": a.isoformat(), "finished": b.isoformat(), "chargedEnergy": kwh}
                | {"meterStart": 4, "chargeDuration": 3600 * 10**9, "solarPercentage": 3}
                for a, b, kwh in STAYS
            ),
        ]
    },
    "dutch": listed(
        ["Aangemaakt", "Voltooid", "Energie (kWh)"], lambda a, b, kwh: [*stamps(a, b), kwh]
    ),
    "french": listed(["Créé", "Terminé", "Énergie (kWh)"], lambda a, b, kwh: [*stamps(a, b), kwh]),
    "readings within each session": {
        "Data": [
            {"StartDateTime": a.isoformat(), "EndDateTime": b.isoformat(), "kiloWattHours": kwh}
            | {"EnergyDetails": [{"Timestamp": a.isoformat(), "Energy": 1.0}] * 9}
            for a, b, kwh in STAYS
        ]
    },
    "a clock's duration": listed(
        ["Start", "Duration", "Energy (kWh)"],
        lambda a, b, kwh: [*stamps(a), f"{(b - a) // HOUR}:00:00", kwh],
    ),
    "go-e's cloud": listed(
        [
            *("Session Number", "ID Chip", "Start", "Ende", "Dauer gesamt"),
            *("Dauer aktiver Stromfluss", "max. Leistung [kW]", "max. Strom [A]", "Energie [kWh]"),
            *("Energie PV [kWh]", "Energie Akku [kWh]", "Zaehlerstand Differenz [kWh]"),
            *("Zaehlerstand Anfang [kWh]", "Zaehlerstand Ende [kWh]"),
        ],
        lambda a, b, kwh: [
            *(a.hour, "", f"{a:%d.%m.%Y %T}", f"{b:%d.%m.%Y %T}", f"{(b - a) // HOUR}:00:00"),
            *("02:00:00", 3.7, 16, kwh, 1.5, 0.5, kwh + 0.1, 1000.5, 1000.6 + kwh),
        ],
    ),
    "go-e's app": listed(
        ["Start", "Ladezeit", "Gesamtzeit", "Maximale Leistung", "Energie", "Zähler\ndifferenz"],
        lambda a, b, kwh: [
            *(f"{a:%d.%m.%Y %T}", "2H 3min 4S", f"{(b - a) // HOUR - 1}H 59min 60S"),
            *(3.7, kwh, kwh + 0.1),
        ],
    ),
    "go-e's json": {
        "columns": [{"key": "energy", "unit": "kWh"}],
        "data": [
            {"session_number": a.hour, "start": f"{a:%d.%m.%Y %T}", "end": f"{b:%d.%m.%Y %T}"}
            | {"seconds_total": "05:00:00", "seconds_charged": "02:00:00", "max_power": 3.7}
            | {"energy": kwh, "eto_diff": kwh + 0.1, "eto_start": 1000.5, "eto_end": 1020.5}
            for a, b, kwh in STAYS
        ],
    },
    "hours and minutes": listed(
        ["Start", "Duration", "Energy (kWh)"],
        lambda a, b, kwh: [*stamps(a), f"{(b - a) // HOUR}:00", kwh],
    ),
    "minutes and seconds": listed(
        ["Start", "Duration (mm:ss)", "Energy (kWh)"],
        lambda a, b, kwh: [*stamps(a), f"{60 * ((b - a) // HOUR)}:00", kwh],
    ),
    "minutes": listed(
        ["Start", "Charging time (min)", "Duration (min)", "Energy (kWh)"],
        lambda a, b, kwh: [*stamps(a), 50 * ((b - a) // HOUR), 60 * ((b - a) // HOUR), kwh],
    ),
    "idle time before the duration": listed(
        ["Start", "Idle duration (h)", "Duration (h)", "Energy (kWh)"],
        lambda a, b, kwh: [*stamps(a), 1, (b - a) // HOUR, kwh],
    ),
    "a duration in words": listed(
        ["Startzeit", "Ladedauer", "Energie (kWh)"],
        lambda a, b, kwh: [*stamps(a), f"{(b - a) // HOUR - 1}h 59m 60s", kwh],
    ),
    **{
        f"the charging beside the {stay.lower()}": listed(
            ["Charge start", "Charge end", f"{stay} end", f"{stay} start", "Delivered (kWh)"],
            lambda a, b, kwh: [*stamps(a + HOUR, a + 2 * HOUR, b, a), kwh],
        )
        for stay in ("Connection", "Session")
    },
    "openwb": listed(
        ["Beginn", "Ende", "Zeitstempel Beginn", "SoC Ende", "Energie", "Energie seit Anstecken"],
        lambda a, b, kwh: [*stamps(a, b), a.value // 10**9, 80, kwh, kwh + 1],
    ),
    "the grid's part beside the total": listed(
        ["Start", "End", "Total kWh Consumed", "kWh Grid (Home)", "kWh Solar (Home)"],
        lambda a, b, kwh: [*stamps(a, b), kwh, kwh - 1, 1],
    ),
    "shares and the car's own count": listed(
        ["Beginn", "Ende", "Energieanteil Netz", "energy_added", "energy_used", "Max power (kW)"],
        lambda a, b, kwh: [*stamps(a, b), 40.5, kwh - 1, kwh, ""],
    ),
    "one date for a night of 25 hours": listed(
        ["Date", "Start time", "End time", "kWh"],
        lambda a, b, kwh: [f"{a:%F}", f"{a:%H:%M}", f"{b:%H:%M}", kwh],
    ),
    "dates with a midnight": listed(
        ["Start Date", "Start Time", "End", "Total kWh"],
        lambda a, b, kwh: [f"{a:%F}T00:00:00", f"{a:%H:%M}", *stamps(b), kwh],
    ),
    "utc within a word": listed(
        ["UTCTransactionStart", "UTCTransactionStop", "ConnectedTime", "TotalEnergy"],
        lambda a, b, kwh: [*stamps(a, b, zone="UTC"), 5.5, kwh],
    ),
    "a unit within a word": listed(
        ["StartTime", "StopTime", "CarKWh", "ConsumedkWh"],
        lambda a, b, kwh: [*stamps(a, b), 40, kwh],
    ),
    "a meter before and after": listed(
        ["start_timestamp", "start_value", "stop_timestamp", "stop_value"],
        lambda a, b, kwh: [*stamps(a), 100_000, *stamps(b), 100_000 + round(1000 * kwh)],
    ),
    **{
        f"thousands marked with {mark}": listed(
            ["Start", "End", "Energy (Wh)"],
            lambda a, b, kwh, mark=mark: [*stamps(a, b), f"{kwh:.3f}".replace(".", mark)],
        )
        for mark in ".,"
    },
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


@pytest.mark.parametrize("zone", ["UTC", "Europe/London", "GMT"])
def test_a_column_of_zones_comes_before_the_users(tmp_path, zone):
    rows = listed(
        ["Start", "End", "Time zone", "kWh"],
        lambda a, b, kwh: [*stamps(a, b, zone=zone), zone, kwh],
    )
    table = read(tmp_path, rows, "cars", timezone="Europe/Berlin")
    assert pd.to_datetime(table["plug_in"], utc=True).tolist() == [stay[0] for stay in STAYS]


@pytest.mark.parametrize(("zone", "is_doubted"), [("America/Los_Angeles", False), ("UTC", True)])
def test_a_column_of_zones_that_are_not_the_users_is_pointed_out(tmp_path, zone, is_doubted):
    rows = listed(["Start", "End", "Time zone", "kWh"], lambda a, b, kwh: [*stamps(a, b), "PDT", 9])
    notes = converted(str(t.save(tmp_path / "file", rows)), "cars", {"timezone": zone}).notes
    assert any("has times in PDT" in note for note in notes) == is_doubted


@pytest.mark.parametrize(
    ("header", "cells", "rating"),
    [
        ("Ladedauer", ["3h0m0s", ""], 7.4),
        ("Charging time (min)", [115, 400], 11),  # 11.2 kW, at a high voltage.
        ("Duration", ["0:20:00", "3:00:00"], 22),  # No home has more.
        ("Duration", ["0:05:00", "5:00:00"], 0),  # Too brief, and the whole stay.
        ("Duration", ["0:05:00", "3:00:00"], 3.7),
        ("Idle duration", ["1:00:00", "1:00:00"], 0),
        ("Charge duration", [3600, "long"], 0),
    ],
)
def test_the_time_of_charging_tells_the_chargers_rating(tmp_path, header, cells, rating):
    rows = listed(["Start", "End", "kWh"], lambda a, b, kwh: [*stamps(a, b), kwh])
    rows = [[*row, cell] for row, cell in zip(rows, [header, *cells], strict=True)]
    assert read(tmp_path, rows, "cars")["max_kw"].fillna(0).tolist() == [rating, rating]


def test_a_kind_of_charger_is_no_home(tmp_path):
    rows = listed(
        ["Start", "End", "kWh", "Charger type", "Charging station"],
        lambda a, b, kwh: [*stamps(a, b), kwh, "AC", "Garage"],
    )
    assert set(read(tmp_path, rows, "cars")["household"]) == {"Garage"}


@pytest.mark.parametrize("kind", ["cars", "meters"])
def test_a_table_without_a_header_is_refused_for_that(tmp_path, kind):
    with pytest.raises(tieline.InputError, match="has no header"):
        read(tmp_path, LISTS["dutch"][1:], kind)


def test_a_stay_may_last_for_days(tmp_path):
    rows = [["Start", "Gesamtzeit", "kWh"], ["2024-03-12 18:00", "1T 9H\xa030min 5S", 9.5]]
    assert read(tmp_path, rows, "cars")["plug_out"].tolist() == ["2024-03-14T03:30:05"]


def test_a_departure_settles_whether_the_day_comes_first(tmp_path):
    rows = [["Start", "End", "kWh"], ["12/03/2024 18:00", "13/03/2024 07:00", 9.5]]
    assert read(tmp_path, rows, "cars")["plug_in"].tolist() == ["2024-03-12T18:00:00"]


@pytest.mark.parametrize(
    ("header", "cell", "cause"),
    [
        ("Duration", 90, "has no unit"),
        ("Duration", "45:30", "hours or minutes"),
        ("Duration", "long", "is no duration"),
        ("Remark", "none", "lacks plug_out"),
    ],
)
def test_a_stay_of_unknown_length_is_refused(tmp_path, header, cell, cause):
    with pytest.raises(tieline.InputError, match=cause):
        read(tmp_path, [["Start", header, "kWh"], ["2024-03-12 18:00", cell, 9.5]], "cars")


def test_a_scenario_reads_both_with_no_conversion(tmp_path):
    prices = [{"start": at.isoformat(), "price": p, "unit": "Eur/MWh"} for at, p in ROWS]
    (tmp_path / "prices.json").write_text(json.dumps(prices))
    (tmp_path / "cars.csv").write_text(t.text(LISTS["evcc"]))
    scenario = tieline.load_scenario(
        time={"start": "2024-10-26T00:00", "steps": 40, "step_minutes": 60},
        data={"timezone": "Europe/Berlin"},
        tariff={"import": {"path": str(tmp_path / "prices.json")}},
        cars={"path": str(tmp_path / "cars.csv"), "household": "home-01", "max_kw": 11},
    )
    home = scenario.homes[0]
    assert [home.tariff.charges(step)[0] for step in range(40)] == pytest.approx(
        PER_MWH[:40] / 1000
    )
    assert home.assets["car"].visits == ((18, 31, 21.5, 11), (42, 47, 7.25, 11))


@pytest.mark.parametrize(
    ("end", "odd", "cause"),
    [
        ("End", ["2024-06-01 10:00", "2024-06-01 12:00", "error"], "the energy is no number"),
        ("End", ["2024-06-01 10:00", "2024-06-01 12:00", 4294967.29], "the energy is no number"),
        ("End", ["1970-01-01 01:00", "2024-06-01 12:00", 4], "plug_in is no time"),
        ("End", ["0000-00-00 00:00", "2024-06-01 12:00", 4], "plug_in is no time"),
        ("Duration", ["2024-06-01 10:00", "running", 4], "the stay's length is no duration"),
    ],
)
def test_odd_rows_at_the_end_are_left_out_and_counted(tmp_path, end, odd, cause):
    days = [f"2024-05-{day}" for day in range(13, 19)]
    rows = [[f"{day} 10:00", f"{day} 12:00" if end == "End" else "2:00:00", 9] for day in days]
    path = t.save(tmp_path / "file", [["Start", end, "kWh"], *rows, odd, odd])
    (table,), _, notes = converted(str(path), "cars", {})
    assert table.splitlines()[1:] == [f"file,{day}T10:00:00,{day}T12:00:00,9," for day in days]
    assert any(f"left out 2, as {cause}" in note for note in notes)


def test_columns_with_no_known_word_are_told_by_their_values(tmp_path):
    rows = [
        ["Alku", "Loppu", "Hinta", "Kulutus"],
        ["13.5.2024 17.05", "14.5.2024 6.30", 3, "9 kWh"],
    ]
    table = read(tmp_path, rows, "cars")
    assert table.iloc[0, 1:4].tolist() == ["2024-05-13T17:05:00", "2024-05-14T06:30:00", 9]


def test_a_cars_capacity_is_not_taken_for_the_energy(tmp_path):
    rows = listed(
        ["Start", "End", "Koko", "Summa"], lambda a, b, kwh: [*stamps(a, b), "60 kWh", kwh]
    )
    with pytest.raises(tieline.InputError, match="lacks energy_kwh"):
        read(tmp_path, rows, "cars")
