"""A real home's bills: in all, and for each of the last days."""

import csv
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from pathlib import Path

from gridmodel.money.account import Account

_DAYS = 7


@dataclass
class Sums:
    steps: int = 0
    bill: float = 0.0
    today_bill: float = 0.0

    def add(self, account: Account) -> None:
        self.steps += 1
        self.bill += account.bill
        self.today_bill += account.today_bill


@dataclass
class Totals:
    """The sums over all measured steps, and what the assets hold beyond today's after the last."""

    whole: Sums = field(default_factory=Sums)
    days: dict[date, Sums] = field(default_factory=dict)
    extra_kwh: float = 0.0

    def add(self, day: date, account: Account) -> None:
        if day not in self.days:  # Other threads read them, so they are replaced and not changed.
            self.days = dict([*self.days.items(), (day, Sums())][-_DAYS:])
        self.days[day].add(account)
        self.whole.add(account)
        self.extra_kwh = account.extra_kwh


def totals_in(ledger_path: Path, zone: tzinfo | None) -> Totals:
    totals = Totals()
    with ledger_path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            day = datetime.fromisoformat(row["time"]).astimezone(zone).date()
            totals.add(day, Account(*(float(row[name]) for name in Account._fields)))
    return totals
