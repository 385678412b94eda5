"""Makes each home with its assets, series and tariff, from the scenario's tables and files."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.assets.kinds import in_order
from gridmodel.assets.solar import SUN, Solar
from gridmodel.forecast.day import DAY
from gridmodel.forecast.issued import Issue
from gridmodel.home import Home
from gridmodel.trace import Trace
from tieline.inputs.batteries import batteries_of
from tieline.inputs.cars import read_cars
from tieline.inputs.listings.sun_forecasts import read_issues
from tieline.inputs.made_up import equipped
from tieline.inputs.meters.lacking import require_fine_readings
from tieline.inputs.meters.readings import Readings, read_meters
from tieline.inputs.scenario_file import Metered, ScenarioFile
from tieline.inputs.tariffs import TariffReader
from tieline.inputs.timeline import Timeline
from tieline.inputs.window import Window
from user_input.errors import DataEndsError, InputError
from user_input.names import name_key, some, suggestion

_STANDBY_KW = 0.05  # So far below zero a reading is taken for zero, as an inverter's at night.


def homes_of(
    file: ScenarioFile, path: Path, window: Window, known: Collection[str], notes: list[str]
) -> dict[str, list[Home]]:
    """Returns the homes of each microgrid.

    The files may also have homes that are `known` to the data, and not in the scenario.
    """
    homes = [home for group in window.members for home in group]
    batteries = batteries_of(homes, file.batteries_and_connection, file.time.hours, path, notes)
    battery_of = dict(zip(homes, batteries, strict=True))
    replayed = [home for home in homes if home in window.rows]
    timeline = window.timeline
    tariffs = {}
    live_tariffs = {}
    if file.tariff or file.tariffs:
        reader = TariffReader(path, timeline, notes)
        tables = reader.tables_by_home(file.tariff, file.tariffs, homes, known)
        tariffs = {home: reader.tariff(*tables[home]) for home in replayed}
        if file.time.on_the_wall:
            live_tariffs = {home: reader.live_tariff(*tables[home]) for home in homes}
    cars = read_cars(file.cars, path.parent, timeline, replayed, known, notes) if file.cars else {}

    def traces(table: Metered | None, key: str) -> dict[str, Trace]:
        if not table:
            return {}
        options = table.as_data(file.data.timezone)
        try:
            readings = read_meters(options, path.parent)
        except InputError as error:  # Its advice is worded for the homes' own meters.
            raise InputError(str(error).replace("[data]", f"[{key}]")) from None
        notes.extend(readings.notes)
        found = _traces(readings, f"{key}.path: {table.path}", timeline, replayed, known)
        steps = range(timeline.start, timeline.instant(timeline.count), timeline.seconds)
        require_fine_readings(readings, readings.homes, steps, options)
        return found

    heats = traces(file.heat, "heat")
    may_curtail = not file.is_papers or any(
        battery.max_export_kw is not None for battery in batteries
    )
    suns = traces(file.solar if file.keeps_accounts and may_curtail else None, "solar")
    issues = _issues(file, path, timeline, notes)
    series = {name: traces(table, f"series.{name}") for name, table in file.series.items()}
    series |= {HEAT: heats, SUN: suns}
    pumps = {
        home: HeatPump(heat.max_kw or _highest_kw(trace), heat.store_kwh, heat.loss_per_hour)
        for home, trace in heats.items()
        if (heat := file.heat)
    }
    if beyond := [home for home in heats if heats[home].kw.max() > pumps[home].max_kw]:
        notes.append(f"The thermostats of {some(beyond)} ask for more than max_kw, and get it.")
    passive = _passive(file, window, path)
    if unread := [name for name in homes if name not in window.rows and name not in passive]:
        notes.append(f"These homes have no readings, so each needs a device: {some(unread)}.")

    def made(name: str, microgrid: str) -> Home:
        net_kw, history_kw = window.rows.get(name, (np.zeros(0), np.zeros(0)))
        appliances = (
            cars.get(name),
            pumps.get(name),
            Solar() if name in suns else None,
        )
        return Home(
            name,
            microgrid,
            in_order(battery_of[name], *appliances),
            Trace(net_kw, window.lag, history_kw),
            file.time.hours,
            series={key: by_home[name] for key, by_home in series.items() if name in by_home},
            tariff=tariffs.get(name),
            live_tariff=live_tariffs.get(name),
            is_passive=name in passive,
            has_account=file.keeps_accounts,
            sun_issues=issues if name in suns else (),
        )

    groups = zip(file.microgrid, window.members, strict=True)
    everyone = [made(name, microgrid.name) for microgrid, group in groups for name in group]
    microgrids: dict[str, list[Home]] = {microgrid.name: [] for microgrid in file.microgrid}
    for home in equipped(everyone, file.made_up, timeline):
        microgrids[home.microgrid].append(home)
    return microgrids


def _highest_kw(trace: Trace) -> float:
    return float(trace.kw[trace.lag :].max())


def _issues(
    file: ScenarioFile, path: Path, timeline: Timeline, notes: list[str]
) -> tuple[Issue, ...]:
    if not (file.solar and file.solar.forecast):
        return ()
    if not file.control.learns:
        notes.append(f'{file.solar.forecast} is used only with forecast = "adaptive".')
        return ()
    zone = file.solar.timezone or file.data.timezone
    return read_issues(path.parent, file.solar.forecast, zone, timeline, notes)


def _traces(
    readings: Readings,
    place: str,
    timeline: Timeline,
    homes: Collection[str],
    known: Collection[str],
) -> dict[str, Trace]:
    if bool(readings.clock.tzinfo) != bool(timeline.clock.tzinfo):
        raise InputError(
            f"{place} gives a time zone, or [data] does. Set [data] timezone for both."
        )
    keys = set(map(name_key, known))
    for name in (name for name in readings.homes if name_key(name) not in keys):
        raise InputError(
            f"{place} has a home {name!r} that the data lacks; {suggestion(name, [*known])}"
        )
    spelled = {name_key(name): name for name in readings.homes}
    found = {}
    for home in (home for home in homes if name_key(home) in spelled):
        before = timeline.before
        first = timeline.instant(-before)
        series = readings.net_kw(
            spelled[name_key(home)], first, timeline.seconds, before + timeline.count
        )
        needed = series[before - timeline.lag :]
        if (is_wrong := ~(needed >= -_STANDBY_KW)).any():
            at = int(is_wrong.argmax())
            time = timeline.clock.label(timeline.instant(at - timeline.lag))
            if np.isnan(needed[at]):
                raise DataEndsError(
                    f"{place} has no reading for {home} at {time}, which steps + horizon need. "
                    "Add it, or choose another period.",
                    steps=at - timeline.lag,
                )
            raise InputError(
                f"{place} has {needed[at]:g} kW for {home} at {time}. Write generation and heat as "
                "positive numbers."
            )
        history = _without_gaps(series[before - timeline.history : before], timeline.seconds)
        found[home] = Trace(needed.clip(min=0), timeline.lag, history.clip(min=0))
    return found


def _without_gaps(history_kw: Floats, seconds: int) -> Floats:
    """Fills each gap before the start with the mean at its time of day, or else with 0."""
    series = pd.Series(history_kw)
    usual = series.groupby(np.arange(len(series)) * seconds % DAY).transform("mean")
    return np.array(series.fillna(usual).fillna(0.0), dtype=np.float64)


def _passive(file: ScenarioFile, window: Window, path: Path) -> set[str]:
    """Returns the passive homes. A count takes the last homes of its microgrid."""
    passive: set[str] = set()
    for number, (table, homes) in enumerate(zip(file.microgrid, window.members, strict=True), 1):
        place = f"{path}: microgrid[{number}].passive"
        if isinstance(table.passive, int):
            if table.passive > len(homes):
                raise InputError(f"{place} is {table.passive}, of only {len(homes)} homes.")
            passive.update(homes[len(homes) - table.passive :])
            continue
        spelled = {name_key(home): home for home in homes}
        for name in table.passive:
            if name_key(name) not in spelled:
                raise InputError(
                    f"{place}: {table.name} has no home {name!r}; {suggestion(name, homes)}"
                )
            passive.add(spelled[name_key(name)])
    return passive
