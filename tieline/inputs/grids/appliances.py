"""Finds the chargers and the heat pumps among SimBench's loads, by the names of their profiles."""

import numpy as np
import pandas as pd

from gridmodel.arrays import Flags
from tieline.inputs.grids.network import PowerNetwork

CHARGERS = "HLS_", "APLS_"  # At home, and at work.
HEAT_PUMPS = "Air_", "Soil_"
STAY_HOURS = 10
_COLUMNS = ["household", "plug_in", "plug_out", "energy_kwh", "max_kw"]


def terms_of(network: PowerNetwork, prefixes: tuple[str, ...]) -> Flags:
    """Marks the terms of the loads whose profile has such a name."""
    loads = network.file["load"]
    profiles = loads.get("profile", pd.Series("", loads.index)).astype(str)
    terms = network.profiles.terms
    is_chosen = terms["element"].isin(loads.index[profiles.str.startswith(prefixes)])
    return np.asarray(is_chosen & terms["table"].eq("load"))


def sessions(charging_kw: pd.DataFrame) -> pd.DataFrame:
    """Returns a session for each stretch of charging, from a column for each home.

    A profile does not say when a car leaves. It stays for some hours, or until the next one comes.
    Charged at once, it takes what the profile has.
    """
    times = pd.DatetimeIndex(charging_kw.index)
    step = times[1] - times[0]
    rows = []
    for home, column in charging_kw.items():
        kw = column.to_numpy()
        firsts, ends = np.flatnonzero(np.diff(kw > 0, prepend=False, append=False)).reshape(-1, 2).T
        for first, end, next_first in zip(firsts, ends, [*firsts[1:], np.inf], strict=False):
            max_kw = kw[first:end].max()
            stay_steps = max(end - first, pd.Timedelta(hours=STAY_HOURS) // step)
            plug_in = (times[first] + step * (1 - kw[first] / max_kw)).floor("s")
            plug_out = times[first] + step * int(min(stay_steps, next_first - first))
            energy_kwh = round(kw[first:end].sum() * step.total_seconds() / 3600, 4)
            rows.append((home, plug_in.isoformat(), plug_out.isoformat(), energy_kwh, max_kw))
    return pd.DataFrame(rows, columns=_COLUMNS)
