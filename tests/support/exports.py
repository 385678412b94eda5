"""Writes one known home as a utility, an inverter or a home system might, by a seed."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import zip_longest
from random import Random

import numpy as np
import pandas as pd

from tests.support import tables as t

# Time, import, export, load, generation, tariff, gas and register. The last language is made up.
LANGUAGES = (
    ("Time", "Import", "Export", "Consumption", "Solar", "Tariff", "Gas", "Register"),
    (
        "Zeitpunkt",
        "Netzbezug",
        "Einspeisung",
        "Verbrauch",
        "PV-Erzeugung",
        "Tarif",
        "Erdgas",
        "Typ",
    ),
    ("Datum", "Afname", "Teruglevering", "Verbruik", "Opwek", "Tarief", "Gasverbruik", "Richting"),
    ("Horodate", "Soutirage", "Injection", "Consommation", "Production", "Tarif", "Gaz", "Type"),
    ("Fecha", "Energía importada", "Vertido", "Consumo", "Generación", "Tarifa", "Gas", "Tipo"),
    ("Time", "Energy A+", "Energy A-", "Load", "PV", "Tariff", "Gas", "Channel"),
    ("Wakto", "Inbrel", "Udbrel", "Gastor", "Sunnik", "Sazby", "Plyno", "Druho"),
)
START = datetime(2024, 7, 15)
ZONE = "Europe/Berlin"
BEFORE_AUTUMN = datetime(2024, 10, 26)


@dataclass
class Export:
    """`draws` and `gives` are the labels that a user would name, if asked."""

    text: str
    options: dict
    start: datetime
    minutes: int
    net_kw: np.ndarray
    draws: list
    gives: list
    is_known: bool
    counts: bool


WEEKDAYS = "maanantai", "Dienstag", "woensdag", "jeudi", "viernes", "Sa.", "Sunday"


def export(seed):
    random = Random(seed)
    language = random.choice(LANGUAGES)
    minutes, days = random.choice((15, 30, 60)), random.randint(2, 3)
    net, registers, spare = _registers(random, language, minutes, days)
    layout = random.choice(("columns", "columns", "rows", "days"))
    unit, place = random.choice(("kWh", "Wh", "kW", "W")), random.choice(("label", "title", "flag"))
    counts = unit.endswith("h") and layout != "days" and random.random() < 0.3
    blanks = not counts and len(registers) > 1 and random.random() < 0.3
    scale = (1 if unit[0] == "k" else 1000) * (1 if unit[-1] == "h" else 60 / minutes)
    is_signed = not spare and random.random() < 0.2
    labels, cells = {}, {}
    for name, kwh in {**{n: abs(e) for n, e in registers.items()}, **spare}.items():
        labels[name] = f"{name} ({unit})" if place == "label" else name
        values = scale * (
            random.uniform(1, 900) // 1 + np.append(0, kwh.cumsum()) if counts else kwh
        )
        if not counts and name in registers and registers[name].sum() < 0 and is_signed:
            values = -values
        cells[labels[name]] = ["" if blanks and not v else round(float(v), 3) for v in values]
    times = [START + n * timedelta(minutes=minutes) for n in range(len(net) + counts)]
    is_plain = unit.endswith("h") and not (counts or blanks or is_signed)
    if is_plain and layout == "columns" and place == "label" and random.random() < 0.5:
        label = labels[next(iter(registers))]
        cells[f"Counter {label}"] = (800 + np.cumsum(cells[label])).round(3).tolist()
    rows, options, start = _table(random, layout, language, times, cells, counts)
    if place == "title":
        rows = [["Unit", unit], [], *rows]
    options |= {"unit": unit} if place == "flag" else {}
    text = t.FORMS[random.choice(("clean", "semicolons", "bom", "all quoted"))](rows)
    draws, gives = ([labels[n] for n, e in registers.items() if (e.sum() > 0) == s] for s in (1, 0))
    is_known = language != LANGUAGES[-1]
    return Export(text, options, start, minutes, net * 60 / minutes, draws, gives, is_known, counts)


def _registers(random, language, minutes, days):
    """The net energy, the signed registers that add up to it, and others that must not count."""
    _, bought, sold, used, made, tariff, gas, _ = language
    numbers, hour = (
        np.random.default_rng(random.getrandbits(32)),
        np.arange(0, 24 * days, minutes / 60) % 24,
    )
    load = numbers.integers(60, 700, len(hour)) / 1000
    sun = (
        np.sin((hour - 6) / 12 * np.pi).clip(min=0) * numbers.uniform(0.6, 1.6, len(hour))
    ).round(3)
    load += 0.001 * (load == sun)  # With both registers empty, a zero would look like a gap.
    net = (load - sun).round(3)
    meter, gross = {bought: net.clip(min=0), sold: net.clip(max=0)}, {used: load, made: -sun}
    whole, spare = random.choice((meter, meter, gross)), {}
    registers, split = whole, random.choice(("", "tariffs", "phases"))
    if split == "tariffs" and whole is meter:
        high = (hour >= 7) & (hour < 13)
        registers = {
            f"{n} {tariff} {k}": e * (high == (k == 1)) for n, e in whole.items() for k in (1, 2)
        }
    elif split == "phases":
        registers = {}
        for name, energy in whole.items():
            one, two = ((energy * share).round(3) for share in (0.2, 0.5))
            registers |= {f"{name} L1": one, f"{name} L2": two, f"{name} L3": energy - one - two}
    if registers is not whole and random.random() < 0.4:
        spare |= {f"{name} total": abs(energy) for name, energy in whole.items()}
    if whole is meter and random.random() < 0.3:
        spare |= {name: abs(energy) for name, energy in gross.items()}
    if registers is gross and language != LANGUAGES[-1] and random.random() < 0.5:
        # The meter sees what the home's own battery left over, and Tieline wants the home without.
        stored = (-net / 2).round(3)
        seen = net + stored
        spare |= {
            "Battery charging": stored.clip(min=0),
            "Battery discharge": (-stored).clip(min=0),
        }
        spare |= {bought: seen.clip(min=0), sold: (-seen).clip(min=0)}
    if random.random() < 0.4:
        spare[gas] = numbers.integers(1, 99, len(hour)) / 1000
    return net, registers, spare


def _table(random, layout, language, times, cells, counts):
    """Returns the rows, the options that a user would give, and the true start."""
    time, *_, register = language
    step = times[1] - times[0]
    if layout == "days":
        return _day_rows(random, [register, time], times, cells), {}, START
    styles = ("range", "end", "unsaid end", "weekday", "old clock", "from and to")
    style = random.choice(("plain", "utc", *([] if counts else styles)))
    stamps, options = _stamps(random, style, time, times)
    start = BEFORE_AUTUMN if style == "old clock" else START
    labels = stamps | ({"Meter": ["0017"] * len(times)} if random.random() < 0.3 else {})
    if layout == "rows":
        return _register_rows(random, labels, register, cells), options, start

    remarks = {}
    if random.random() < 0.2:
        remarks["Ersatzwert"] = [""] * len(times)
    if random.random() < 0.2:
        remarks["mended"] = [next(iter(cells)) if n % 9 == 2 else "" for n in range(len(times))]
    columns = labels | cells | remarks
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    totals = [round(sum(v or 0 for v in values), 3) for values in cells.values()]
    if style == "from and to":
        period = [stamps["from"][0], stamps["to"][-1], *["0017"] * ("Meter" in labels)]
        rows.append([*period, *totals])
    elif style == "plain" and not counts and random.random() < 0.5:
        days = [rows[0], *rows[1 :: timedelta(1) // step]]
        rows = [[*day, *row] for day, row in zip_longest(days, rows, fillvalue=[""] * len(columns))]
    elif not counts and random.random() < 0.3:
        rows.append([*[""] * len(labels), *totals])
    return rows, options, start


def _stamps(random, style, name, times):
    """Returns the columns of times, and the options that they need."""
    step = times[1] - times[0]

    def written(later=timedelta()):
        return [f"{at + later:%Y-%m-%d %H:%M}" for at in times]

    match style:
        case "utc":
            return {f"{name} (UTC)": written(timedelta(hours=-2))}, {"timezone": ZONE}
        case "range":
            end = random.choice((" to {:%Y-%m-%d %H:%M}", " - {:%H:%M}", "-{:%H:%M}"))
            return {name: [f"{at:%Y-%m-%d %H:%M}" + end.format(at + step) for at in times]}, {}
        case "end":
            return {f"{name} end": written(step)}, {}
        case "unsaid end":
            return {name: written(step)}, {}
        case "from and to":
            return {"from": written(), "to": written(step)}, {}
        case "weekday":
            days = [f"{WEEKDAYS[at.weekday()]} {at.day}.{at.month}.{at:%Y %H:%M}" for at in times]
            return {name: days}, {"date_order": "day-first"}
        case "old clock":  # Each end bears the time that the clock showed a moment before.
            ends = pd.date_range(BEFORE_AUTUMN + step, periods=len(times), freq=step, tz=ZONE)
            second = timedelta(seconds=1)
            shown = (ends - second).tz_localize(None) + second
            return {f"{name} end": list(shown.strftime("%Y-%m-%d %H:%M"))}, {"timezone": ZONE}
    return {name: written()}, {}


def _day_rows(random, names, times, cells):
    step = times[1] - times[0]
    slots = timedelta(1) // step
    form = random.choice(("{:%H:%M} - {:%H:%M}", "{0:%H:%M}", "{1:%H:%M}"))
    return [["NMI", *names, *(form.format(at, at + step) for at in times[:slots])]] + [
        [6001, label, f"{times[n]:%Y-%m-%d}", *values[n : n + slots]]
        for label, values in cells.items()
        for n in range(0, len(times), slots)
    ]


def _register_rows(random, labels, register, cells):
    has_status = random.random() < 0.3
    rows = [[*labels, register, "Value", *["Check"] * has_status]]
    for n, row in enumerate(zip(*labels.values(), strict=True)):
        for label, values in cells.items():
            status = "ok" if values[n] else "no consumption"
            if values[n] != "" or n % 2:
                rows.append([*row, label, values[n], *[status] * has_status])
    return rows
