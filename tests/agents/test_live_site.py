"""A real site's loop, with devices that only note what they are told."""

from contextlib import closing

from agents.devices.drivers.interface import Status, StepEnd
from agents.sites.interface import Command
from agents.sites.live import LiveSite, Paperwork, Wiring
from agents.sites.past import PastFile
from gridmodel.assets.battery import Battery, BatteryRecord
from gridmodel.settings import Settings
from tests.support.virtual_home import VirtualClock
from tieline.logs import node_log


class SteadyMeter:
    value, problem = 4.0, None

    def both_ways(self, ends):
        return 0.0

    def mean(self, ends):
        return self.value


class NotingDriver:
    series = ()

    def __init__(self):
        self.told = []

    def asset(self, slot):
        return Battery(10, 5, 5)

    def read(self):
        return Status(5.0, 1.0, None)

    def allow(self, allowance):
        pass

    def command(self, kw, until, now):
        self.told.append(kw)

    def release(self):
        self.told.append("release")

    def end_step(self, ends, began):
        return StepEnd(BatteryRecord(1.0, 0.0, began.state), None)


def test_one_loop_steers_every_device_and_hands_all_back_when_the_order_lapses(tmp_path):
    drivers = [NotingDriver() for _ in range(3)]
    clock = VirtualClock()
    wiring = Wiring(SteadyMeter(), dict(zip(("battery", "a", "b"), drivers, strict=True)), clock)
    settings = Settings(mode="none", scenario="", time={"step_minutes": 1 / 60})
    past = PastFile(tmp_path / "past", 1)
    site = LiveSite(
        "home", wiring, Paperwork(past, float, None), 0, settings, node_log("test", "home")
    )
    with closing(past), closing(site):
        outcome = site.run(
            0, Command({"battery": [2.0], "a": [-1.0]}, expected_kw=2.0, gain=0.5), clock.unix() + 1
        )
        assert drivers[0].told[-1] == 1.5
        clock.sleep(0.5)
        assert all(each.told[-1] == "release" for each in drivers)
    assert [set(each.told) - {"release"} for each in drivers] == [{1.5}, {-1.0}, set()]
    assert (outcome.net_kw, outcome.demand_kw) == (1.0, 4.0)
