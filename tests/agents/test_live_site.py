"""A real site's loop, with devices that only note what they are told."""

import time
from contextlib import closing

from agents.drivers.interface import Status, StepEnd
from agents.sites.interface import Order
from agents.sites.live import LiveSite
from gridmodel.assets.battery import Battery, BatteryRecord
from tests.support.processes import wait_for
from tieline.logs import node_log


class SteadyMeter:
    power_kw, problem = 4.0, None

    def mean_kw(self, ends):
        return self.power_kw

    def keep_alive(self):
        pass


class NotingDriver:
    asset = Battery(10, 5, 5)

    def __init__(self):
        self.told = []

    def read(self):
        return Status(5.0, 1.0, None)

    def command(self, kw, until, net_kw):
        self.told.append(kw)

    def release(self):
        self.told.append("release")

    def end_step(self, ends, began):
        return StepEnd(BatteryRecord(1.0, 0.0, began.state), None)

    def close(self):
        pass


def test_one_loop_steers_every_device_and_hands_all_back_when_the_order_lapses():
    drivers = [NotingDriver() for _ in range(3)]
    with closing(LiveSite(SteadyMeter(), drivers, 1, node_log("test", "home"))) as site:
        outcome = site.run(0, Order([[2.0], [-1.0]], expected_kw=0.0, gain=0.5), time.time() + 1)
        wait_for(lambda: all(each.told[-1] == "release" for each in drivers), "the hand-back")
    assert [set(each.told) - {"release"} for each in drivers] == [{1.5}, {-1.0}, set()]
    assert (outcome.net_kw, outcome.demand_kw) == (1.0, 4.0)
