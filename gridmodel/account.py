"""A home's account: what each step cost it, beside what it would have cost under today's rules.

*Today* a car charges at once, a thermostat rules, and a battery serves only its own home.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gridmodel.assets.battery import Battery, BatteryRecord
from gridmodel.assets.car import CarRecord
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Asset, Now, Record
from gridmodel.assets.solar import Solar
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


class Accountant:
    """Keeps one home's account. After a restart it goes on from the `last` on record."""

    def __init__(self, home: Home, hours: float, last: Account | None = None) -> None:
        assert home.equipment
        self.last = last or Account(today_soc_kwh=home.battery.initial_soc_kwh)
        self._home = home
        self._equipment = home.equipment
        self._hours = hours

    def settle(self, step: int, battery: Record, demand_kw: float, held_kwh: float) -> Account:
        """Books a step, given what the battery did, the demand, and what all assets hold after."""
        home = self._home
        hours = self._hours
        last = self.last
        tariff = self._equipment.tariff
        car = self._equipment.car
        uncontrolled_kw = home.uncontrolled.reading(step)
        today = self_consuming(home.battery, last.today_soc_kwh, Now(step, hours, uncontrolled_kw))
        today_kw = uncontrolled_kw + home.battery.power_of(today)
        today_soc_kwh = home.battery.state_after(today, hours)
        import_price, export_price = tariff.at(step) if tariff else (0.0, 0.0)

        def billed(record: Record, demand_kw: float, peak_kw: float) -> tuple[float, float]:
            """Returns the step's bill, and the month's highest import after it."""
            if not tariff:
                return 0.0, 0.0
            peak_kw = 0.0 if tariff.begins_a_month(step) else peak_kw
            energy = hours * demand_kw * (import_price if demand_kw > 0 else export_price)
            peak = tariff.peak_per_kw * max(demand_kw - peak_kw, 0.0)
            return energy + home.battery.wear(record, hours) + peak, max(peak_kw, demand_kw)

        bill, peak_kw = billed(battery, demand_kw, last.peak_kw)
        today_bill, today_peak_kw = billed(today, today_kw, last.today_peak_kw)
        self.last = Account(
            bill=bill,
            today_bill=today_bill,
            import_price=import_price,
            export_price=export_price,
            no_control_kw=demand_kw if home.is_passive else uncontrolled_kw,
            today_kw=today_kw,
            cycles=home.battery.cycles(battery, hours),
            extra_kwh=held_kwh - today_soc_kwh - (car.charged_at_once(step + 1) if car else 0.0),
            peak_kw=peak_kw,
            today_peak_kw=today_peak_kw,
            today_soc_kwh=today_soc_kwh,
        )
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
