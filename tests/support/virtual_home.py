"""A real home's whole code in one thread, on a clock that takes no time and with no broker."""

import json
from contextlib import ExitStack
from dataclasses import replace

from agents.clock import Clock
from agents.devices.connecting import World
from agents.devices.hubs.interface import Heard
from tests.support.house import TICK, House
from tests.support.owner import BATTERY, MQTT, Owner
from tieline.cli.homes import device_options
from tieline.inputs.one_home import read_one_home
from tieline.launch.nodes.alone import HomeAlone

MIDNIGHT = 1_780_272_000.0  # In UTC.


class VirtualLoop:
    def __init__(self, clock, turn, seconds, at_end):
        self._clock, self._turn, self.seconds, self._at_end = clock, turn, seconds, at_end
        self.due = clock.monotonic()

    def turn(self):
        self.due = self._clock.monotonic() + self.seconds
        self._turn()

    def stir(self):
        self.due = self._clock.monotonic()

    def close(self):
        self._clock.loops.remove(self)
        self._at_end()


class VirtualClock(Clock):
    """Stands still but for `sleep`, in which each loop takes the turns that are due."""

    def __init__(self):
        self.loops = []
        self.began = MIDNIGHT  # Changing this sets the clock.
        self._seconds = 0.0

    def unix(self):
        return self.began + self._seconds

    def monotonic(self):
        return self._seconds

    def sleep(self, seconds):
        ends = self._seconds + seconds
        while due := [loop for loop in self.loops if loop.due <= ends]:
            loop = min(due, key=lambda each: each.due)
            self._seconds = loop.due
            loop.turn()
        self._seconds = ends

    def repeat(self, turn, seconds, at_end=lambda: None):
        self.loops.append(VirtualLoop(self, turn, seconds, at_end))
        return self.loops[-1]


class HouseOutlet:
    problem = refusal = obstacle = None
    is_busy = False
    connections = 1

    def __init__(self, hub, controls):
        self._hub, self._controls = hub, controls

    def wording(self, kw):
        return self._controls.command(kw).payload

    def take_over(self):
        self._hub.write(self._controls.take_over)

    def command(self, kw):
        self._hub.write(self._controls.command(kw))

    def release(self):
        self._hub.write(self._controls.hand_back())


class HouseHub:
    """Stands for the broker between Tieline and a house. `writes` has all that it passed on."""

    problem = None
    connections = 1

    def __init__(self, house):
        self.writes = []
        self.alarms = []
        self._house = house
        self._hear = None

    def tick(self):
        if (readings := self._house.tick()) and self._hear:
            self.publish("mine/state", readings)
            for name in readings.keys() & self._house.state["quiet"]:
                self.publish(f"mine/{name}", readings[name])

    def publish(self, topic, content):
        self._hear(Heard(topic, json.dumps(content).encode()))

    def write(self, message):
        if message:
            control = message.address.rpartition("/")[2]
            self.writes.append((control, message.payload))
            self._house.controls[control] = message.payload

    def start(self, hear):
        self._hear = hear

    def outlet(self, controls):
        return HouseOutlet(self, controls)

    def keep_alive(self):
        pass

    def show(self, name, state, attributes):
        pass

    def alarm(self, causes):
        self.alarms = causes

    def close(self):
        self._hear = None
        return []


class VirtualOwner(Owner):
    """An owner whose time passes only in `lasts` and `sees`."""

    def __init__(self, folder, tables, clock=None, **keys):
        super().__init__(folder, start=None)
        (folder.parent / "password").write_text("unused")
        self.device.write_text((MQTT + tables).format(port=1883, name="mine", **keys))
        self.clock = clock or VirtualClock()
        self.house = House(folder, self.clock.unix)
        self.set(capacity_kwh=0.02 * (BATTERY in tables))
        self.hub = HouseHub(self.house)
        self.ticking = self.clock.repeat(self.hub.tick, TICK)
        self._opened = ExitStack()

    def options(self, watch_only=False, serve=None):
        world = World(self.clock, lambda *_: self.hub)
        return replace(device_options(self.device, watch_only, serve), world=world)

    def run(self, serve=None, watch_only=False):
        scenario, _ = read_one_home(self.scenario, has_battery=False)
        home, settings = scenario.homes[0], scenario.settings("selfish")
        out = self.folder / "results" / "home"
        self._alone = HomeAlone(home, settings, self.options(watch_only, serve), out, self._opened)

    def stop(self):
        self._opened.close()
        self.clock.sleep(TICK)

    def lasts(self, steps):
        for _ in range(steps):
            self._alone.step()

    def sees(self, condition, what, steps=30):
        for _ in range(steps):
            if condition(self.latest()):
                return
            self.lasts(1)
        raise AssertionError(f"waited in vain for {what}")
