"""The homes of an imported network: those of its profiles, or else made-up ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridmodel.arrays import Flags
from gridmodel.forecast.day import DAY
from gridmodel.forecast.learning import history_steps
from gridmodel.settings import Time
from tieline.inputs.grids.appliances import CHARGERS, HEAT_PUMPS, STAY_HOURS, sessions, terms_of
from tieline.inputs.grids.network import PowerNetwork, household
from tieline.inputs.grids.profiles import GENERATORS, Profiles
from tieline.inputs.grids.streets import Street, by_street, limits_kw
from tieline.inputs.tables.clock import LocalClock
from user_input.errors import InputError
from user_input.names import some
from user_input.schema import parse

HOMES, SOLAR, HEAT, CARS = "homes.csv", "solar.csv", "heat.csv", "cars.csv"
_LONGEST_DEFAULT_HORIZON = 96
_ROWS_AT_ONCE = 96
_COLD_MONDAY = "2025-01-13T12:00"
_HOME_KWH = 3500
_LARGEST_HOME_KW = 30
_STORE_KWH = 4.0


@dataclass
class Imported:
    """The homes' part of a scenario: its `tables`, its `files`, and its microgrids' `limits`."""

    network: PowerNetwork
    streets: list[Street]
    time: Time
    history_steps: int
    limits: list[dict[str, float]]
    tables: dict[str, dict[str, Any]]
    files: dict[str, str | Iterator[bytes]] = field(default_factory=dict)


def made_up_homes(
    network: PowerNetwork,
    streets: list[Street],
    wanted: dict[str, Any],
    zone: str | None,
    notes: list[str],
) -> Imported:
    """Puts a home at each connection of a home's size. `wanted` has keys of `[time]`."""
    usual = {"start": _COLD_MONDAY, "step_minutes": 30, "steps": 336, "horizon": 48}
    time = parse(Time, usual | wanted, "import-grid")
    terms = network.profiles.terms
    size_kw = terms["kw"].abs().groupby(terms["bus"]).sum()
    large = set(size_kw.index[size_kw > _LARGEST_HOME_KW])
    if left := [str(bus) for street in streets for bus in street.buses if bus in large]:
        notes.append(
            f"These buses have over {_LARGEST_HOME_KW} kW, so they are no homes, and stay at their "
            f"power: {some(left)}."
        )
    streets = [s._replace(buses=[bus for bus in s.buses if bus not in large]) for s in streets]
    if not (streets := [street for street in streets if street.buses]):
        raise InputError(
            f"The network has no profiles, and no connection of up to {_LARGEST_HOME_KW} kW that "
            "could be a home. Give it profiles, or split its loads."
        )
    notes.append(
        f"The network has no profiles, so its homes are made up, with home_kwh = {_HOME_KWH} a "
        "year on average. They replace its active powers, and its reactive powers stay."
    )
    tables: dict[str, dict[str, Any]] = {"made_up": {"home_kwh": _HOME_KWH}}
    if zone:
        tables["data"] = {"timezone": zone}
    return Imported(
        network, streets, time, history_steps(time.seconds), [{}] * len(streets), tables
    )


def profiled_homes(
    network: PowerNetwork, streets: list[Street], wanted: dict[str, Any], notes: list[str]
) -> Imported:
    """Cuts a period out of the network's profiles. `wanted` has keys of `[time]`."""
    whole = network.profiles
    times = whole.times
    assert times is not None
    seconds = int((times[1] - times[0]).total_seconds())
    day = max(DAY // seconds, 2)
    horizon = min(day, _LONGEST_DEFAULT_HORIZON, len(times) // 2)
    usual = {"steps": 7 * day, "horizon": horizon, "step_minutes": seconds / 60}
    time = parse(Time, usual | wanted, "import-grid")
    first, time = _period(time, times, _busiest(whole, streets), "steps" in wanted)
    earlier = min(history_steps(seconds), first)
    end = first + time.end + time.horizon
    run = PowerNetwork(network.file, whole.cut(slice(first, end)))
    limits = [
        {"import_limit_kw": import_kw, "export_limit_kw": export_kw}
        for import_kw, export_kw in limits_kw(run, streets, notes).T.tolist()
    ]
    zone = _zone_of(times)
    data = {"path": HOMES, "unit": "kW"} | ({"timezone": zone} if zone else {})
    network = PowerNetwork(network.file, whole.cut(slice(first - earlier, end)))
    found = Imported(network, streets, time, earlier, limits, {"data": data})
    _add_series(found, notes)
    return found


def _add_series(found: Imported, notes: list[str]) -> None:
    network = found.network
    buses = [bus for street in found.streets for bus in street.buses]
    is_charger, is_pump = (terms_of(network, names) for names in (CHARGERS, HEAT_PUMPS))
    is_generator = network.profiles.terms["table"].isin(GENERATORS).to_numpy()
    found.files[HOMES] = _csv_in_parts(_by_bus(network.profiles, buses, ~is_charger & ~is_pump))

    def of_owners(is_chosen: Flags, sign: int = 1) -> pd.DataFrame:
        kw = (sign * _by_bus(network.profiles, buses, is_chosen)).clip(lower=0)
        return kw.loc[:, kw.any()]

    sun_kw = of_owners(is_generator, sign=-1)
    heat_kw = of_owners(is_pump)
    charging_kw = of_owners(is_charger)
    if not sun_kw.empty:
        found.files[SOLAR] = _csv_in_parts(sun_kw)
        found.tables["solar"] = {"path": SOLAR, "unit": "kW"}
        notes.append(f'Under aim = "bills", every generator may be curtailed. {SOLAR} has them.')
    if not heat_kw.empty:
        found.files[HEAT] = _csv_in_parts(heat_kw)
        found.tables["heat"] = {"path": HEAT, "unit": "kW", "store_kwh": _STORE_KWH}
        notes.append(
            f"{heat_kw.shape[1]:,} homes have the network's heat pumps, in {HEAT}. Each is rated "
            f"at its highest power, and gets a store of store_kwh = {_STORE_KWH:g}."
        )
    if not charging_kw.empty:
        found.files[CARS] = sessions(charging_kw).to_csv(index=False)
        found.tables["cars"] = {"path": CARS}
        notes.append(
            f"{charging_kw.shape[1]:,} homes have the network's chargers, in {CARS}. A car is "
            f"taken to stay for {STAY_HOURS} hours, or until the next one comes."
        )


def _by_bus(profiles: Profiles, buses: list[int], is_chosen: Flags) -> pd.DataFrame:
    """Returns the power that the chosen terms draw, with a column for each bus."""
    assert profiles.times is not None
    terms = profiles.terms[is_chosen]
    places = terms["bus"].map({bus: place for place, bus in enumerate(buses)}).dropna()
    kw = profiles.summed(places, len(buses)).round(4)
    return pd.DataFrame(kw, profiles.times, list(map(household, buses)))


def _csv_in_parts(table: pd.DataFrame) -> Iterator[bytes]:
    table = table.set_axis(pd.Index([time.isoformat() for time in table.index], name="time"))
    for first in range(0, len(table), _ROWS_AT_ONCE):
        yield (table.iloc[first : first + _ROWS_AT_ONCE] + 0.0).to_csv(header=not first).encode()


def _zone_of(times: pd.DatetimeIndex) -> str | None:
    """Returns the name of their zone. A bare offset has none, and stands in each time instead."""
    return str(times.tz) if times.tz and not str(times.tz).startswith(("UTC+", "UTC-")) else None


def _busiest(profiles: Profiles, streets: list[Street]) -> int:
    ratings = np.array([street.rating_kva for street in streets])
    return int((abs(by_street(profiles, streets, "kw")) / ratings).max(axis=1).argmax())


def _period(
    time: Time, times: pd.DatetimeIndex, busiest: int, is_length_given: bool
) -> tuple[int, Time]:
    """Returns the first step's row, and the time settings, cut to what the profiles cover."""
    steps = time.end
    day = max(DAY // time.seconds, 1)
    room = len(times) - time.horizon
    if time.start:
        offset = times[0].utcoffset()
        clock = LocalClock(_zone_of(times), None if offset is None else int(offset.total_seconds()))
        first, rest = divmod(clock.instant(time.start) - int(times[0].timestamp()), time.seconds)
        if rest:
            raise InputError(f"--start lies between two steps of {time.step_minutes:g} minutes.")
    else:
        first = (busiest - steps * 3 // 7) // day * day if steps > day else busiest - steps // 2
        first -= times[max(first, 0)].hour * 3600 // time.seconds if steps > day else 0
        first = max(min(max(first, history_steps(time.seconds)), room - steps), 0)
    if not is_length_given:
        steps = max(min(steps, room - first), 1)
    if first < 0 or first + steps > room:
        raise InputError(
            f"The profiles run from {times[0]} to {times[-1]}, which does not hold the steps and "
            "the horizon. Choose another --start, or fewer --steps."
        )
    return first, time.model_copy(update={"start": times[first].to_pydatetime(), "steps": steps})
