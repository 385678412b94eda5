"""A home's account: what each step cost it, beside what it would have cost under today's rules.

*Today* a car charges at once, a thermostat rules, and a battery serves only its own home.
All keep within the home's connection, for which the panels are curtailed too.
"""

from typing import NamedTuple

from gridmodel.assets.battery import Battery, BatteryRecord
from gridmodel.assets.car import CarRecord
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Assets, Now, Record, Records
from gridmodel.assets.solar import Solar
from gridmodel.connection import curtailing_kw
from gridmodel.money.tariff import Charges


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


def books_of(assets: Assets, net_kw: float, records: Records, account: Account) -> Books:
    unmet_kwh = curtailed_kw = 0.0
    for name, record in records.items():
        columns = assets[name].columns
        if "unmet_kwh" in columns:
            unmet_kwh = record[columns.index("unmet_kwh")]
        if "curtailed_kw" in columns:
            curtailed_kw = record[columns.index("curtailed_kw")]
    return Books(
        unordered_kw=account.no_control_kw - net_kw,
        today_kw=account.today_kw,
        bill=account.bill,
        today_bill=account.today_bill,
        unmet_kwh=unmet_kwh,
        curtailed_kw=curtailed_kw,
        extra_kwh=account.extra_kwh,
    )
