"""Opens a SimBench grid or a pandapower file, and gives each element its power over time."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridmodel.errors import InputError
from gridmodel.names import suggestion

Net: TypeAlias = Any
# For each table and column of the network, a row for each time and a column for each element.
Profiles: TypeAlias = dict[tuple[str, str], pd.DataFrame]

VARYING = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("sgen", "q_mvar"))
SIMBENCH_ZONE = "Europe/Berlin"
_NO_TIMES = pd.Timestamp("2024-01-01"), pd.Timedelta(minutes=15)


@contextmanager
def using_pandapower() -> Iterator[None]:
    """Silences pandapower's advice on speed and on pandas, which is not for Tieline's users."""
    if not (find_spec("pandapower") and find_spec("simbench")):
        raise InputError("This needs pandapower and SimBench: pip install 'tieline[grids]'.")
    for name in ("pandapower", "simbench"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        yield


def read_network(path: Path) -> Net:
    import pandapower

    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    try:
        net = pandapower.from_json_string(path.read_text(encoding="utf-8-sig"), convert=True)
        if not isinstance(net, pandapower.pandapowerNet) or net.bus.empty:
            raise ValueError("it has no buses")
    except Exception as error:  # pandapower raises all kinds.
        raise InputError(
            f"{path} is no pandapower network ({str(error)[:100]}). Save one by pandapower.to_json."
        ) from None
    return net


def open_source(source: str) -> Net:
    import simbench

    if Path(source).exists() or source.lower().endswith(".json"):
        return read_network(Path(source))
    if source not in (codes := simbench.collect_all_simbench_codes()):
        raise InputError(
            f"{source!r} is neither a file nor a SimBench code; {suggestion(source, codes)}"
        )
    return simbench.get_simbench_net(source)


def profiles_of(net: Net, notes: list[str]) -> tuple[pd.DatetimeIndex, Profiles]:
    """Returns a network's profiles, as its tables would hold them before their `scaling`."""
    index, given = _named_profiles(net) if net.get("profiles") else _controllers(net)
    times = _times(index, notes)
    profiles = {}
    constant = 0
    for table, column in VARYING:
        own = [given.get((table, column, element)) for element in net[table].index]
        values = np.tile(net[table][column].fillna(0).to_numpy(float), (len(times), 1))
        for place, profile in enumerate(own):
            if profile is not None:
                if len(profile) != len(times) or not np.isfinite(profile).all():
                    name = f"{table} {net[table].index[place]}"
                    raise InputError(f"The profile of {name} has gaps or another length. Mend it.")
                values[:, place] = profile
        constant += sum(profile is None for profile in own) * (column == "p_mw")
        profiles[table, column] = pd.DataFrame(values, times, net[table].index)
    if constant:
        notes.append(f"{constant} loads and generators have no profile, and stay at their p_mw.")
    return times, profiles


def _named_profiles(net: Net) -> tuple[Any, dict[tuple[str, str, int], Any]]:
    """Reads profiles as SimBench stores them: each element names a relative profile.

    Those of storages are not used.
    """
    tables = [t for name, t in net.profiles.items() if name != "storage" and len(t.columns) > 1]
    if not tables or "time" not in tables[0]:
        raise InputError("The network's profiles have no column of times. Add one named time.")
    shapes = {name: table[name] for table in tables for name in table}
    given = {}
    for (table, column), suffix in zip(VARYING, ("_pload", "_qload", "", ""), strict=True):
        for element, name in net[table].get("profile", pd.Series()).dropna().items():
            if (shape := shapes.get(f"{name}{suffix}", shapes.get(name))) is None:
                raise InputError(f"{table} {element} names the profile {name!r}, which is missing.")
            given[table, column, element] = shape.to_numpy(float) * net[table].at[element, column]
    return pd.Index(tables[0]["time"]), given


def _controllers(net: Net) -> tuple[Any, dict[tuple[str, str, int], Any]]:
    """Reads profiles as pandapower stores them: a ConstControl feeds a table into elements."""
    index = None
    given = {}
    for control in net.controller["object"][net.controller["in_service"].astype(bool)]:
        if (frame := getattr(getattr(control, "data_source", None), "df", None)) is not None:
            index = frame.index
            frame = frame.rename(columns=str)
            targets = map(np.atleast_1d, (control.element_index, control.profile_name))
            for element, name in zip(*targets, strict=False):
                values = frame[str(name)].to_numpy(float) * control.scale_factor
                given[control.element, control.variable, int(element)] = values
    if index is None:
        raise InputError(
            "The network has no profiles. Give it `profiles` as SimBench does, or a ConstControl "
            "with a DFData for its loads and generators."
        )
    return index, given


def _times(index: "pd.Index[Any]", notes: list[str]) -> pd.DatetimeIndex:
    if len(index) < 4:
        raise InputError("The profiles have fewer than four rows, which is too few to plan on.")
    if index.dtype.kind in "iuf" and index[0] > 1e11:  # pandapower saves times in milliseconds.
        index = pd.to_datetime(index, unit="ms")
    if index.dtype.kind in "iuf":
        notes.append("The profiles have no times. They are taken as quarter hours from 2024-01-01.")
        return pd.date_range(_NO_TIMES[0], periods=len(index), freq=_NO_TIMES[1])
    try:
        is_german = "." in str(index[0])[:3]
        times = pd.DatetimeIndex(pd.to_datetime(index, dayfirst=is_german))
    except (ValueError, TypeError):
        raise InputError(f"The profiles' times cannot be read. The first is {index[0]}.") from None
    step = times[1] - times[0]
    for zone in (times.tz, SIMBENCH_ZONE):
        even = pd.date_range(times[0].tz_localize(None), periods=len(times), freq=step, tz=zone)
        if (even.tz_localize(None) == times.tz_localize(None)).all():
            return even
    raise InputError("The profiles' times are not evenly spaced. Resample them, best in UTC.")
