"""Times a week's power flow against an earlier commit's, and holds it against pandapower's."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer
from against_release import ROOT, cpu_seconds, unpack

# It imports all first, so that only the work is timed. Earlier commits also take a progress bar.
TIMED = """
import inspect, time
import pandapower, power_grid_model
from tieline.results.powerflow import check_by_power_flow
from tieline.results.run import Results
progress = [lambda *_: None] * ("progress" in inspect.signature(check_by_power_flow).parameters)
began = time.process_time()
check_by_power_flow(Results("out"), None, *progress)
print(time.process_time() - began)
"""


def flow_seconds(tree: Path, code: str, folder: Path) -> float:
    folder.mkdir()
    cpu_seconds(tree, f"import-grid {code} --start 2016-05-22 --horizon 8 --out street", folder)
    command = "run street/scenario.toml --mode self-consumption --transport memory --out out"
    cpu_seconds(tree, command, folder)
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return float(
        subprocess.check_output([sys.executable, "-c", TIMED], cwd=folder, env=environment)
    )


def largest_difference_pu(code: str, folder: Path) -> float:
    """Solves each seventh step by pandapower, from SimBench's profiles and the run's batteries."""
    import pandapower
    import simbench

    net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"
    net.storage["in_service"] = False
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    homes = pd.read_csv(folder / "out" / "households.csv")
    added_mw = homes.eval("mw = (demand_kw - net_kw) / 1000").pivot(
        index="step", columns="household", values="mw"
    )
    stores = pandapower.create_storages(net, [int(name[4:]) for name in added_mw], 0.0, 0.0)
    start = json.loads((folder / "out" / "summary.json").read_text())["settings"]["time"]["start"]
    first = (pd.Timestamp(start) - pd.Timestamp("2016-01-01T00:00+01:00")) // pd.Timedelta("15min")
    ours = pd.read_csv(folder / "out" / "powerflow.csv")[["min_voltage_pu", "max_voltage_pu"]]
    differences = []
    for step in added_mw.index[::7]:
        for table, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
            net[table][column] = profiles[table, column].iloc[first + step]
        net.storage.loc[stores, "p_mw"] = added_mw.loc[step].to_numpy()
        pandapower.runpp(net, numba=False)
        voltages = net.res_bus["vm_pu"][net.bus["vn_kv"] < 1]
        differences.append(ours.loc[step] - [voltages.min(), voltages.max()])
    return float(np.abs(differences).max())


def main(code: str = "1-LV-rural1--2-sw", commit: str = "2d32ef3") -> None:
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        then = flow_seconds(unpack(commit, folder), code, folder / "then")
        now = flow_seconds(ROOT, code, folder / "now")
        print(f"{now:.2f} s against {then:.1f} s, which is {then / now:.0f} times as quick.")
        difference_pu = largest_difference_pu(code, folder / "now")
        print(f"Its voltages are within {difference_pu:.1e} p.u. of pandapower's.")


if __name__ == "__main__":
    typer.run(main)
