"""A real home's drivers behind its fuse, with devices that obey at once."""

from types import SimpleNamespace

import pytest

from agents.devices.drivers.car.chargers import Chargers
from agents.devices.drivers.car.driver import CarDriver, Charger
from agents.devices.drivers.car.stay import CarGauges
from agents.devices.drivers.heat_pump import HeatPumpDriver
from agents.devices.drivers.interface import Absent
from agents.devices.drivers.solar import SolarDriver
from agents.devices.file.appliance_tables import CarTable, HeatPumpTable, SolarTable
from agents.devices.file.device_file import DeviceFile
from agents.devices.hubs.home_assistant.watchdog import heartbeat_data
from agents.sites.fuse import allowances
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Now
from gridmodel.connection import Connection
from tests.support.obedient import ObedientDevice
from tieline.logs import node_log

POWER = {"power": {"topic": "power", "unit": "kW"}}
SLOW = {"topic": "set", "unit": "kW", "min_seconds": 3600}  # So only what is urgent is sent.
CAR = {"max_kw": 11, "energy_kwh": 40, "plugged": {"topic": "plug"}, "setpoint": SLOW, **POWER}


class House:
    def __init__(self, folder, connection, car_kw=4.14, heat_kw=0.0, sun_kw=0.0):
        log = node_log("test", "home")
        self.connection = connection
        self.charger, self.pump, self.panels = map(ObedientDevice, (car_kw, heat_kw, sun_kw))
        car = CarTable(**CAR, offline_amps=max(car_kw / 0.69, 6))
        plug = SimpleNamespace(problem=None, value=bool(car_kw))
        charger = Charger(CarGauges(self.charger, plug), self.charger, car.setpoint)
        pump = HeatPumpTable(max_kw=3, store_kwh=3, sg_ready={"topic": "sg"}, **POWER)
        panels = SolarTable(max_kw=8, setpoint=SLOW, **POWER)
        self.car = CarDriver(car, charger, folder / "stay", None, log)
        self.drivers = {
            "battery": Absent(Battery(0, 0, 0)),
            "car": Chargers([self.car]),
            "heat_pump": HeatPumpDriver(pump, self.pump, self.pump, 900, log),
            "solar": SolarDriver(panels, self.panels, self.panels, log),
        }

    def grid_kw(self, load_kw):
        return load_kw + self.charger.value + self.pump.value - self.panels.value

    def settles_at(self, load_kw, plan_kw=None):
        """Turns the loop a few times, with a plan for the car or with no order."""
        net_kw = load_kw - self.panels.own_kw
        for _ in range(3):
            shares = allowances(self.connection, self.drivers, self.grid_kw(load_kw), net_kw)
            for driver, share in zip(self.drivers.values(), shares.values(), strict=True):
                driver.allow(share)
                if isinstance(driver, Chargers) and plan_kw is not None:
                    driver.command(plan_kw, 0.0, Now(0, 0.25, net_kw, {"sun": 0.0, "heat": 0.0}))
                else:
                    driver.release()
        return self.grid_kw(load_kw)


def test_charge_now_takes_what_the_connection_leaves(tmp_path):
    house = House(tmp_path, Connection(-9, 9))
    house.car.keeper.change(charge_now=True)
    assert house.settles_at(2, plan_kw=0) == pytest.approx(9)


def test_a_paced_charger_slows_at_once_and_stops_below_its_floor(tmp_path):
    house = House(tmp_path, Connection(-14, 14))
    assert house.settles_at(0.5, plan_kw=11) == pytest.approx(11.5)
    assert house.settles_at(6.5, plan_kw=11) == pytest.approx(14)
    assert house.settles_at(10.5, plan_kw=11) == pytest.approx(10.5)


def test_a_charger_with_no_order_is_held_within_it_and_then_let_go(tmp_path):
    house = House(tmp_path, Connection(-14, 14), car_kw=11)
    assert house.settles_at(6) == pytest.approx(14)
    assert house.settles_at(1) == pytest.approx(12)
    assert house.car.condition.asked_kw is None


def test_the_heat_pump_is_stopped_only_where_stopping_the_car_would_not_do(tmp_path):
    house = House(tmp_path, Connection(-9, 9), heat_kw=2.5)
    assert house.settles_at(5) == pytest.approx(7.5)
    assert house.settles_at(8) == pytest.approx(8)
    assert house.settles_at(6) == pytest.approx(8.5)


def test_panels_are_turned_down_at_once_for_the_limit_on_export(tmp_path):
    house = House(tmp_path, Connection(-3, 9), car_kw=0, sun_kw=7)
    assert house.settles_at(2) == pytest.approx(-3)
    assert house.settles_at(0.5) == pytest.approx(-3)


@pytest.mark.parametrize(
    ("stated", "max_import_kw", "amps"),
    [({}, None, 16), ({}, 25, 16), ({}, 9, 10), ({}, 4, 6), ({"offline_amps": 8}, None, 8)],
)
def test_a_home_alone_hands_its_charger_back_at_all_that_fits(stated, max_import_kw, amps):
    entities = {
        "power": {"entity": "sensor.car"},
        "plugged": {"entity": "binary_sensor.plug"},
        "setpoint": {"entity": "number.amps", "unit": "A"},
    }
    file = DeviceFile(
        format=1,
        kind="home-assistant",
        url="http://localhost",
        token_file="token",
        grid_power={"entity": "sensor.grid"},
        car=CAR | entities | stated,
    )
    assert heartbeat_data(file.for_a_home_alone(max_import_kw), {}) == {"charger": amps}
    assert heartbeat_data(file, {}) == {"charger": stated.get("offline_amps", 6)}
