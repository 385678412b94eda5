"""Files with one odd row, an unknown word, or an unusual way to write a change of the clocks."""

import io

import numpy as np
import pandas as pd
import pytest

from tieline import InputError
from tieline.inputs.converting import converted
from user_input.text import text_of

HOURS = pd.date_range("2024-02-12", periods=48, freq="h")
COMES = pd.date_range("2024-06-10 18:00", periods=5, freq="D")
LEAVES = COMES + pd.Timedelta(hours=9)
ISO = "%Y-%m-%d %H:%M"


@pytest.fixture
def read(tmp_path):
    def table(content, kind="meters", **flags):
        text = content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False)
        (tmp_path / "file.csv").write_text(text)
        found = converted(str(tmp_path / "file.csv"), kind, flags)
        return pd.read_csv(io.StringIO("".join(found.lines)))

    return table


@pytest.mark.parametrize("seed", range(12))
def test_false_readings_of_a_counter_cost_no_true_ones(read, seed):
    random = np.random.default_rng(seed)
    true = 8000 + random.uniform(0.2, 1.5, 48).cumsum().round(3)
    shown = true.copy()
    at = random.integers(3, 40)
    shown[at : at + 1 + seed % 2] *= random.choice([0.01, 0.95, 1.1, 10])
    found = read({"time": HOURS, "reading (kWh)": shown}, step_minutes=60, max_gap_minutes=180)
    assert found.iloc[:, 1].sum() == pytest.approx(true[-1] - true[0], abs=0.01)
    assert found.iloc[:, 1].max() <= 1.5


def test_a_counter_that_goes_on_from_a_lower_reading_loses_one_interval(read):
    shown = 8000.0 + np.arange(48) - 300 * (np.arange(48) >= 20)
    found = read({"time": HOURS, "reading (kWh)": shown}, step_minutes=60, cumulative=True)
    assert found.iloc[:, 1].sum() == 46


def test_an_id_may_stand_in_the_first_row_alone_and_a_status_is_no_reading(read):
    first = [""] * 47
    columns = {"Kontonummer": ["1000001", *first], "meter": ["AT01", *first], "time": HOURS}
    found = read(columns | {"Energy A+ (kWh)": 0.5, "Status A+": np.arange(48) % 3})
    assert found.columns[1] == "AT01"
    assert set(found["AT01"]) == {0.5}


def test_energies_may_be_empty_where_their_counter_stood_still(read):
    kwh = np.random.default_rng(0).choice([0, 0.3, 0.8], 48) * (np.arange(48) > 0)
    columns = {
        "Zaehlerstand 1.8.0": 5000 + kwh.cumsum(),
        "Verbrauch 1.8.0": np.where(kwh, kwh, None),
    }
    found = read({"time": HOURS} | columns, unit="kWh", step_minutes=60)
    assert found.iloc[:, 1].sum() == pytest.approx(kwh.sum())


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(
    ("day", "hours"),
    [("2025-10-26", [*range(24), 0]), ("2025-03-30", [0, 1, 2, *range(4, 24)])],
    ids=["autumn counted through", "spring on the old clock"],
)
def test_a_day_with_as_many_rows_as_hours_is_read_in_order(read, day, hours, is_reversed):
    midnight = pd.Timestamp(day)
    times = [
        midnight + pd.Timedelta(hours=hour) for hour in (*range(-24, 0), *hours, *range(24, 48))
    ]
    table = pd.DataFrame({"time": times, "price_per_kwh": np.arange(len(times)) / 100})
    found = read(table[:: -1 if is_reversed else 1], "prices", timezone="Europe/Brussels")
    assert found["price_per_kwh"].tolist() == table["price_per_kwh"].tolist()


def test_an_area_is_obeyed_or_refused_whatever_the_others_are_called(read):
    table = pd.DataFrame({"time": HOURS, "FI": 50.0, "Kr.sand": 20.0})
    text = "Prices in EUR/MWh,,\n" + table.to_csv(index=False)
    assert set(read(text, "prices", area="FI")["price_per_kwh"]) == {0.05}
    for flags in ({}, {"area": "SE3"}):
        with pytest.raises(InputError, match="--area"):
            read(text, "prices", **flags)


def test_a_day_may_stand_in_the_title_with_its_hours_across(read):
    rows = [
        ["Issued 17/04/2023 13:41", "18/04/2023"],
        ["", *range(1, 25)],
        ["Precio español (EUR/MWh)", *range(50, 74)],
        ["Precio portugués (EUR/MWh)", *[9] * 24],
    ]
    found = read("\n".join(";".join(map(str, row)) for row in rows), "prices", area="ES")
    assert found.iloc[[0, -1]].to_numpy().tolist() == [
        ["2023-04-18T00:00:00", 0.05],
        ["2023-04-18T23:00:00", 0.073],
    ]


def test_a_column_that_counts_a_days_intervals_needs_no_known_word(read):
    table = {"day": HOURS.date, "vnr": HOURS.hour + 1, "price_per_kwh": np.arange(48) / 100}
    assert pd.to_datetime(read(table, "prices")["time"]).tolist() == HOURS.tolist()


def test_rows_that_were_saved_as_one_cell_each_are_taken_apart(read):
    lines = ['"time,""price_per_kwh"""', *(f'"{hour},""0.25"""' for hour in HOURS)]
    assert read("\n".join(lines), "prices")["price_per_kwh"].tolist() == [0.25] * 48


@pytest.mark.parametrize(
    ("titles", "written", "flags"),
    [
        (("Aufbruch", "Ankommen"), lambda times: times.strftime(ISO), {}),
        (
            ("plug_out", "plug_in"),
            lambda t: (t - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"),
            {},
        ),
        (("end", "start"), lambda t: t.strftime("%a %b %d %Y %H:%M:%S GMT+0000 (UTC time)"), {}),
        (
            ("start", "end"),
            lambda t: t.strftime(ISO),
            {"start_column": "end", "end_column": "start"},
        ),
    ],
    ids=["unknown words", "day numbers", "JavaScript", "named"],
)
def test_a_stays_times_are_found(read, titles, written, flags):
    times = dict(zip(titles, map(written, (LEAVES, COMES)), strict=True))
    found = read(times | {"energy_kwh": 8.5, "group": "A; B; C; D; E"}, "cars", **flags)
    assert [cell[:16].replace("T", " ") for cell in found["plug_in"]] == list(COMES.strftime(ISO))
    assert [cell[:16].replace("T", " ") for cell in found["plug_out"]] == list(LEAVES.strftime(ISO))


@pytest.mark.parametrize("row", [0, 2])
@pytest.mark.parametrize("as_numbers", [False, True])
def test_a_departure_in_1970_does_not_hide_its_column(read, row, as_numbers):
    days = [COMES.normalize(), LEAVES.normalize().where(np.arange(5) != row, "1970-01-01")]
    if as_numbers:
        days = [(each - pd.Timestamp("1899-12-30")).days for each in days]
    start = {"Start date": days[0], "Start time": "18:00"}
    end = {"End date": days[1], "End time": "03:00"}
    assert len(read(start | end | {"energy_kwh": 8.5}, "cars")) == 4


def test_a_list_in_which_most_rows_are_no_session_is_refused(read):
    with pytest.raises(InputError, match="plug_out is not after plug_in"):
        read({"plug_in": LEAVES, "plug_out": COMES, "energy_kwh": 8.5}, "cars")


def test_a_unit_that_the_file_contradicts_is_refused(read):
    with pytest.raises(InputError, match=r"has kW .*and not kWh"):
        read({"time": HOURS, "load (kW)": np.arange(48) % 5}, unit="kWh")
    with pytest.raises(InputError, match="has kWh, and not Wh"):
        read({"plug_in": COMES, "plug_out": LEAVES, "energy_kwh": 8.5}, "cars", unit="Wh")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text", ["pässwörd", "é", 'name = "Müller"\n', "Zähler;Wert\n1;2\n", "", "a1"]
)
def test_even_a_short_text_is_read_as_it_was_written(text, encoding):
    assert text_of(text.encode(encoding), "file") == text


@pytest.mark.parametrize("text", ["°C928", "time\t€/MWh\n2024-01-01 00:00\t0.98\n"])
def test_valid_utf8_is_not_taken_for_a_code_page(text):
    assert text_of(text.encode(), "file") == text
