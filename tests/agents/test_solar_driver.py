"""What the driver of panels takes the sun to offer while it holds the inverter back."""

from types import SimpleNamespace

import pytest

from agents.devices.drivers.solar import SolarDriver
from agents.devices.file.appliance_tables import SolarTable
from gridmodel.assets.interface import Now
from tests.support.obedient import ObedientDevice
from tieline.logs import node_log

SUN_KW = 5.0


class Inverter(ObedientDevice):
    """An inverter under a steady sun."""

    def __init__(self):
        super().__init__(SUN_KW)
        self.step_mean_kw = SUN_KW

    def command(self, kw):
        self.value = min(kw, SUN_KW)

    def mean(self, ends):
        return self.step_mean_kw


@pytest.mark.parametrize("limited_part", [0.1, 0.5, 0.9])
def test_the_sun_is_known_however_the_loops_turns_fall_around_a_new_limit(limited_part):
    inverter = Inverter()
    table = SolarTable(
        max_kw=8, power={"topic": "out", "unit": "kW"}, setpoint={"topic": "limit", "unit": "kW"}
    )
    sensors = SimpleNamespace(power=lambda *_: inverter)
    driver = SolarDriver(table, sensors, inverter, node_log("household", "home"))
    began = driver.read()
    now = Now(step=0, hours=0.25, net_kw=-SUN_KW, series={"sun": SUN_KW})
    for curtailed_kw in (0.0, 3.0, 3.0, 3.0):
        driver.command(curtailed_kw, until=0.0, now=now)
    assert inverter.value == pytest.approx(2.0)

    inverter.step_mean_kw = SUN_KW - 3.0 * limited_part
    end = driver.end_step(0.0, began)
    assert end.series["sun"] == pytest.approx(SUN_KW)
    assert end.record == pytest.approx((3.0 * limited_part,))
