"""Puts a run's controls into the network that it came from, and solves its AC power flow.

Loads and generators get their own profiles, reactive power included, and not Tieline's sums.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmodel.errors import InputError, RunError
from node_io.files import replace_file
from tieline.inputs.grids.importing import FORMAT
from tieline.inputs.grids.network import VARYING, Net, read_network, using_pandapower
from tieline.inputs.grids.streets import household
from tieline.results.run import Results

_MEASURES = ("transformer_percent", "line_percent", "min_voltage_pu", "max_voltage_pu")


def check_by_power_flow(
    run: Results, network: Path | None, progress: Callable[[str, int, int], None]
) -> None:
    if not (path := network or run.summary.get("powerflow_network")):
        raise InputError(f"{run.folder} is not a run of a scenario from `tieline import-grid`.")
    if run.summary["lines"]:
        raise InputError("This run has lines between microgrids, and the network has none of them.")
    if not (run.folder / "households.csv").exists():
        raise InputError(f"{run.folder} has no households.csv. Make the run on one machine.")
    with using_pandapower():
        import pandapower

        net = read_network(Path(path))
        saved = _saved(net, path)
        homes = run.households
        rows = []
        buses = {household(bus): bus for bus in net.bus.index}
        places = {pd.Timestamp(time): place for place, time in enumerate(saved["times"])}
        # The network's own profiles have neither the batteries, nor cars and heat pumps.
        powers, uncontrolled = (
            homes.assign(mw=(homes[column] - homes["net_kw"]) / 1000).pivot(
                index=["step", "time"], columns="household", values="mw"
            )
            for column in ("demand_kw", "no_control_kw" if run.keeps_accounts else "net_kw")
        )
        times = [pd.Timestamp(time) for _, time in powers.index]
        steps_agree = len(times) < 2 or places.get(times[1], 0) - places.get(times[0], 0) == 1
        if not (set(powers) <= set(buses) and set(times) <= set(places) and steps_agree):
            raise InputError(f"{path} lacks this run's homes or steps. Import the grid again.")
        net.storage["in_service"] = False
        ours = pandapower.create_storages(net, [buses[str(name)] for name in powers], 0.0, 0.0)
        for done, (when, time) in enumerate(zip(powers.index, times, strict=True)):
            for table, column in VARYING:
                profile = saved["profiles"].get(f"{table} {column}")
                net[table][column] = profile[places[time]] if profile else 0.0
            rows.append(list(when))
            for power in (powers.iloc[done].to_numpy(), uncontrolled.iloc[done].to_numpy()):
                net.storage.loc[ours, "p_mw"] = power
                rows[-1] += _solved(net, when[1])
            progress("power flow", done + 1, len(powers))
    columns = ["step", "time", *_MEASURES, *(f"no_control_{name}" for name in _MEASURES)]
    found = pd.DataFrame(rows, columns=columns).round(5)
    replace_file(run.folder / "powerflow.csv", found.to_csv(index=False))


def _saved(net: Net, path: object) -> dict[str, Any]:
    saved = net.get("tieline", {})
    saved = json.loads(saved) if isinstance(saved, str) else saved
    if saved.get("format") != FORMAT:
        raise InputError(f"{path} was not written by this release's `tieline import-grid`.")
    return dict(saved)


def _solved(net: Net, time: str) -> list[float]:
    import pandapower

    try:
        pandapower.runpp(net, numba=False)
    except (pandapower.LoadflowNotConverged, UserWarning) as error:
        raise RunError(f"The power flow has no solution at {time}: {error}") from None
    voltages = net.res_bus["vm_pu"][net.bus["vn_kv"] <= 1]
    trafos = net.res_trafo["loading_percent"][net.trafo["vn_lv_kv"] <= 1]
    lines = np.nan_to_num(net.res_line["loading_percent"].max())
    return [trafos.max(), lines, voltages.min(), voltages.max()]
