"""Keeps a real home's account, beside an estimate of what today's rules would have cost."""

from typing import NamedTuple

from agents.sites.interface import Outcome
from agents.sites.past import Past
from gridmodel.assets.battery import Battery, BatteryRecord
from gridmodel.assets.car import Car
from gridmodel.assets.interface import Assets, Now, defaults_of, states_after, total_power
from gridmodel.assets.solar import Solar
from gridmodel.money.account import Account, Turnout, next_account
from gridmodel.money.tariff import Charges


class Measured(NamedTuple):
    """A step that is over, with the assets as they were `before` it and are `after` it.

    `both_ways_kw` was bought at one moment and sold at another, so the mean demand hides it.
    """

    now: Now
    outcome: Outcome
    before: Assets
    after: Assets
    both_ways_kw: float = 0.0
    battery_was_steered: bool = False


class LiveBooks:
    """Books each measured step. It goes on from the `last` account, and the `past` step's lead.

    Today's car would have charged at once, and so has a *lead* over the real one. Nobody knows in
    advance how much a car will really take. A lead that it never makes up is taken off today's
    bill again, so that energy which was never needed does not count as saved. All other assets
    would have followed their defaults, from their initial states.
    """

    def __init__(
        self, last: Account | None, past: Past, is_watching: bool, steers_car: bool
    ) -> None:
        self.lead_kwh = past.lead_kwh
        self.lead_price = past.lead_price
        self.would_save = past.would_save
        self._last = last
        self._is_watching = is_watching
        self._steers_car = steers_car
        self._today_states: dict[str, float] = {}

    def settle(self, measured: Measured, charges: Charges) -> Account:
        now, outcome, before, *_ = measured
        battery = before[Battery.name]
        assert isinstance(battery, Battery)
        record = BatteryRecord(*outcome.records[Battery.name])
        at_once_kwh, needless_kwh = self._follow_lead(measured, charges.import_price)
        others_kw, extra_kwh = self._follow_others(measured)
        soc_kwh = battery.state_after(record, now.hours)
        turnout = Turnout(
            battery=record,
            demand_kw=outcome.demand_kw,
            uncontrolled_kw=outcome.net_kw + others_kw + at_once_kwh / now.hours,
            held_kwh=soc_kwh + extra_kwh - self.lead_kwh,
        )
        last = self._last or Account(today_soc_kwh=record.soc_kwh)
        if not battery.usable:  # It runs by itself, and would under today's rules too.
            last = last._replace(today_soc_kwh=record.soc_kwh)
        account = next_account(last, battery, now.hours, charges, turnout)
        # An inverter's own mode would have netted it, unless that mode is what was measured.
        lost = measured.both_ways_kw * now.hours * (charges.import_price - charges.export_price)
        today_lost = 0.0 if measured.battery_was_steered else lost
        self._last = account = account._replace(
            bill=account.bill + lost,
            today_bill=account.today_bill + today_lost - needless_kwh * self.lead_price,
        )
        if self._is_watching:  # Nothing is steered, so what happens is today's rules.
            self.lead_kwh = 0.0
            self._last = account._replace(
                today_bill=account.bill,
                no_control_kw=outcome.demand_kw,
                today_kw=outcome.demand_kw,
                extra_kwh=0.0,
                today_peak_kw=account.peak_kw,
                today_soc_kwh=soc_kwh,
            )
        return self._last

    def _follow_lead(self, measured: Measured, price: float) -> tuple[float, float]:
        """Returns what today's car would have taken in the step, and its lead that was needless."""
        now, outcome, before, after, *_ = measured
        if not isinstance(car := after.get(Car.name), Car):
            return 0.0, 0.0
        taken_kwh = car.power_of(outcome.records[Car.name]) * now.hours
        if not self._steers_car:
            return taken_kwh, 0.0
        needs_kwh = sum((visit.energy_kwh for visit in car.visits), 0.0)
        lead_kwh = self.lead_kwh
        at_once_kwh = max(
            min(needs_kwh + taken_kwh - lead_kwh, before[Car.name].rates.up_kw * now.hours),
            taken_kwh - lead_kwh,
            0.0,
        )
        if at_once_kwh:
            self.lead_price += (price - self.lead_price) * at_once_kwh / (lead_kwh + at_once_kwh)
        lead_kwh += at_once_kwh - taken_kwh
        needless_kwh = max(lead_kwh - needs_kwh, 0.0)
        self.lead_kwh = max(lead_kwh - needless_kwh, 0.0)
        return at_once_kwh, needless_kwh

    def _follow_others(self, measured: Measured) -> tuple[float, float]:
        """Returns what today's other assets would have drawn, and what ours hold beyond them."""
        now, outcome, before, *_ = measured
        names = set(before) - {Battery.name, Car.name, Solar.name}
        others = {name: before[name] for name in names}
        states = {name: asset.initial_state for name, asset in others.items()} | self._today_states
        today = defaults_of(others, states, now)
        self._today_states = states_after(others, today, now.hours)
        held = states_after(others, {name: outcome.records[name] for name in names}, now.hours)
        return total_power(others, today), sum(held.values()) - sum(self._today_states.values())
