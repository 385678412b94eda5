"""What columns and labels are taken for. A file is read right, or refused with its mend."""

import os

import numpy as np
import pytest

from tests.support import tables as t
from tests.support.exports import export
from tests.support.processes import tieline
from tieline import InputError

SEEDS = int(os.environ.get("TIELINE_TEST_SEEDS", "150"))
A, B, C = (np.abs(t.KW) / 2).tolist()
STAMPS = [f"{time:%Y-%m-%d %H:%M}" for time in t.TIMES]


def table(**columns):
    return [["time", *columns], *zip(STAMPS, *columns.values(), strict=True)]


def outcome(*arguments, **options):
    try:
        return t.read(*arguments, **options), None
    except InputError as error:
        return None, str(error)


@pytest.mark.parametrize("batch", range(5))
def test_one_home_in_any_guise_is_read_right_or_refused_with_flags_that_work(tmp_path, batch):
    for seed in range(batch, SEEDS, 5):
        case = export(seed)
        readings, error = outcome(tmp_path, case.text, **case.options)
        if error:
            assert not case.is_known, (seed, error)
            assert "--load" in error or "--cumulative" in error, (seed, error)
            flags = {"load": case.draws, "generation": case.gives, "cumulative": case.counts}
            readings = t.read(tmp_path, case.text, **case.options, **flags)
        (found,) = t.powers(readings, case.minutes).values()
        assert t.begins(readings) == case.start, seed
        np.testing.assert_allclose(found, case.net_kw, atol=1e-6, err_msg=f"seed {seed}")


@pytest.mark.parametrize(
    "names",
    [
        ("Max", "Anna", "Day"),
        ("1", "2", "3"),
        ("a", "b", "c"),
        ("h1_load", "h2_load", "h3_load"),
        ("T1 Road", "meter 7", "Solar St 4"),
        ("house 1", "house 2", "house 3"),
        ("e1", "b1", "q1"),
    ],
)
def test_a_few_homes_side_by_side_need_no_flag(tmp_path, names):
    readings = t.read(tmp_path, table(**dict(zip(names, (A, B, C), strict=True))), unit="kW")
    assert list(readings.homes) == list(names)


def test_many_homes_need_no_flag_whatever_they_read_and_what_is_no_home_is_left_out(tmp_path):
    homes = {f"T{n}": np.maximum(t.KW[n % 3] * (-1) ** n, 0).tolist() for n in range(1, 21)}
    readings = t.read(tmp_path, table(**homes, Total=A, Temperature=B), unit="kW")
    assert list(readings.homes) == list(homes)
    assert readings.account[-1] == "left out: Total, Temperature"


def test_pairs_of_several_homes_keep_their_names(tmp_path):
    rows = table(h1_load=A, h1_pv=B, h2_load=C, h3=A)
    found = t.powers(t.read(tmp_path, rows, unit="kW"))
    assert list(found) == ["h1", "h2", "h3"]
    assert found["h1"] == pytest.approx(np.subtract(A, B))


@pytest.mark.parametrize(
    ("columns", "cause", "flags", "kw"),
    [
        ({"Power A": A, "Power B": B}, "phases.*columns", {"columns": "one-home"}, np.add(A, B)),
        ({"Power A": A, "Power B": B}, "--value-column", {"value_column": "power b"}, B),
        ({"Import": A, "Import T1": B, "Import T2": C}, "do not add up", {"load": "Import"}, A),
        (
            {"Power": A, "PV": B},
            "no direction",
            {"load": "Power", "generation": "PV"},
            np.subtract(A, B),
        ),
        ({"Load": A, "PV": B, "Import": C, "Export": B}, "two different", {"load": "Load"}, A),
        ({"xa": A, "yb": B, "zc": np.add(A, B)}, "the sum", {"value_column": "zc"}, np.add(A, B)),
    ],
)
def test_two_plausible_readings_are_refused_and_a_flag_settles_it(
    tmp_path, columns, cause, flags, kw
):
    with pytest.raises(InputError, match=cause):
        t.read(tmp_path, table(**columns), unit="kW")
    (found,) = t.powers(t.read(tmp_path, table(**columns), unit="kW", **flags)).values()
    assert found == pytest.approx(kw)
    assert len(t.read(tmp_path, table(**columns), unit="kW", columns="homes").homes) == len(columns)


def test_a_gap_in_a_register_that_writes_its_zeros_stays_a_gap(tmp_path):
    sun = [0.0] * 20 + [""] * 12 + [1.0] * 8 + [0.0] * 56
    (found,) = t.powers(t.read(tmp_path, table(load=A, pv=sun), unit="kW")).values()
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(20, 32))


def test_a_counter_of_few_rows_is_known_by_its_height_or_asked_about(tmp_path):
    def read(values, **flags):
        rows = [["time", "kWh"], *zip(STAMPS, values, strict=False)]
        return t.powers(t.read(tmp_path, rows, **flags))["meters"].tolist()

    assert read([5230, 5230.5, 5230.75]) == [1, 0.5]
    with pytest.raises(InputError, match="--cumulative"):
        read([1, 1.5, 1.75])
    assert read([1, 1.5, 1.75], cumulative=True) == [1, 0.5]
    assert read([1, 1.5, 1.75], cumulative=False) == [2, 3, 3.5]


def test_hours_may_be_numbered_in_rows_or_in_columns(tmp_path):
    days = {"2024-03-01": A[:24], "2024-03-02": A[24:48]}
    down = [["Fecha", "Hora", "Consumo_kWh"]]
    down += [[day, n, kwh] for day, values in days.items() for n, kwh in enumerate(values, 1)]
    across = [["date", *(f"H{n}" for n in range(1, 25))], *([day, *v] for day, v in days.items())]
    with pytest.raises(InputError, match="--columns"):
        t.read(tmp_path, across, unit="kWh")
    for rows, flags in ((down, {}), (across, {"columns": "one-home", "unit": "kWh"})):
        assert t.powers(t.read(tmp_path, rows, **flags), 60)["meters"] == pytest.approx(A[:48])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"values": []}', "is JSON"),
        ("month,hour,load\n8,1,0.4\n8,2,0.5\n", "no dates"),
        (t.text([*table(kW=A), ["Phase B", "of 3"], *table(kW=B)]), "line 99: a second table"),
        (t.text([*table(kW=A), *table(kW=B)]), "line 98: a second table"),
        (t.text(table(MWh=A)), "not kW, W, kWh or Wh"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><feed>&b;</feed>', "DTD or entities"),
        ("<feed><entry/></feed>", "no Green Button"),
        ("<feed><entry>", "no sound Green Button"),
    ],
    ids=lambda text: text[:12],
)
def test_what_is_not_read_is_refused_by_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        t.read(tmp_path, content, unit="kW")


def test_convert_says_what_went_into_each_home(tmp_path):
    path = t.save(tmp_path / "flat.csv", table(Import=A, Export=B, Price=C))
    said = tieline("convert", path, "--unit", "kW").stderr
    assert "flat = Import − Export" in said
    assert "left out: Price" in said


def test_an_export_that_has_its_minus_sign_already_is_not_turned_round(tmp_path):
    rows = table(Import=A, Export=np.negative(B).tolist())
    assert t.powers(t.read(tmp_path, rows, unit="kW"))["meters"] == pytest.approx(np.subtract(A, B))


def test_readings_with_their_unit_in_each_cell_are_not_left_out(tmp_path):
    rows = table(Import=[f"{kw:.3f} kW" for kw in A], Export=B)
    assert "in column 'Import' is not a number" in outcome(tmp_path, rows, unit="kW")[1]


def test_an_unknown_label_beside_an_export_is_not_left_out(tmp_path):
    labelled = [*zip(STAMPS, ["Xyzzy"] * len(A), A, strict=True)]
    labelled += zip(STAMPS, ["Export (kW)"] * len(B), B, strict=True)
    _, error = outcome(tmp_path, [["time", "Read Type", "Value"], *labelled])
    assert "nothing says what 'Xyzzy' is" in error


def test_one_empty_cell_of_a_running_counter_is_a_gap(tmp_path):
    running = (400 + np.cumsum(A)).round(4).tolist()
    rows = table(**{"Import T1 kWh": ["", *running[1:]], "Import T2 kWh": [300] * len(A)})
    kw = np.array(t.powers(t.read(tmp_path, rows))["meters"])
    np.testing.assert_allclose(kw[~np.isnan(kw)], 2 * np.array(A[2:]), atol=1e-3)
