"""Writes one known home as a utility, an inverter or a home system might, by a seed."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

import numpy as np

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
    ("Wakto", "Inbrel", "Udbrel", "Gastor", "Sunnik", "Sazby", "Plyno", "Druho"),
)
START = datetime(2024, 7, 15)


@dataclass
class Export:
    """`draws` and `gives` are the labels that a user would name, if asked."""

    text: str
    options: dict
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
    rows, options = _table(random, layout, language, times, cells, counts)
    if place == "title":
        rows = [["Unit", unit], [], *rows]
    options |= {"unit": unit} if place == "flag" else {}
    text = t.FORMS[random.choice(("clean", "semicolons", "bom", "all quoted"))](rows)
    draws, gives = ([labels[n] for n, e in registers.items() if (e.sum() > 0) == s] for s in (1, 0))
    return Export(
        text, options, minutes, net * 60 / minutes, draws, gives, language != LANGUAGES[-1], counts
    )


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
    if random.random() < 0.4:
        spare[gas] = numbers.integers(1, 99, len(hour)) / 1000
    return net, registers, spare


def _table(random, layout, language, times, cells, counts):
    time, *_, register = language
    step, options = times[1] - times[0], {}
    if layout == "days":
        slots = timedelta(1) // step
        form = random.choice(("{:%H:%M} - {:%H:%M}", "{0:%H:%M}", "{1:%H:%M}"))
        return [["NMI", register, time, *(form.format(at, at + step) for at in times[:slots])]] + [
            [6001, label, f"{times[n]:%Y-%m-%d}", *values[n : n + slots]]
            for label, values in cells.items()
            for n in range(0, len(times), slots)
        ], options
    stamps = [f"{at:%Y-%m-%d %H:%M}" for at in times]
    style = random.choice(
        ("plain", "utc") if counts else ("plain", "utc", "range", "end", "unsaid end", "weekday")
    )
    if style == "utc":
        time, options = f"{time} (UTC)", {"timezone": "Europe/Berlin"}
        stamps = [f"{at - timedelta(hours=2):%Y-%m-%d %H:%M}" for at in times]
    elif style == "range":
        end = random.choice((" to {:%Y-%m-%d %H:%M}", " - {:%H:%M}", "-{:%H:%M}"))
        stamps = [stamp + end.format(at + step) for stamp, at in zip(stamps, times, strict=True)]
    elif style == "end":
        time, stamps = f"{time} end", [f"{at + step:%Y-%m-%d %H:%M}" for at in times]
    elif style == "unsaid end":
        stamps = [f"{at + step:%Y-%m-%d %H:%M}" for at in times]
    elif style == "weekday":
        stamps = [f"{WEEKDAYS[at.weekday()]} {at.day}.{at.month}.{at:%Y %H:%M}" for at in times]
        options = {"date_order": "day-first"}
    meter = {"Meter": ["0017"] * len(times)} if random.random() < 0.3 else {}
    if layout == "rows":
        return [[time, *meter, register, "Value"]] + [
            [stamp, *["0017"] * len(meter), label, values[n]]
            for n, stamp in enumerate(stamps)
            for label, values in cells.items()
            if values[n] != "" or n % 2
        ], options
    remarks = {}
    if random.random() < 0.2:
        remarks["Ersatzwert"] = [""] * len(times)
    if random.random() < 0.2:
        remarks["mended"] = [next(iter(cells)) if n % 9 == 2 else "" for n in range(len(times))]
    columns = list({time: stamps, **meter, **cells, **remarks}.items())
    rows = [[name for name, _ in columns], *map(list, zip(*(c for _, c in columns), strict=True))]
    if not counts and random.random() < 0.3:
        totals = [round(sum(v or 0 for v in values), 3) for values in cells.values()]
        rows.append(["", *[""] * len(meter), *totals])
    return rows, options
