"""Each home's bill and saving for a whole run, from its rows in households.csv."""

import pandas as pd


def bills_table(households: pd.DataFrame, hours: float, today_unmet_kwh: float) -> pd.DataFrame:
    """Returns bills.csv: a row for each home, in the order of their first rows.

    All cars together would leave without `today_unmet_kwh` under today's rules too.
    """
    demand_kw = households["demand_kw"]
    amounts = pd.DataFrame(
        {
            "bill": households["bill"],
            "today_bill": households["today_bill"],
            "import_kwh": demand_kw.clip(lower=0) * hours,
            "export_kwh": (-demand_kw).clip(lower=0) * hours,
            "cycles": households["cycles"],
            "curtailed_kwh": households["curtailed_kw"] * hours,
            "unmet_kwh": households["unmet_kwh"],
        }
    )
    names = households["household"]
    sums = amounts.groupby(names, sort=False).sum()
    last = households.groupby(names, sort=False)[["extra_kwh", "import_price"]].last()
    sums["extra_kwh"] = last["extra_kwh"]
    sums["extra_worth"] = last["extra_kwh"] * last["import_price"].clip(lower=0)
    apparent = sums["today_bill"] - sums["bill"] + sums["extra_worth"]
    sums["unmet_worth"] = 0.0
    if (unmet_kwh := sums["unmet_kwh"].sum()) > today_unmet_kwh:
        beyond_today = 1 - today_unmet_kwh / unmet_kwh
        sums["unmet_worth"] = _worth_of_going_without(households, hours, apparent) * beyond_today
    sums["saving"] = apparent - sums["unmet_worth"]
    return sums.reset_index()


def _worth_of_going_without(
    households: pd.DataFrame, hours: float, apparent: "pd.Series[float]"
) -> "pd.Series[float]":
    """Returns what each home would have paid for the energy that its car left without.

    That counts at the highest price of the day before, since today a car charges when it comes. It
    also spares peak charges, so it takes at least its own part of the home's `apparent` saving.
    """
    by_home = households.groupby("household", sort=False)
    day = max(round(24 / hours), 1)
    highest = by_home["import_price"].transform(lambda prices: prices.rolling(day, 1).max())
    at_the_price = (households["unmet_kwh"] * highest).groupby(households["household"]).sum()
    unmet_kwh = by_home["unmet_kwh"].sum()
    part = (unmet_kwh / (unmet_kwh + by_home["car_kw"].sum() * hours)).fillna(0.0)
    return at_the_price.clip(lower=part * apparent).clip(lower=0)
