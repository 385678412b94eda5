"""Keeps a real home's account, beside an estimate of what today's rules would have cost."""

from collections.abc import Sequence
from typing import NamedTuple

from agents.drivers.interface import Slot, StepEnd
from agents.sites.interface import Outcome
from agents.sites.live_outlook import LiveOutlook, Past, PastFile
from agents.sites.live_prices import LivePrices
from gridmodel.account import Account, Charges, Turnout, next_account
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.interface import Asset


class Measured(NamedTuple):
    """A step that is over, with the assets as they were `before` it and are `after` it."""

    slot: Slot
    outcome: Outcome
    ends: Sequence[StepEnd]
    before: Sequence[Asset]
    after: Sequence[Asset]


class LiveBooks:
    """Books each measured step, and has the outlook learn it.

    Today's car would have charged at once, and so has a *lead* over the real one. Nobody knows in
    advance how much a car will really take. A lead that it never makes up is taken off today's
    bill again, so that energy which was never needed does not count as saved.
    """

    def __init__(
        self,
        prices: LivePrices,
        peak_per_kw: float,
        file: PastFile,
        outlook: LiveOutlook,
        is_watching: bool = False,
    ) -> None:
        self.last: Account | None = None
        self._prices = prices
        self._peak_per_kw = peak_per_kw
        self._file = file
        self._is_watching = is_watching
        self._outlook = outlook
        self._past = file.rows[-1] if file.rows else Past(0.0, 0.0)
        self._month = float(prices.quote(self._past.begins, 1).months[0])

    def peak_kw(self, month: float) -> float:
        """Returns the highest import so far in a month."""
        return self.last.peak_kw if self.last and month == self._month else 0.0

    def settle(self, measured: Measured) -> Account:
        slot, outcome, ends, before, after = measured
        battery = before[0]
        assert isinstance(battery, Battery)
        hours = slot.seconds / 3600
        battery_record, car_record, heat_record, _ = outcome.records
        quote = self._prices.quote(slot.begins, 1)
        month = float(quote.months[0])
        import_price = float(quote.imports[0])
        charges = Charges(
            import_price, float(quote.exports[0]), self._peak_per_kw, month != self._month
        )
        lead_kwh, lead_price = self._past.lead_kwh, self._past.lead_price
        taken_kwh = car_record[0] * hours
        needs_kwh = _needs_kwh(after[1])
        at_once_kwh = max(
            min(needs_kwh + taken_kwh - lead_kwh, before[1].rates.up_kw * hours),
            taken_kwh - lead_kwh,
            0.0,
        )
        if at_once_kwh:
            lead_price += (import_price - lead_price) * at_once_kwh / (lead_kwh + at_once_kwh)
        lead_kwh += at_once_kwh - taken_kwh
        needless_kwh = max(lead_kwh - needs_kwh, 0.0)
        lead_kwh = max(lead_kwh - needless_kwh, 0.0)

        heat_kw = sum(each.heat_kw for each in ends)
        sun_kw = sum(each.sun_kw for each in ends)
        turnout = Turnout(
            battery=battery_record,
            demand_kw=outcome.demand_kw,
            uncontrolled_kw=outcome.net_kw + heat_kw + at_once_kwh / hours,
            held_kwh=battery.state_after(battery_record, hours) + heat_record[1] - lead_kwh,
        )
        last = self.last or Account(today_soc_kwh=battery_record[2])
        if not battery.usable:  # It runs by itself, and would under today's rules too.
            last = last._replace(today_soc_kwh=battery_record[2])
        account = next_account(last, battery, hours, charges, turnout)
        self.last = account._replace(today_bill=account.today_bill - needless_kwh * lead_price)
        if self._is_watching:  # Nothing is steered, so what happens is today's rules.
            lead_kwh = 0.0
            self.last = account._replace(
                today_bill=account.bill,
                no_control_kw=outcome.demand_kw,
                today_kw=outcome.demand_kw,
                extra_kwh=0.0,
                today_peak_kw=account.peak_kw,
                today_soc_kwh=battery.state_after(battery_record, hours),
            )
        self._month = month
        load_kw = outcome.net_kw + sun_kw
        self._past = Past(slot.begins, load_kw, sun_kw, heat_kw, lead_kwh, lead_price)
        self._file.append(self._past)
        self._outlook.learn_past([self._past])
        return self.last


def _needs_kwh(car: Asset) -> float:
    assert isinstance(car, Car)
    return sum((visit.energy_kwh for visit in car.visits), 0.0)
