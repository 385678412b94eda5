"""An asset that Tieline does not know: a hot-water tank, written with only what it exports."""

import json
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support import processes
from tests.support.grids import small
from tests.support.house import TICK, prices
from tests.support.streets import HISTORY, HOURS, random_street
from tests.support.virtual_street import VirtualStreet


@dataclass(frozen=True)
class Tank(tieline.Asset):
    """Its state is the heat that it holds. The series `hot_water` is what the taps draw."""

    max_kw: float
    capacity_kwh: float

    columns = ("tank_kw", "tank_kwh")

    @property
    def initial_state(self):
        return self.capacity_kwh / 2

    @property
    def rates(self):
        return tieline.Rates(self.max_kw, 0.0)

    def add_to(self, program, state, ahead):
        drawn_kw = ahead.series["hot_water"]
        power = [(program.variables(0.0, np.maximum(drawn_kw, self.max_kw)), 1.0)]
        tieline.add_store(program, power, drawn_kw, state, 0.0, self.capacity_kwh, 1.0, ahead.hours)
        return power

    def step(self, state, plan, now):
        left_kwh = state - now.hours * now.series["hot_water"]
        needed_kw = max(-left_kwh / now.hours, 0.0)
        fits_kw = min((self.capacity_kwh - left_kwh) / now.hours, self.max_kw)
        tank_kw = min(max(plan[0], needed_kw), fits_kw, now.spare_kw)
        return tank_kw, left_kwh + now.hours * tank_kw

    def default(self, state, now):
        """Its thermostat makes up at once for what is drawn."""
        return self.step(state, [now.series["hot_water"]], now)


TANK = Tank(max_kw=3.0, capacity_kwh=4.0)
OWNERS = ["h0", "h1", "h2"]
LIMIT_KW = 22
tanks = tieline.Method("tanks", mode="broadcast", assets={name: [TANK] for name in OWNERS})


def street_with_taps(folder, **tables):
    """Returns a street's file, and what its taps draw in the run."""
    street = random_street(2, homes=8, limit_kw=LIMIT_KW)
    drawn = np.random.default_rng(0).uniform(0, 1.5, (len(street.net), len(OWNERS))).round(3)
    taps = pd.DataFrame(drawn, street.net.index, OWNERS)
    taps.to_csv(folder / "water.csv")
    series = {"hot_water": {"path": "water.csv", "unit": "kW"}}
    return street.write(folder, series=series, **tables), drawn[HISTORY : HISTORY + 16]


def run(path, mode, **options):
    scenario = tieline.load_scenario(path).with_own(assets=tanks.assets)
    return tieline.run(scenario, mode, **{"transport": "memory"} | options)


def heating_kw(results):
    return results.households.pivot(index="step", columns="household", values="tank_kw")[OWNERS]


def assert_sound(results, drawn_kw):
    stored_kwh = 2.0 + HOURS * (heating_kw(results) - drawn_kw).cumsum().to_numpy()
    assert -1e-6 < stored_kwh.min() <= stored_kwh.max() < 4 + 1e-6
    assert results.summary["degraded_steps"] == 0


@pytest.mark.parametrize(
    ("mode", "privacy"), [("broadcast", "none"), ("broadcast", "sums"), ("optimum", "none")]
)
def test_under_bills_it_heats_in_the_cheap_hours_within_the_limit(tmp_path, mode, privacy):
    path, drawn_kw = street_with_taps(tmp_path, network={"privacy": privacy})
    results = run(path, mode)
    assert_sound(results, drawn_kw)
    price = results.households.groupby("step")["import_price"].first()
    paid, by_thermostat = (
        np.average(price, weights=kw.sum(axis=1)) for kw in (heating_kw(results), drawn_kw)
    )
    assert paid < 0.85 * by_thermostat
    peak_kw = results.microgrids["demand_kw"].max()
    assert peak_kw == pytest.approx(LIMIT_KW, abs=1e-2)
    assert results.saving > 0


def test_the_limit_is_passed_by_homes_that_ignore_it(tmp_path):
    path, _ = street_with_taps(tmp_path)
    assert run(path, "selfish").summary["overload_kwh"] > 1


def test_with_no_order_it_follows_its_default_which_is_what_today_costs(tmp_path):
    path, drawn_kw = street_with_taps(tmp_path)
    results = run(path, "self-consumption")
    np.testing.assert_allclose(heating_kw(results), drawn_kw)
    assert results.summary["bill"] == pytest.approx(results.summary["today_bill"])


@pytest.mark.thorough
@pytest.mark.parametrize("aim", ["bills", "flat"])
def test_it_gains_from_its_own_past_too(tmp_path, aim):
    control = {"aim": aim, "forecast": "adaptive", "present": "own-meter", "max_rounds": 5}
    path, drawn_kw = street_with_taps(tmp_path, control=control)
    results = run(path, "admm")
    assert_sound(results, drawn_kw)
    assert abs(heating_kw(results) - drawn_kw).to_numpy().mean() > 0.2
    assert results.gain > 0


@pytest.mark.thorough
def test_resumed_and_over_tcp_it_is_the_same(tmp_path):
    def interrupt(_, done, __):
        if done == 4:
            raise InterruptedError

    path, _ = street_with_taps(tmp_path)
    with pytest.raises(InterruptedError):
        run(path, "broadcast", out=tmp_path / "out", progress=interrupt)
    resumed = run(path, "broadcast", out=tmp_path / "out", resume=True)
    apart = tieline.run(path, tanks, transport="tcp")
    np.testing.assert_allclose(heating_kw(resumed), heating_kw(apart), atol=1e-4)


@pytest.mark.thorough
def test_it_is_deployed_with_its_code_which_a_node_imports_only_if_told_to(tmp_path):
    path, _ = street_with_taps(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import dataclasses, tieline\n"
        "@dataclasses.dataclass(frozen=True)\n"
        "class Pool(tieline.Asset):\n"
        "    columns = ('pool_kw', 'pool_kwh')\n"
        "    rates = tieline.Rates(1, 0)\n"
        "    def step(self, state, plan, now): return 0.0, 0.0\n"
        "pools = tieline.Method('pools', mode='broadcast', assets={'h0': [Pool()]})\n"
    )
    processes.tieline("deploy", path, "--mode", "mine:pools", "--out", "grid", cwd=tmp_path)
    assert (tmp_path / "grid/code/mine.py").exists()
    (bundle,) = tmp_path.glob("grid/**/household.*.h0.json")
    assert json.loads(bundle.read_text())["assets"][0]["kind"] == "mine:Pool"
    assert "imports none" in processes.tieline("household", bundle, status=2).stderr


@pytest.mark.parametrize("mode", ["central", "envelope"])
def test_the_papers_modes_refuse_it(tmp_path, mode):
    path, _ = street_with_taps(tmp_path, control={"aim": "flat"})
    with pytest.raises(tieline.InputError, match=r"needs plain batteries .* assets of your own"):
        run(path, mode)


def test_a_home_that_lacks_its_series_or_has_it_twice_is_refused():
    with pytest.raises(tieline.InputError, match=r"home-01 lacks the series 'hot_water'"):
        small().with_own(assets={"home-01": [TANK]})
    with pytest.raises(tieline.InputError, match="two assets or columns called"):
        small().with_own(assets={"home-01": [TANK, TANK]})


DEVICE = """[assets.tank]
power = {{ topic = "{name}/state", json = "tank", unit = "W" }}
state = {{ topic = "{name}/state", json = "tank_kwh" }}
series.hot_water = {{ topic = "{name}/state", json = "taps", unit = "W" }}
setpoint = {{ topic = "{name}/set/tank_w", unit = "W" }}
release = {{ topic = "{name}/set/tank_w", payload = "thermostat" }}
"""


def fit_a_tank(house, log):
    """Gives a simulated house a tank of 10 Wh, from which its taps draw 1 kW."""
    tick, stored_kwh = house.tick, 0.005

    def with_a_tank():
        nonlocal stored_kwh
        asked = house.controls.get("tank_w", "thermostat")
        tank_kw = 1.0 if asked == "thermostat" else float(asked) / 1000
        stored_kwh += (tank_kw - 1.0) * TICK / 3600
        readings = tick()
        log.append((asked, stored_kwh))
        own = {"tank": 1000 * tank_kw, "tank_kwh": stored_kwh, "taps": 1000}
        return readings | own | {"grid": readings["grid"] + own["tank"]}

    house.tick = with_a_tank


def test_on_a_device_it_heats_while_that_is_cheap_and_is_handed_back(tmp_path):
    scenario = small(
        time={"clock": "wall", "steps": "forever", "step_minutes": 2 / 60, "horizon": 20},
        control={"aim": "bills", "forecast": "adaptive", "present": "own-meter"},
        data={"timezone": "UTC"},
        tariff={"import": 0.3},
        microgrid=[{"name": "north", "households": ["real"], "import_limit_kw": 10}],
        line=[],
    ).with_own(assets={"real": [Tank(3.0, 0.01)]})
    log = []
    with closing(VirtualStreet(tmp_path, DEVICE + '[prices]\npath = "prices.csv"\n')) as street:
        fit_a_tank(street.owner.house, log)
        street.owner.write_prices(prices(street.owner.clock.unix(), lasting_seconds=360))
        street.start(scenario, "broadcast")
        street.lasts(70)
        rows = street.rows()[5:]
        street.kill()
        street.lasts(6)
        assert log[-1][0] == "thermostat"
    cheap, dear = (
        rows["tank_kw"][side].mean()
        for side in (rows["import_price"] < 0.3, rows["import_price"] > 0.3)
    )
    assert cheap > 1.6 > 0.3 > dear
    assert all(-5e-4 < stored_kwh < 0.0105 for _, stored_kwh in log)
    assert rows["bill"].sum() < 0.8 * rows["today_bill"].sum()


def test_a_class_that_does_not_inherit_runs_with_a_coordinator_of_ones_own():
    """The first releases had no base class, and only the paper's planner."""

    @dataclass(frozen=True)
    class Heater:
        columns = ("heater_kw", "heater_due_kwh")
        initial_state = 1.0
        rates = tieline.Rates(2.0, 0.0)

        def add_to(self, program, state, ahead):
            power = program.variables(np.zeros(len(ahead.net_kw)), 2.0)
            program.equal(np.array([state]), (power, ahead.hours))
            return [(power, 1.0)]

        def step(self, state, plan, now):
            kw = float(np.clip(plan[0], 0, state / now.hours))
            return kw, state - now.hours * kw

    class Once(tieline.Coordinator):
        async def solve(self, wanted_kw):
            await self.fleet.broadcast(-wanted_kw, fresh=True)

    scenario = small().with_own(assets={"home-01": [Heater()]})
    for mode in ("admm", tieline.Method("once", coordinator=Once)):
        results = tieline.run(scenario, mode, transport="memory")
        assert 0.1 < results.households["heater_kw"].sum() / 2 <= 1 + 1e-6
        assert results.summary["degraded_steps"] == 0
