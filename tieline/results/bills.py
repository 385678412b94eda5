"""Each home's bill for a whole run, from its rows in households.csv."""

import pandas as pd


def bills_table(households: pd.DataFrame, hours: float) -> pd.DataFrame:
    """Returns bills.csv: a row for each home, in the order of their first rows."""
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
    sums["extra_kwh"] = households["extra_kwh"].groupby(names, sort=False).last()
    return sums.reset_index()
