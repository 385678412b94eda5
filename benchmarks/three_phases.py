"""Times a week's verdict on the IEEE European feeder against pandapower's three-phase flow."""

import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import tieline
from tieline.inputs.grids.importing import write_scenario
from tieline.inputs.grids.public import pandapower_networks
from tieline.results.powerflow import check_by_power_flow

FEEDER = "ieee_european_lv_asymmetric"
EVERY = 7  # pandapower solves only so many steps, and its time is scaled up.


def by_pandapower(results: tieline.Results) -> tuple[float, float]:
    """Returns the seconds for a step, and the largest difference in its lowest voltage."""
    import pandapower

    net = pandapower_networks()[FEEDER]()
    loads = net.asymmetric_load
    columns = ["p_a_mw", "p_b_mw", "p_c_mw"]
    is_on = loads[columns].to_numpy() > 0
    demand = results.households.pivot(index="step", columns="household", values="demand_kw")
    demand = demand[[f"bus-{bus}" for bus in loads["bus"]]]
    differences = []
    began = time.process_time()
    for step in demand.index[::EVERY]:
        loads[columns] = is_on * demand.loc[step].to_numpy()[:, None] / 1000
        pandapower.runpp_3ph(net, numba=False)
        voltages = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]][net.bus["vn_kv"] < 1]
        differences.append(voltages.min().min() - results.powerflow["min_voltage_pu"][step])
    return (time.process_time() - began) / len(differences), float(np.abs(differences).max())


def main() -> None:
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        devices = {"cars": 0.5, "heat_pumps": 0.3, "solar": 0.3}
        write_scenario(FEEDER, folder, None, None, None, False, made_up=devices)
        results = tieline.run(folder / "scenario.toml", "self-consumption", transport="memory")
        began = time.process_time()
        check_by_power_flow(results)
        flows = 2 * results.summary["steps"]  # With control, and without.
        ours = (time.process_time() - began) / flows
        theirs, difference_pu = by_pandapower(results)
    print(f"{1000 * ours:.2f} ms a step against {1000 * theirs:.0f}: {theirs / ours:.0f} times.")
    print(f"The lowest voltage is within {difference_pu:.1e} p.u. of pandapower's.")


if __name__ == "__main__":
    main()
