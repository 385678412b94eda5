"""Gathers what the owner's page and Home Assistant show of a real home."""

import csv
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.devices.drivers.car import CarDriver
from agents.devices.drivers.interface import Condition
from agents.devices.hubs.interface import DeviceHub
from agents.household import Household
from agents.ledger import Ledger
from agents.owner import reasons
from agents.sites.live import LiveSite, Wiring
from agents.sites.live_prices import LivePrices
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Ahead
from gridmodel.assets.solar import Solar
from gridmodel.money.account import Account

_MOST_PUBLISHED_STEPS = 96  # Home Assistant records no attributes beyond 16 KiB.


class Intent(NamedTuple):
    """What a home has last planned."""

    ahead: Ahead
    powers_kw: dict[str, Floats]


@dataclass
class Totals:
    """The sums over all measured steps, and what the assets hold beyond today's after the last."""

    steps: int = 0
    bill: float = 0.0
    today_bill: float = 0.0
    extra_kwh: float = 0.0

    def add(self, account: Account) -> None:
        self.steps += 1
        self.bill += account.bill
        self.today_bill += account.today_bill
        self.extra_kwh = account.extra_kwh


def totals_in(ledger_path: Path) -> Totals:
    totals = Totals()
    with ledger_path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            totals.add(Account(*(float(row[name]) for name in Account._fields)))
    return totals


@dataclass
class OwnerView:
    """The household's thread calls `update` after each message. Any thread may ask for `status`."""

    household: Household
    ledger: Ledger
    site: LiveSite
    wiring: Wiring
    prices: LivePrices
    hub: DeviceHub
    totals: Totals
    seconds: int
    zone: tzinfo | None
    is_watching: bool

    def __post_init__(self) -> None:
        self._counted_step = self.ledger.step
        self._intent: Intent | None = None
        self._price = 0.0
        self._plan: dict[str, Any] | None = None

    @property
    def car(self) -> CarDriver | None:
        driver = self.wiring.drivers.get(Car.name)
        return driver if isinstance(driver, CarDriver) else None

    def update(self) -> None:
        last = self.ledger.last
        if self.ledger.step > self._counted_step and last and last.account:
            self.totals.add(last.account)
        self._counted_step = self.ledger.step
        if not self.ledger.origin:
            return
        planning = self.household.planning
        powers_kw = {name: np.array(plan) for name, plan in planning.plan.parts.items()}
        self._intent = intent = Intent(planning.ahead, powers_kw)
        self._plan = plan = self._plan_of(intent)
        self._price = plan["series"]["import_price"][0]
        first = {key: values[:_MOST_PUBLISHED_STEPS] for key, values in plan["series"].items()}
        about = {"begins": plan["begins"], "step_minutes": self.seconds / 60, **first}
        power = {"friendly_name": "Tieline plan", "unit_of_measurement": "kW"}
        self.hub.show("plan", first["grid_kw"][0], power | about)
        self.hub.show("saving", round(self._saving, 2), {"friendly_name": "Tieline saving"})

    def status(self) -> dict[str, Any]:
        conditions = {name: driver.condition for name, driver in self.wiring.drivers.items()}
        meter = self.wiring.meter
        car = self.car
        return {
            "name": self.ledger.name,
            "is_watching": self.is_watching,
            "problems": list(filter(None, (self.site.problem, self.prices.problem))),
            "grid_kw": None if meter.problem else meter.value,
            "saving": self._saving,
            "bill": self.totals.bill,
            "today_bill": self.totals.today_bill,
            "extra_kwh": self.totals.extra_kwh,
            "hours": self.totals.steps * self.seconds / 3600,
            "devices": [
                {
                    "name": name.replace("_", " ").capitalize(),
                    **condition._asdict(),
                    "reason": self._reason(name, condition),
                }
                for name, condition in conditions.items()
                if condition
            ],
            "car": car
            and {
                "energy_kwh": car.wish.energy_kwh,
                "ready_by": car.wish.ready_by,
                "charge_now": car.stay.charge_now,
            },
            "plan": self._plan,
        }

    @property
    def _saving(self) -> float:
        """The saving, with energy that is held or still owed counted at the price now."""
        totals = self.totals
        return totals.today_bill - totals.bill + totals.extra_kwh * self._price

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
            **{
                "battery_kw" if name == Battery.name else assets[name].columns[0]: plan_kw
                for name, plan_kw in intent.powers_kw.items()
                if self.wiring.drivers[name].condition
            },
            "import_price": quote.imports,
            "export_price": quote.exports,
        }
        return {
            "begins": self._moment(ahead.step).isoformat(),
            "times": [self._when(ahead.step + n) for n in range(len(ahead.net_kw))],
            "is_guessed": is_guessed.tolist(),
            "series": {key: (values.round(4) + 0.0).tolist() for key, values in series.items()},
        }

    def _reason(self, name: str, condition: Condition) -> str:
        intent = self._intent
        asked_kw = condition.asked_kw
        car = self.car
        if cause := self.site.problem or condition.trouble:
            return f"Left to its own control: {cause}."
        if intent is None:
            return "Left to its own control until there is a plan."
        if name not in intent.powers_kw:
            return "Left to its own control, as this mode does not steer it."
        if not intent.ahead.prices:
            return reasons.on_following(asked_kw)
        now = reasons.Circumstances(
            intent.ahead,
            intent.powers_kw,
            self.household.planning.level,
            lambda later: self._when(intent.ahead.step + int(later)),
        )
        if name == HeatPump.name:
            return reasons.on_heat_pump(now, asked_kw)
        if name == Solar.name:
            return reasons.on_solar(now, asked_kw)
        if name == Car.name and car and (asked_kw is not None or not car.stay.ready_at):
            street = reasons.on_the_street(now) if car.needs_kwh else ""
            return reasons.on_car(now, asked_kw or 0.0, car) + street
        if asked_kw is None:
            return "Left to its own control, as there is no order for this step."
        if name != Battery.name:
            return reasons.on_following(asked_kw) + reasons.on_the_street(now)
        return reasons.on_battery(now, asked_kw) + reasons.on_the_street(now)
