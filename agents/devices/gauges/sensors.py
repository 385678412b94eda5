"""Passes what a hub hears on to the gauges that follow it."""

from collections.abc import Callable

from agents.clock import Clock
from agents.devices.file.places import PowerReading, Reading, to_kw
from agents.devices.gauges.gauge import Converter, Gauge
from agents.devices.hubs.interface import DeviceHub, Heard, Listener


class Sensors:
    """The readings of one hub, in steps of so many `seconds`."""

    def __init__(
        self,
        hub: DeviceHub,
        stale_seconds_of: Callable[[Reading], float],
        seconds: int,
        clock: Clock,
    ) -> None:
        self.clock = clock
        self.hub = hub
        self.gauges: list[Gauge] = []
        self.listeners: list[Listener] = []
        self._stale_seconds_of = stale_seconds_of
        self._seconds = seconds
        self._connections = 0

    def gauge(self, reading: Reading, convert: Converter = lambda number, _: number) -> Gauge:
        stale_seconds = self._stale_seconds_of(reading)
        gauge = Gauge(self.hub, reading, convert, stale_seconds, self._seconds, self.clock)
        self.gauges.append(gauge)
        return gauge

    def power(self, reading: PowerReading, largest_kw: float) -> Gauge:
        """Returns a gauge in kW, to which a power beyond the largest is absurd."""

        def convert(number: float, unit: str | None) -> float | None:
            kw = to_kw(number, unit)
            return kw if abs(kw) <= largest_kw else None

        return self.gauge(reading, convert)

    def start(self) -> None:
        self.hub.start(self._hear)

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (gauge.problem for gauge in self.gauges))))

    def wait(self, seconds: float) -> None:
        """Waits until all readings are there, or for so long."""
        limit = self.clock.monotonic() + seconds
        while self.problems and self.clock.monotonic() < limit:
            self.clock.sleep(0.05)

    def _hear(self, heard: Heard) -> None:
        if self._connections != self.hub.connections:
            self._connections = self.hub.connections
            for gauge in self.gauges:
                gauge.forget()
        own = [gauge for gauge in self.gauges if gauge.quantity.address == heard.address]
        are_sound = [gauge.hear(heard) for gauge in own]
        for gauge in self.gauges if any(are_sound) else ():
            gauge.confirm()
        for listener in self.listeners:
            listener(heard)
