"""The report's sections on money: what each home gains, the prices, and one home's day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tieline.results.money import leading
from tieline.results.report.charts import ALARM, INK, MOST_POINTS, Chart, styles
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.results.run import Results

_MOST_BARS = 120
_BLUE = "#0072b2"
_GREEN = "#009e73"
_PARTS = {
    "battery": _GREEN,
    "car": _BLUE,
    "heat pump": "#d55e00",
    "curtailed": "#e69f00",
}


def money_sections(runs: dict[str, Results]) -> Iterator[Section]:
    with_rows = {
        label: run for label, run in runs.items() if run.usual_price and run.has_homes_rows
    }
    if not with_rows:
        return
    lead = leading(list(with_rows.values()))
    label = next(label for label, run in with_rows.items() if run is lead)
    yield _gains(with_rows, lead)
    yield _prices(lead, label)
    yield _one_day(lead, label)


def _gains(runs: dict[str, Results], lead: Results) -> Section:
    order = _gain_by_home(lead).sort_values(ascending=False, kind="stable").index
    shown = order[np.unique(np.linspace(0, len(order) - 1, _MOST_BARS).round().astype(int))]
    chart = Chart("", "Home", "Saving against today")
    for (label, run), (colour, _) in zip(runs.items(), styles(runs.values()), strict=True):
        gains = _gain_by_home(run).reindex(shown)
        if run is lead:
            chart.bars(label, shown, gains, colour)
        elif gains.abs().max() > 1e-6:
            chart.points(label, shown, gains, colour, size=6)
    text = (
        "What each home saves against today's rules, over the whole run. That counts what it has "
        "left in store, and takes off what its car went without. Below zero it loses."
    )
    if len(shown) < len(order):
        text += f" {len(shown)} homes are shown, evenly from the one that gains most to the last."
    return Section("Each home's gain", text, [chart])


def _gain_by_home(run: Results) -> "pd.Series[float]":
    return run.bills.set_index("household")["saving"]


def _prices(run: Results, label: str) -> Section:
    chart = Chart("", "Time", "Price of a kWh")
    bucket = -(-len(run.steps) // MOST_POINTS)

    def draw(name: str, rows: pd.DataFrame, column: str, colour: str) -> None:
        groups = rows.groupby(rows["step"] // bucket)
        _stairs(chart, name, groups["time"].first(), groups[column].mean(), colour)

    draw("import", run.households, "import_price", INK)
    draw("export", run.households, "export_price", _GREEN)
    text = "The tariff, as the mean of all homes."
    if run.accounts["congestion_price"].any():
        draw(f"congestion, in {label}", run.accounts, "congestion_price", ALARM)
        text += (
            " Homes add the congestion price to it as they plan, so that they move away from a "
            "limit. Nobody is charged it."
        )
    return Section("Prices", text, [chart])


def _one_day(run: Results, label: str) -> Section:
    home = _gain_by_home(run).idxmax()
    own = _busiest_day(run.households[run.households["household"] == home])
    others_kw = own["car_kw"] + own["heat_kw"] + own["curtailed_kw"]
    battery_kw = own["demand_kw"] - own["net_kw"] - others_kw
    series = battery_kw, own["car_kw"], own["heat_kw"], own["curtailed_kw"]
    parts = Chart("What its devices drew", "Time", "Power (kW)")
    _stairs(parts, "load less sun", own["time"], own["net_kw"], MODE_COLOURS["none"])
    for (name, colour), power_kw in zip(_PARTS.items(), series, strict=True):
        if power_kw.abs().max() > 1e-3:
            _stairs(parts, name, own["time"], power_kw, colour)
    meter = Chart("What its meter showed", "Time", "Demand (kW)")
    _stairs(meter, "today", own["time"], own["today_kw"], MODE_COLOURS["self-consumption"])
    _stairs(meter, label, own["time"], own["demand_kw"], run.colour)
    prices = Chart("Its prices", "Time", "Price of a kWh")
    _stairs(prices, "import", own["time"], own["import_price"], INK)
    _stairs(prices, "export", own["time"], own["export_price"], _GREEN)
    text = f"The home that gains most under {label}, {home}, on the day on which it drew most."
    return Section("One home's day", text, [parts, meter, prices])


def _busiest_day(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns a home's rows from one noon to the next, so that a car's night is whole."""
    days = (pd.to_datetime(rows["time"].str[:19]) - pd.Timedelta(hours=12)).dt.date
    sizes = days.map(days.value_counts())
    drawn_kw = rows["demand_kw"].clip(lower=0)[sizes >= 0.9 * sizes.max()]
    return rows[days == drawn_kw.groupby(days).sum().idxmax()]


def _stairs(
    chart: Chart, name: str, times: "pd.Series[str]", values: "pd.Series[float]", colour: str
) -> None:
    """Draws values that each hold for a whole step."""
    line = {"color": colour, "width": 1.6, "shape": "hv"}
    chart.add(name, times.str[:19], values, mode="lines", line=line)
