"""Never worse than today: each part of the promise on a plain case, and some seeds of its study."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import tieline
from agents.sites.last_plan import LastPlan
from agents.urgency import Urgency
from grid_operator.congestion.backlog import Backlog
from gridmodel.assets.car import Car, Visit
from gridmodel.money.tariff import Prices
from tests.support import processes
from tests.support.audit import table
from tests.support.lane import BATTERY, FLAT, HOURS, NOON, QUICK, TIMES, lane, written
from tests.support.silence import run_with_silent_homes
from tieline.simulation.checks import simulate
from tieline.simulation.draw import Case, Fault
from tieline.studies.promise import outcome


def run(scenario, mode="broadcast"):
    return tieline.run(scenario, mode, transport="memory")


def assert_as_good_as_today(results):
    summary = results.summary
    assert summary["today_overload_kwh"] == 0
    assert summary["overload_kwh"] + summary["unmet_kwh"] < 1e-3


@pytest.mark.parametrize(
    ("mode", "changes"),
    [
        ("broadcast", {"floor_kw": 4.14}),
        ("broadcast", {"floor_kw": 4.14, "limit_kw": 15.1}),
        ("broadcast", {"floor_kw": 4.14, "network": {"privacy": "sums"}}),
        ("broadcast", {"floor_kw": 4.14, "control": {"forecast": "perfect"}}),
        ("broadcast", {"tariff": {"import": {"04:00": 0.1, "07:00": 0.3}}}),
        ("admm", {"floor_kw": 4.14, "control": {"max_rounds": 8}}),
        ("lease", {"floor_kw": 4.14}),
        ("lease", {"floor_kw": 4.14, "limit_kw": 15.1}),
        ("lease", {"floor_kw": 4.14, "control": {"forecast": "perfect"}}),
        ("lease", {"tariff": {"import": {"04:00": 0.1, "07:00": 0.3}}}),
    ],
)
def test_every_car_of_the_lane_is_charged_and_for_less(tmp_path, mode, changes):
    results = run(lane(tmp_path, **changes), mode)
    assert_as_good_as_today(results)
    assert results.saving > 3


def test_prices_alone_would_leave_cars_short_in_a_short_night(tmp_path, monkeypatch):
    monkeypatch.setattr(Backlog, "must_hurry", lambda *_: np.zeros(1, dtype=bool))
    scenario = lane(tmp_path, tariff={"import": {"04:00": 0.1, "07:00": 0.3}})
    assert run(scenario).summary["unmet_kwh"] > 5


@pytest.mark.parametrize("horizon", [4, 48])
def test_where_waiting_saves_nothing_a_car_charges_as_today(tmp_path, horizon):
    homes = run(lane(tmp_path, tariff=FLAT, time={"horizon": horizon})).households
    np.testing.assert_allclose(homes["demand_kw"], homes["today_kw"], atol=1e-2)


def test_a_dead_home_starves_nobody(tmp_path):
    scenario = lane(tmp_path, 4.14, network=QUICK)
    results = run_with_silent_homes(scenario, {"h0"}, range(11, 41))
    assert results.bills["unmet_kwh"].sum() == 0
    assert results.households.groupby("step")["demand_kw"].sum().max() < 20 + 1e-3


@pytest.mark.parametrize("kind", ["freeze", "gone for good"])
def test_a_lost_central_entity_starts_no_rush(tmp_path, kind, monkeypatch):
    others = [{"name": "other", "households": 1}]
    scenario = lane(tmp_path, others=others, network={"timeout_seconds": 1})
    case = Case(scenario, "broadcast", [Fault(kind, "street", 23, 0, 0, 1e3)], last_faulty_step=28)

    def beyond_the_limit(_, ledgers):
        rows = [pd.DataFrame(ledgers[f"h{n}"])[["demand_kw", "unmet_kwh"]] for n in range(8)]
        peak_kw, unmet_kwh = sum(each.astype(float) for each in rows).max()
        return ["a rush"] * bool(peak_kw > 21) + ["a short car"] * bool(unmet_kwh > 1e-3)

    assert simulate(case, 0, beyond_the_limit).problems == []
    monkeypatch.setattr(LastPlan, "car_kw", lambda *_: None)
    problems = simulate(case, 0, beyond_the_limit).problems
    assert "a rush" in problems
    assert any("draws more than it had planned" in problem for problem in problems)


def changeable_home(seed):
    random = np.random.default_rng(seed)
    sun_kw = 5 * np.sin((HOURS - 6) / 12 * np.pi).clip(min=0) * random.random(16).repeat(48)
    return {"mine": random.exponential(0.5, len(TIMES)) - sun_kw}


@pytest.mark.parametrize("present", ["measured", "own-meter"])
@pytest.mark.parametrize("mode", ["selfish", "broadcast"])
def test_on_a_flat_tariff_a_battery_loses_nothing(tmp_path, mode, present):
    tables = {"batteries": BATTERY, "tariff": FLAT, "time": {"steps": 264}}
    results = run(
        written(tmp_path, changeable_home(1), control={"present": present}, **tables), mode
    )
    assert results.saving > -0.25


def test_sun_that_export_pays_for_is_never_curtailed(tmp_path):
    net_kw = changeable_home(1)
    pd.DataFrame({"mine": -net_kw["mine"].clip(max=0)}, TIMES).to_csv(tmp_path / "sun.csv")
    solar = {"path": "sun.csv", "unit": "kW", "columns": "homes"}
    scenario = written(tmp_path, net_kw, solar=solar, tariff=FLAT | {"export": 0.005})
    assert run(scenario).summary["curtailed_kwh"] < 1e-3


def test_stored_energy_is_worth_no_more_than_it_will_earn(tmp_path):
    battery = BATTERY | {"wear_per_kwh": 0.08}
    scenario = written(tmp_path, {"mine": 0.5}, batteries=battery, tariff=FLAT, time={"horizon": 6})
    assert run(scenario).households["demand_kw"][:12].abs().max() < 1e-3


def test_a_car_keeps_a_reserve_against_its_own_connection(tmp_path):
    stay = NOON + pd.Timedelta(hours=6), NOON + pd.Timedelta(hours=19)
    (tmp_path / "cars.csv").write_text(
        f"household,plug_in,plug_out,energy_kwh,max_kw\nmine,{stay[0]},{stay[1]},24,11\n"
    )
    load_kw = np.where(stay[1] - pd.Timedelta(hours=4) < TIMES, 1.5, 0.5)
    tables = {"cars": {"path": "cars.csv"}, "connection": {"max_import_kw": 4}}
    results = run(written(tmp_path, {"mine": load_kw}, **tables))
    assert results.summary["unmet_kwh"] < 1e-3
    assert results.saving > 2


def test_the_hedge_is_the_mean_bill_over_the_forecasts_errors():
    net_kw, doubt_kw = np.array([-3.0, -0.5, 0.0, 0.8, 2.0]), np.ones(5)
    prices = Prices(np.full(5, 0.3), np.full(5, 0.1), 0.0, np.zeros(5), 0.0)

    def bill(shift_kw):
        ahead = tieline.Ahead(0, 1e3, np.append(0, net_kw[1:] + shift_kw), {}, prices, 0.3)
        program = tieline.Program()
        power = program.variables(np.zeros(5), 0.0)
        tieline.Bills().add_own_cost(program, power, ahead._replace(doubt_kw=doubt_kw))
        return program.solve().objective

    def mean_bill(shift_kw):
        demand_kw = net_kw[1:, None] + shift_kw + np.linspace(-1, 1, 2001)
        return np.where(demand_kw > 0, 0.3 * demand_kw, 0.1 * demand_kw).mean(axis=1).sum()

    for shift_kw in (-1.2, 0.4):
        assert bill(shift_kw) - bill(0) == pytest.approx(
            mean_bill(shift_kw) - mean_bill(0), abs=5e-4
        )


@pytest.mark.parametrize(
    ("doubt_kw", "today_peak_kw", "import_kw"),
    [(0, 0, 0.5), (1, 0, 0.0), (0.4, 0, 0.3), (1, 2, 0.5)],
)
def test_a_doubtful_peak_is_only_forestalled_below_todays(doubt_kw, today_peak_kw, import_kw):
    """An empty battery could halve a peak of 1 kW in the next step, if it charged now."""
    prices = Prices(np.full(2, 0.3), np.full(2, 0.3), 4.0, np.zeros(2), 0.0, today_peak_kw)
    ahead = tieline.Ahead(0, 1.0, np.array([0.0, 1.0]), {}, prices, 0.3)
    program = tieline.Program()
    power = program.variables([0.0, -5.0], 5.0)
    program.equal(np.zeros(1), (power[:1], 1.0), (power[1:], 1.0))
    tieline.Bills().add_own_cost(program, power, ahead._replace(doubt_kw=np.array([0, doubt_kw])))
    assert program.solve().values[power[0]] == pytest.approx(import_kw, abs=1e-3)


def test_a_car_takes_nothing_early_up_to_a_peak_that_its_plan_hopes_to_avoid():
    prices = Prices(np.full(2, 0.3), np.full(2, 0.1), 4.0, np.zeros(2), 2.0, 2.0)
    ahead = tieline.Ahead(0, 1.0, np.zeros(2), {}, prices, 0.3, doubt_kw=np.array([0.0, 0.5]))
    car = Car((Visit(0.0, 2.0, 4.5, 11.0),), 1.0)
    planned_kw = np.array([2.0, 2.5])
    assert (
        Urgency(car, car.needs(0.0, ahead), ahead, planned_kw, planned_kw).spare_kw(np.zeros(2))
        == 0
    )
    sure = ahead._replace(doubt_kw=None)
    assert (
        Urgency(car, car.needs(0.0, sure), sure, planned_kw, planned_kw).spare_kw(np.zeros(2))
        == 0.5
    )


def lowest_bill(net_kw, imports, export):
    """Tries each side of zero in each step, with a battery of 2 kWh that begins empty."""
    steps = len(net_kw)
    eye, stored = np.eye(steps), 0.5 * np.tril(np.ones((steps, steps)))
    best = math.inf
    for sides in itertools.product((1, -1), repeat=steps):
        sides = np.array(sides)
        prices = np.where(sides > 0, imports, export)
        rows = np.vstack([stored, -stored, -sides[:, None] * eye])
        right = np.concatenate([np.full(steps, 2.0), np.zeros(steps), sides * net_kw])
        if (found := optimize.linprog(prices, rows, right, bounds=(-2, 2))).success:
            best = min(best, 0.5 * (found.fun + prices @ net_kw))
    return best


@pytest.mark.parametrize("mode", ["selfish", "optimum"])
def test_where_export_pays_more_than_import_costs_the_plan_is_the_best(tmp_path, mode):
    net_kw = np.array([-4, -4, -3, 0.5, 3, 3])
    imports = np.array([-0.01, -0.01, 0.05, 0.05, 0.4, 0.3])
    readings, prices = np.zeros((2, len(TIMES)))
    readings[336:342], prices[336:342] = net_kw, imports
    exports = np.where(prices, 0.15, 0.0)
    for name, values in (("import", prices), ("export", exports)):
        pd.Series(values, TIMES, name="price_per_kwh").to_csv(tmp_path / f"{name}.csv")
    pd.DataFrame({"mine": -readings.clip(max=0)}, TIMES).to_csv(tmp_path / "sun.csv")
    battery = {"capacity_kwh": 2, "max_charge_kw": 2, "max_discharge_kw": 2, "initial_soc_kwh": 0}
    scenario = written(
        tmp_path,
        {"mine": readings},
        time={"steps": 6, "horizon": 12},
        control={"forecast": "perfect"},
        solar={"path": "sun.csv", "unit": "kW", "columns": "homes"},
        batteries=battery | {"charge_efficiency": 1, "discharge_efficiency": 1},
        tariff={name: {"path": f"{name}.csv"} for name in ("import", "export")},
    )
    summary = run(scenario, mode).summary
    assert summary["curtailed_kwh"] < 1e-3
    assert summary["bill"] == pytest.approx(lowest_bill(net_kw, imports, 0.15), abs=1e-3)


@pytest.mark.parametrize("factor", [0.002, 300])
def test_the_first_days_prices_do_not_set_the_scale(tmp_path, factor):
    def with_a_first_day(factor):
        prices = np.where(HOURS < 5, 0.1, 0.3) * np.where(np.arange(len(TIMES)) < 384, factor, 1)
        pd.Series(prices, TIMES, name="price_per_kwh").to_csv(tmp_path / "prices.csv")
        scenario = written(
            tmp_path,
            {"a": 1.0, "b": 0.6},
            time={"steps": 144},
            batteries=BATTERY,
            tariff={"import": {"path": "prices.csv"}, "export": 0.0},
            microgrid=[{"name": "street", "households": 2, "import_limit_kw": 5}],
        )
        return run(scenario).households.query("step >= 96")["bill"].sum()

    assert with_a_first_day(factor) < 1.03 * with_a_first_day(1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), 147, 181, 987, 1340, 1496, 1823, 2356, 74351])
def test_a_seed_of_the_study_holds(seed):
    assert not (found := outcome(seed))["problem"], found


@pytest.mark.slow
def test_the_command_writes_the_studys_table(tmp_path):
    shown = processes.tieline("study", "promise", "--seed", 12, "--out", tmp_path).stdout
    assert shown.startswith("1 of 1 seeds hold")
    assert table(tmp_path, "promise")["tariff"].tolist() == ["negative"]
