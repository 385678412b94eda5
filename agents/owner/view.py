"""Gathers what the owner's page and Home Assistant show of a real home."""

from dataclasses import asdict, dataclass
from datetime import datetime, tzinfo
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from agents.devices.drivers.battery.driver import BatteryDriver
from agents.devices.drivers.car.chargers import Chargers
from agents.devices.drivers.car.driver import CarDriver
from agents.devices.drivers.interface import Driver
from agents.devices.hubs.interface import DeviceHub
from agents.household import Household
from agents.ledger import Ledger
from agents.owner import alarms, reasons
from agents.owner.totals import Totals
from agents.owner.what_if import WhatIf
from agents.sites.live import LiveSite, Paperwork, Wiring
from agents.sites.live_prices import LivePrices
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.interface import Ahead
from gridmodel.assets.solar import SUN
from node_io.log import Log

_MOST_PUBLISHED_STEPS = 96  # Home Assistant records no attributes beyond 16 KiB.
_OF_ONE_CAR = "energy_kwh", "ready_by", "charge_now"


class Intent(NamedTuple):
    """What a home has last planned, and by how much that leaves its cars short."""

    ahead: Ahead
    powers_kw: dict[str, Floats]
    lacks_kwh: float


@dataclass
class OwnerView:
    """The household's thread calls `update` after each message. Any thread may ask for `status`."""

    household: Household
    ledger: Ledger
    site: LiveSite
    wiring: Wiring
    paperwork: Paperwork
    prices: LivePrices
    hub: DeviceHub
    totals: Totals
    seconds: int
    zone: tzinfo | None
    is_watching: bool
    log: Log

    def __post_init__(self) -> None:
        self._counted_step = self.ledger.step
        self._intent: Intent | None = None
        self._price = 0.0
        self._plan: dict[str, Any] | None = None
        self._alarms: list[str] = []
        self._what_if = WhatIf(self.paperwork.past.last.would_save)
        chargers = self.wiring.drivers.get(Car.name)
        drivers = chargers.drivers if isinstance(chargers, Chargers) else ()
        self.cars = {"car" + f" {n}" * (n > 1): each for n, each in enumerate(drivers, start=1)}

    def update(self) -> None:
        self._book_last_step()
        if not self.ledger.origin:
            return
        planning = self.household.planning
        powers_kw = {name: np.array(plan) for name, plan in planning.plan.parts.items()}
        self._intent = intent = Intent(planning.ahead, powers_kw, self._lacks_kwh(powers_kw))
        self._plan = plan = self._plan_of(intent)
        self._price = plan["series"]["import_price"][0]
        if self.is_watching and intent.ahead.prices:
            has_car = any(car.keeper.stay.ready_at for car in self.cars.values())
            self._what_if.plan(self.site.assets, self.site.states, intent.ahead, has_car)
        first = {key: values[:_MOST_PUBLISHED_STEPS] for key, values in plan["series"].items()}
        about = {"begins": plan["begins"], "step_minutes": self.seconds / 60, **first}
        power = {"friendly_name": "Tieline plan", "unit_of_measurement": "kW"}
        self.hub.show("plan", first["grid_kw"][0], power | about)
        self.hub.show("saving", round(self._saving, 2), {"friendly_name": "Tieline saving"})
        self._raise_alarms()

    def status(self) -> dict[str, Any]:
        meter = self.wiring.meter
        whole = self.totals.whole
        sun = alarms.on_sun(self.paperwork.sun, self.household.outlook.sun_problem)
        problems = self.site.problem, *self._late_cars(), self.prices.problem, sun
        wishes = [
            {
                **car.keeper.wish.model_dump(include={"energy_kwh", "target_percent", "ready_by"}),
                "charge_now": car.keeper.stay.charge_now,
                "knows_charge": car.keeper.knows_charge,
            }
            for car in self.cars.values()
        ]
        return {
            "name": self.ledger.name,
            "is_watching": self.is_watching,
            "problems": list(filter(None, problems)),
            "grid_kw": None if meter.problem else meter.value,
            "saving": self._saving,
            "would_save": self._what_if.saving,
            "bill": whole.bill,
            "today_bill": whole.today_bill,
            "extra_kwh": self.totals.extra_kwh,
            "hours": whole.steps * self.seconds / 3600,
            "days": [{"day": str(day), **asdict(sums)} for day, sums in self.totals.days.items()],
            "step_minutes": self.seconds / 60,
            "devices": self._devices(),
            "car": {key: wishes[0][key] for key in _OF_ONE_CAR} if wishes else None,
            "cars": wishes,
            "plan": self._plan,
        }

    @property
    def _saving(self) -> float:
        """The saving, with energy that is held or still owed counted at the price now."""
        whole = self.totals.whole
        return whole.today_bill - whole.bill + self.totals.extra_kwh * self._price

    def _book_last_step(self) -> None:
        step, last = self.ledger.step, self.ledger.last
        is_new = step > self._counted_step
        self._counted_step = step
        if not (is_new and last and last.account):
            return
        self.totals.add(self._moment(step - 1).date(), last.account)
        if self.is_watching and (books := self.paperwork.books):
            series = self.paperwork.past.last.series
            self._what_if.settle(last, series, self.site.states, self.prices.charges(step - 1))
            books.would_save = self._what_if.saving

    def _lacks_kwh(self, powers_kw: dict[str, Floats]) -> float:
        """Returns what the plan and its step in hand leave cars without, if it sees that far."""
        ahead = self.household.planning.ahead
        car = self.site.assets.get(Car.name)
        if not (isinstance(car, Car) and car.visits and Car.name in powers_kw):
            return 0.0
        if car.visits[-1].ends > ahead.step + len(ahead.net_kw):
            return 0.0
        planned_kwh = ahead.hours * (powers_kw[Car.name].sum() + powers_kw[Car.name].max())
        return float(sum(visit.energy_kwh for visit in car.visits) - planned_kwh)

    def _late_cars(self) -> list[str]:
        if self.is_watching:
            return []
        lacks_kwh = self._intent.lacks_kwh if self._intent else 0.0
        found = (alarms.on_car(name, car, lacks_kwh) for name, car in self.cars.items())
        return list(filter(None, found))

    def _raise_alarms(self) -> None:
        late = self._late_cars()
        for cause in late if len(late) > len(self._alarms) else ():
            self.log.warning(cause)
        self._alarms = late
        self.hub.alarm([f"{cause[0].upper()}{cause[1:]}." for cause in late])

    def _moment(self, step: int) -> datetime:
        return datetime.fromtimestamp(self.ledger.origin + step * self.seconds).astimezone(
            self.zone
        )

    def _when(self, step: int) -> str:
        return self._moment(step).strftime("%H:%M:%S" if self.seconds % 60 else "%H:%M")

    def _plan_of(self, intent: Intent) -> dict[str, Any]:
        ahead = intent.ahead
        quote, is_guessed = self.prices.guess(ahead.step, len(ahead.net_kw))
        assets = self.site.assets
        series = {
            "grid_kw": ahead.net_kw + sum(intent.powers_kw.values()),
            "home_kw": ahead.net_kw,
            **({"sun_kw": ahead.series[SUN]} if SUN in ahead.series else {}),
            **{
                "battery_kw" if name == Battery.name else assets[name].columns[0]: plan_kw
                for name, plan_kw in intent.powers_kw.items()
                if self.wiring.drivers[name].condition
            },
            "import_price": quote.imports,
            "export_price": quote.exports,
        }
        if "battery_kw" in series:
            series["battery_percent"] = self._percent_after(series["battery_kw"])
        return {
            "begins": self._moment(ahead.step).isoformat(),
            "times": [self._when(ahead.step + n) for n in range(len(ahead.net_kw))],
            "is_guessed": is_guessed.tolist(),
            "series": {key: (values.round(4) + 0.0).tolist() for key, values in series.items()},
        }

    def _percent_after(self, plan_kw: Floats) -> Floats:
        """Returns the battery's charge as each step of a plan ends."""
        battery = self.household.battery

        def after(soc_kwh: float, kw: float) -> float:
            discharge_kw = max(-kw, 0.0) / battery.discharge_efficiency
            return battery.next_soc(soc_kwh, max(kw, 0.0), discharge_kw, self.seconds / 3600)

        charges = accumulate(plan_kw.tolist(), after, initial=self.site.states[Battery.name])
        return np.asarray(100 * np.array(list(charges))[1:] / battery.capacity_kwh)

    def _devices(self) -> list[dict[str, Any]]:
        drivers: dict[str, Driver | CarDriver] = {}
        for name, driver in self.wiring.drivers.items():
            drivers |= self.cars if name == Car.name else {name: driver}
        return [
            {
                "name": name.replace("_", " ").capitalize(),
                **condition._asdict(),
                "charge_percent": self._percent_of(driver),
                "reason": self._reason(name, driver),
            }
            for name, driver in drivers.items()
            if (condition := driver.condition)
        ]

    def _percent_of(self, driver: Driver | CarDriver) -> float | None:
        if isinstance(driver, BatteryDriver) and not (status := driver.read()).problem:
            return 100 * status.state / self.household.battery.capacity_kwh
        return driver.keeper.percent if isinstance(driver, CarDriver) else None

    def _reason(self, name: str, driver: Driver | CarDriver) -> str:
        intent = self._intent
        condition = driver.condition
        assert condition
        if cause := self.site.problem or condition.trouble:
            return f"Left to its own control: {cause}."
        if intent is None:
            return "Left to its own control until there is a plan."
        if (Car.name if name in self.cars else name) not in intent.powers_kw:
            return "Left to its own control, as this mode does not steer it."
        if not intent.ahead.prices:
            return reasons.on_following(condition.asked_kw)
        now = reasons.Circumstances(
            intent.ahead,
            intent.powers_kw,
            self.household.planning.level,
            lambda later: self._when(intent.ahead.step + int(later)),
            -self.site.net_kw,
        )
        return reasons.on_device(now, name, driver, condition.asked_kw)
