"""Times a week's power flow against pandapower's, and compares their voltages."""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer

from tieline import Results
from tieline.inputs.grids.appliances import CHARGERS, HEAT_PUMPS
from tieline.results.powerflow import check_by_power_flow


def seconds_a_step(code: str, folder: Path) -> float:
    """Runs a week, and times its check by power flow, with control and without."""
    for command in (
        f"import-grid {code} --start 2016-05-22 --horizon 8 --out street",
        "run street/scenario.toml --mode self-consumption --transport memory --out out",
    ):
        arguments = [sys.executable, "-m", "tieline", *command.split()]
        subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
    results = Results(folder / "out")
    began = time.process_time()
    check_by_power_flow(results)
    return (time.process_time() - began) / (2 * results.summary["steps"])


def by_pandapower(code: str, folder: Path) -> tuple[float, float]:
    """Solves each seventh step by pandapower, from SimBench's profiles and the run's devices.

    Returns the seconds for a step, and the largest difference in voltage.
    """
    import pandapower
    import simbench

    net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"
    net.storage["in_service"] = False
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    is_a_device = net.load["profile"].str.startswith(CHARGERS + HEAT_PUMPS)
    profiles["load", "p_mw"].loc[:, is_a_device] = 0.0
    homes = pd.read_csv(folder / "out" / "households.csv")
    added_mw = homes.eval("mw = (demand_kw - net_kw) / 1000").pivot(
        index="step", columns="household", values="mw"
    )
    stores = pandapower.create_storages(net, [int(name[4:]) for name in added_mw], 0.0, 0.0)
    start = json.loads((folder / "out" / "summary.json").read_text())["settings"]["time"]["start"]
    first = (pd.Timestamp(start) - pd.Timestamp("2016-01-01T00:00+01:00")) // pd.Timedelta("15min")
    ours = pd.read_csv(folder / "out" / "powerflow.csv")[["min_voltage_pu", "max_voltage_pu"]]
    differences = []
    began = time.process_time()
    for step in added_mw.index[::7]:
        for table, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
            net[table][column] = profiles[table, column].iloc[first + step]
        net.storage.loc[stores, "p_mw"] = added_mw.loc[step].to_numpy()
        pandapower.runpp(net, numba=False)
        voltages = net.res_bus["vm_pu"][net.bus["vn_kv"] < 1]
        differences.append(ours.loc[step] - [voltages.min(), voltages.max()])
    seconds = (time.process_time() - began) / len(differences)
    return seconds, float(np.abs(differences).max())


def main(code: str = "1-LV-rural1--2-sw") -> None:
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        ours = seconds_a_step(code, folder)
        theirs, difference_pu = by_pandapower(code, folder)
        print(
            f"{1000 * ours:.2f} ms a step against {1000 * theirs:.0f}: {theirs / ours:.0f} times."
        )
        print(f"Its voltages are within {difference_pu:.1e} p.u. of pandapower's.")


if __name__ == "__main__":
    typer.run(main)
