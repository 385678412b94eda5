"""A home's account: what each step cost it, beside what it would have cost under today's rules.

*Today* a car charges at once, a thermostat rules, and a battery serves only its own home.
All keep within the home's connection, for which the panels are curtailed too.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gridmodel.assets.battery import Battery, BatteryRecord
from gridmodel.assets.car import CarRecord
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Asset, Now, Record
from gridmodel.assets.solar import Solar
from gridmodel.connection import curtailing_kw
from gridmodel.home import Home


class Account(NamedTuple):
    """The account of one step. Its states are those as the step ends.

    `bill` has the energy, the battery's wear, and what the step added to the month's peak charge.
    `extra_kwh` is what the battery, the heat store and a plugged-in car hold beyond today's.
    """

    bill: float = 0.0
    today_bill: float = 0.0
    import_price: float = 0.0
    export_price: float = 0.0
    no_control_kw: float = 0.0
    today_kw: float = 0.0
    cycles: float = 0.0
    extra_kwh: float = 0.0
    peak_kw: float = 0.0
    today_peak_kw: float = 0.0
    today_soc_kwh: float = 0.0


# The columns that such runs add to households.csv. Those that a reader wants first come first.
COLUMNS = tuple(
    dict.fromkeys(
        (
            "car_kw",
            "heat_kw",
            *Solar.columns,
            *Account._fields,
            *CarRecord._fields,
            *HeatPump.columns,
        )
    )
)


class Books(NamedTuple):
    """The part of an account that the grid adds up.

    `unordered_kw` is the part of the demand with no control that is not net consumption.
    """

    unordered_kw: float = 0.0
    today_kw: float = 0.0
    bill: float = 0.0
    today_bill: float = 0.0
    unmet_kwh: float = 0.0
    curtailed_kw: float = 0.0
    extra_kwh: float = 0.0


def self_consuming(battery: Battery, soc_kwh: float, now: Now) -> BatteryRecord:
    """Has a battery take its home's surplus, or cover its demand."""
    return battery.step(soc_kwh, [-now.net_kw], now)


class Charges(NamedTuple):
    """What a tariff asks in one step."""

    import_price: float
    export_price: float
    peak_per_kw: float
    begins_a_month: bool


class Turnout(NamedTuple):
    """How a step turned out. `held_kwh` is what all hold after it, less today's appliances."""

    battery: Record
    demand_kw: float
    uncontrolled_kw: float
    held_kwh: float
    sun_kw: float = 0.0  # That could be curtailed.


def next_account(
    last: Account, battery: Battery, hours: float, charges: Charges | None, turnout: Turnout
) -> Account:
    """Books a step. A home with no tariff has no `charges`."""
    today = self_consuming(battery, last.today_soc_kwh, Now(0, hours, turnout.uncontrolled_kw))
    today_kw = turnout.uncontrolled_kw + battery.power_of(today)
    today_soc_kwh = battery.state_after(today, hours)
    no_control_kw = turnout.uncontrolled_kw
    if battery.max_export_kw is not None:
        today_kw += curtailing_kw(today_kw, turnout.sun_kw, -battery.max_export_kw)
        no_control_kw += curtailing_kw(no_control_kw, turnout.sun_kw, -battery.max_export_kw)

    def billed(record: Record, demand_kw: float, peak_kw: float) -> tuple[float, float]:
        """Returns the step's bill, and the month's highest import after it."""
        if not charges:
            return 0.0, 0.0
        peak_kw = 0.0 if charges.begins_a_month else peak_kw
        price = charges.import_price if demand_kw > 0 else charges.export_price
        peak = charges.peak_per_kw * max(demand_kw - peak_kw, 0.0)
        bill = hours * demand_kw * price + battery.wear(record, hours) + peak
        return bill, max(peak_kw, demand_kw)

    bill, peak_kw = billed(turnout.battery, turnout.demand_kw, last.peak_kw)
    today_bill, today_peak_kw = billed(today, today_kw, last.today_peak_kw)
    return Account(
        bill=bill,
        today_bill=today_bill,
        import_price=charges.import_price if charges else 0.0,
        export_price=charges.export_price if charges else 0.0,
        no_control_kw=no_control_kw,
        today_kw=today_kw,
        cycles=battery.cycles(turnout.battery, hours),
        extra_kwh=turnout.held_kwh - today_soc_kwh,
        peak_kw=peak_kw,
        today_peak_kw=today_peak_kw,
        today_soc_kwh=today_soc_kwh,
    )


class Accountant:
    """Keeps a replayed home's account. After a restart it goes on from the `last` on record."""

    def __init__(self, home: Home, hours: float, last: Account | None = None) -> None:
        assert home.equipment
        self.last = last or Account(today_soc_kwh=home.battery.initial_soc_kwh)
        self._home = home
        self._equipment = home.equipment
        self._hours = hours

    def settle(self, step: int, battery: Record, demand_kw: float, held_kwh: float) -> Account:
        """Books a step, given what the battery did, the demand, and what all assets hold after."""
        home = self._home
        charges = None
        if tariff := self._equipment.tariff:
            charges = Charges(*tariff.at(step), tariff.peak_per_kw, tariff.begins_a_month(step))
        held_kwh -= home.held_today_kwh(step)
        sun_kw = self._equipment.sun.reading(step) if self._equipment.sun else 0.0
        turnout = Turnout(battery, demand_kw, home.uncontrolled.reading(step), held_kwh, sun_kw)
        self.last = next_account(self.last, home.battery, self._hours, charges, turnout)
        if self._equipment.is_passive:
            self.last = self.last._replace(no_control_kw=demand_kw)
        return self.last


def books_of(
    assets: Sequence[Asset], net_kw: float, records: Sequence[Record], account: Account
) -> Books:
    cells: dict[str, float] = {}
    for asset, record in zip(assets, records, strict=True):
        cells.update(zip(asset.columns, record, strict=True))
    return Books(
        unordered_kw=account.no_control_kw - net_kw,
        today_kw=account.today_kw,
        bill=account.bill,
        today_bill=account.today_bill,
        unmet_kwh=cells.get("unmet_kwh", 0.0),
        curtailed_kw=cells.get("curtailed_kw", 0.0),
        extra_kwh=account.extra_kwh,
    )
