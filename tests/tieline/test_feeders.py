"""Voltages and cables: the verdict on every run, their control under bills, and hosting."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tieline
from gridmodel.network import feeder_limits
from gridmodel.network.feeder_rows import FeederRows
from tests.support import processes
from tests.support.audit import summary
from tests.support.grids import metered
from tests.support.networks import extremes_by_pandapower, lanes
from tests.support.streets import BAND, HOMES, feeder_street
from tieline.inputs.made_up import KINDS
from tieline.launch.local.processes import free_addresses
from tieline.results.verdict import verdict_of
from tieline.simulation.feeders import lanes_file
from tieline.studies.hosting import limits_broken
from tieline.studies.hosting_homes import dealt, own_devices

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
run = partial(tieline.run, transport="memory")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("mode", "changes"),
    [
        ("broadcast", {"control": {"forecast": "adaptive", "present": "measured"}}),
        ("broadcast", {"cars": {"min_kw": 4.14}, "network": {"precision": "int8"}}),
        ("admm", {}),
        ("admm-cold", {"control": {"max_rounds": 3}}),
        ("optimum", {}),
    ],
)
def test_pandapower_finds_the_limits_kept_with_reactive_power(tmp_path, mode, changes):
    path = feeder_street(tmp_path, **changes)
    net = lanes(tmp_path / "net.json", HOMES, ohms=0.2, amperes=22)
    net.load["q_mvar"] = 0.002
    pytest.importorskip("pandapower").to_json(net, str(tmp_path / "net.json"))
    low, high, percent = extremes_by_pandapower(net, run(path, "selfish"))
    assert low < 0.93
    assert percent > 110
    results = run(path, mode)
    low, high, percent = extremes_by_pandapower(net, results)
    assert 0.949 < low < 0.956
    assert high < 1.006
    assert percent < 100.5
    assert results.summary["powerflow"]["min_voltage_pu"]["value"] == pytest.approx(low, abs=1e-4)
    assert results.summary["unmet_kwh"] == results.summary["degraded_steps"] == 0
    assert results.gain > 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("key", BAND)
def test_each_limit_alone_is_held_at_two_messages(tmp_path, key, seed):
    path = feeder_street(tmp_path, seed, limits={key: BAND[key]})
    checked = "line_percent" if key == "cable_percent" else key
    selfish, steered = tieline.compare(
        path, ["selfish", "broadcast"], transport="memory"
    ).runs.values()
    assert checked in verdict_of(selfish).broken
    assert checked not in verdict_of(steered).broken
    assert steered.summary["household_messages"] == selfish.summary["household_messages"]


def test_limits_that_never_bind_change_nothing_and_add_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(feeder_limits.Bounds, "add_to", None)
    wide = run(feeder_street(tmp_path, limits={"min_voltage_pu": 0.5}), "broadcast")
    assert wide.score == pytest.approx(run(feeder_street(tmp_path, limits={}), "broadcast").score)


def test_a_row_is_exact_at_the_demand_that_its_ceiling_is_of(tmp_path):
    scenario = tieline.load_scenario(feeder_street(tmp_path, limits={"min_voltage_pu": 0.95}))
    rows = FeederRows(scenario.grid.feeder)
    demand = np.array([[0, 0, 0, 0, 0, 9.0]])
    excess_kw = (rows.loads(demand) - rows.ceilings(demand, [0])).max()
    # The far end may draw 20 V · 380 V / 0.8 Ω = 9.5 kW, less the transformer's part.
    assert excess_kw == pytest.approx(9 - 9.4, abs=0.05)


def test_passive_homes_and_two_microgrids_share_a_lane(tmp_path):
    microgrids = [
        {"name": "odd", "households": HOMES[1::2], "passive": ["h3"]},
        {"name": "even", "households": HOMES[::2], "import_limit_kw": 6},
    ]
    path = feeder_street(tmp_path, ohms=0.15, microgrid=microgrids)
    assert not verdict_of(run(path, "selfish")).holds
    for mode in ("broadcast", "admm"):
        results = run(path, mode)
        assert verdict_of(results).holds
        assert results.summary["overload_kwh"] < 0.01


def test_homes_that_answer_their_own_meters_break_the_band_far_less(tmp_path):
    path = feeder_street(tmp_path, control={"forecast": "adaptive", "present": "own-meter"})
    selfish, steered = (verdict_of(run(path, mode)).excess for mode in ("selfish", "broadcast"))
    assert steered < selfish / 5


@pytest.mark.slow
def test_over_tcp_resumed_and_deployed_it_is_the_same(tmp_path, start):
    path = feeder_street(tmp_path, control={"max_rounds": 3})
    whole = run(path, "admm")
    assert tieline.run(path, "admm").summary["powerflow"] == whole.summary["powerflow"]

    def stop(task, done, total):
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(path, "admm", out=tmp_path / "out", progress=stop)
    assert run(path, "admm", out=tmp_path / "out", resume=True).score == pytest.approx(whole.score)

    grid = tmp_path / "grid"
    with free_addresses(2) as (operator, entity):
        hosts = f"--host=operator={operator}", f"--host=street={entity}"
        processes.tieline("deploy", path, "--mode", "admm", "--out", grid, *hosts)
        (tmp_path / "net.json").unlink()
        nodes = [
            start("grid-operator", grid / "grid-operator.json"),
            start("central-entity", grid / "central-entity.street.json"),
            start("household", *grid.glob("household.*.json")),
        ]
        for node in nodes:
            node.ends()
    assert summary(grid / "results")["powerflow"] == whole.summary["powerflow"]


def test_the_verdict_names_the_place_and_the_time_of_the_runs_own_demand(tmp_path):
    readings = np.full((3, 12), 1.0)
    readings[2, 3] = -30
    (tmp_path / "net.json").write_text(lanes_file([["h0", "h1", "h2"]], 0.25, amperes=20))
    metered(tmp_path, readings, time={"steps": 6}, powerflow={"path": "net.json"})
    command = "run", tmp_path / "scenario.toml", "--mode=none", "--transport=memory"
    done = processes.tieline(*command, "--out", tmp_path / "out")
    said = done.stderr
    assert "breaks limits  cable 1" in done.stdout
    assert "high voltage 1.12" in said
    assert "at “at h2” on 2024-05-20 01:30, against a limit of 1.1" in said
    page = (tmp_path / "out" / "report.html").read_text()
    assert "breaks limits" in page
    assert 'class="alarming"' in page
    assert "The feeder" in page


def test_a_step_without_a_solution_fails_the_verdict_and_the_others_stand(tmp_path):
    readings = np.array([[1.0, 500, 1, 1] + [1] * 6])
    (tmp_path / "net.json").write_text(lanes_file([["h0"]], 0.25))
    results = run(
        metered(tmp_path, readings, time={"steps": 4}, powerflow={"path": "net.json"}), "none"
    )
    assert results.powerflow["min_voltage_pu"].isna().tolist() == [False, True, False, False]
    assert "no solution in 1 step from 2024-05-20 00:30" in verdict_of(results).failures()[0]


def test_a_run_whose_network_is_gone_says_that_it_is_unchecked(tmp_path):
    metered(tmp_path, np.ones((1, 10)), time={"steps": 2}, powerflow={"path": "net.json"})
    command = "compare", tmp_path / "scenario.toml", "--modes=none,broadcast", "--transport=memory"
    said = processes.tieline(*command, "--out", tmp_path / "out").stderr
    assert "none was not checked by a power flow" in said
    (tmp_path / "net.json").write_text(lanes_file([["h0"]], 0.25))
    assert processes.tieline("powerflow", tmp_path / "out").stdout.count("keeps all limits") == 2


def test_the_report_shows_what_the_far_end_gives_up(tmp_path):
    modes = ["selfish", "broadcast"]
    found = tieline.compare(
        feeder_street(tmp_path), modes, transport="memory", out=tmp_path / "out"
    )
    assert found.table["flow_holds"].tolist() == [0, 1]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Bills with broadcast" in page
    assert 'class="finding"' in page
    selfish, steered = (each.bills.set_index("household")["bill"] for each in found.runs.values())
    farthest = (steered - selfish)[["h4", "h5"]].mean()
    cells = re.findall(r"<td>(.*?)</td>", page.partition("Farthest third</td>")[2])
    assert (cells[0], cells[2]) == ("175.00", f"{farthest:.2f}")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"powerflow": None}, "need a network"),
        ({"limits": {"min_voltage_pu": 230}}, "min_voltage_pu"),
        ({"limits": {"cable_percent": 0.9}}, "cable_percent"),
        ({"limits": {"min_voltage_pu": 1.05, "max_voltage_pu": 0.95}}, "must be below"),
        ({"network": {"privacy": "sums"}}, "each place"),
        ({"powerflow": {"path": "cars.csv"}}, "no pandapower network"),
    ],
)
def test_what_cannot_be_held_is_refused(tmp_path, changes, cause):
    with pytest.raises(tieline.InputError, match=cause):
        run(feeder_street(tmp_path, **changes), "broadcast")


def test_a_home_without_a_load_of_its_name_is_named(tmp_path):
    path = feeder_street(tmp_path)
    (tmp_path / "net.json").write_text(lanes_file([HOMES[:5]], 0.1))
    with pytest.raises(tieline.InputError, match="no load named h5"):
        tieline.load_scenario(path)


@pytest.mark.parametrize("mode", ["broadcast", "admm"])
def test_a_factory_behind_another_transformer_leaves_a_street_alone(tmp_path, mode):
    readings = np.array([[1.0, 2] * 10, [2.0, 1] * 10, [200.0] * 20])
    batteries = {"capacity_kwh": 50, "max_charge_kw": 20, "max_discharge_kw": 20}
    microgrids = [{"name": "street", "households": 2}, {"name": "factory", "households": 1}]
    tables = {"time": {"steps": 8}, "batteries": batteries, "microgrid": microgrids}
    shared, apart = (
        run(metered(tmp_path, readings, control={"reference": reference}, **tables), mode)
        for reference in ("grid", "connected")
    )
    assert shared.microgrids.query("microgrid == 'street'")["demand_kw"].max() > 20
    street_kw = apart.microgrids.query("microgrid == 'street'")["demand_kw"]
    assert street_kw.tolist() == pytest.approx([3] * 8, abs=0.05)
    assert apart.reference_of("factory")["reference_kw"].tolist() == [200] * 8
    assert apart.cost < 0.01


def test_lines_join_microgrids_into_one_part():
    options = {"steps": 4, "mode": "broadcast"}
    connected = tieline.load_scenario(control={"reference": "connected"})
    assert run(connected, **options).cost == run(**options).cost


@pytest.mark.parametrize("is_made_up", [False, True])
@pytest.mark.parametrize("add", KINDS)
def test_one_more_device_leaves_the_others_where_they_were(tmp_path, add, is_made_up):
    kind = KINDS[add]
    longer = {"control": {"forecast": "adaptive"}, "time": {"start": "2024-01-31T14:00"}}
    scenario = tieline.load_scenario(feeder_street(tmp_path, **longer))
    scenario = dealt(scenario, kind, 0, 0) if is_made_up else scenario
    loads = [home.trace("load") for home in scenario.homes]
    earlier = {}
    for count in range(7):
        varied = dealt(scenario, kind, 3, count)
        owners = {h.name: repr(kind.of(h)) for h in varied.homes if kind.of(h)}
        assert len(owners) == len(own_devices(varied, kind)) == count
        assert earlier.items() <= owners.items()
        earlier = owners
    for home, load in zip(varied.homes, loads, strict=True):
        sun_kw = home.series["sun"].kw if "sun" in home.series else 0
        np.testing.assert_allclose(home.net_kw + sun_kw, load.kw, atol=1e-9)
    before = run(dealt(scenario, kind, 3, 0), "self-consumption").score
    assert run(varied, "self-consumption").score != pytest.approx(before)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("add", KINDS)
def test_each_hosting_answer_holds_and_the_next_number_fails(tmp_path, add):
    others = {"cars": None} if add != "cars" else {}
    others |= {"solar": None} if add in ("cars", "heat_pumps") else {}
    band = {
        "cars": {"min_voltage_pu": 0.95},
        "heat_pumps": {"min_voltage_pu": 0.989},
        "solar": {"max_voltage_pu": 1.01},
        "batteries": {"max_voltage_pu": 1.005},
    }[add]
    path = feeder_street(tmp_path, limits=band, **others)
    net = lanes(tmp_path / "net.json", HOMES, ohms=0.2)
    modes = "self-consumption,broadcast"
    flag = add.replace("_", "-")
    said = processes.tieline(
        *(
            "study",
            "hosting",
            path,
            "--add",
            flag,
            "--modes",
            modes,
            "--seeds",
            2,
            "--out",
            tmp_path,
        )
    ).stdout
    table = pd.read_csv(tmp_path / "hosting.csv")
    scenario = tieline.load_scenario(path)

    def holds(mode, seed, count):
        results = run(dealt(scenario, KINDS[add], seed, count), mode)
        low, high, _ = extremes_by_pandapower(net, results)
        is_in_band = (
            low > band.get("min_voltage_pu", 0.9) - 1e-3
            and high < band.get("max_voltage_pu", 1.1) + 1e-3
        )
        assert (is_in_band and results.summary["unmet_kwh"] < 0.05) == (not limits_broken(results))
        return not limits_broken(results)

    more = -1 if add == "batteries" else 1
    for row in table.itertuples():
        count = int(row.hosted) if row.holds else (0 if more > 0 else 6) - more
        assert not row.holds or holds(row.mode, row.seed, count)
        assert (row.limited_by == "nothing") == (not 0 <= count + more <= 6)
        assert row.limited_by == "nothing" or not holds(row.mode, row.seed, count + more)
    assert table["limited_by"].str.contains("voltage").any()
    assert "limited by" in said
    assert "Limited by" in (tmp_path / "hosting.html").read_text()
