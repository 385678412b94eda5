"""The power flow by pandapower, for networks that power-grid-model cannot stand for."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.network.circuit import Flow
from tieline.inputs.grids.circuits import BusWiring
from tieline.inputs.grids.pandapower_classes import require_known_classes
from tieline.inputs.grids.profiles import CONNECTED
from user_input.errors import InputError
from user_input.names import printable


@contextmanager
def using_pandapower(purpose: str) -> Iterator[None]:
    """Silences pandapower's advice on speed and on pandas, which is not for Tieline's users."""
    if not (find_spec("pandapower") and find_spec("simbench")):
        raise InputError(f"{purpose} needs pandapower and SimBench: pip install 'tieline[grids]'.")
    for name in ("pandapower", "simbench"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        yield


def solved_by_pandapower(wiring: BusWiring, kw: Floats, kvar: Floats) -> Flow:
    """Does what `FlowSolver.solve` does, instant by instant, with any controllers at work.

    Transformers with three windings come after the others.
    """
    with using_pandapower(f"The power flow of a network with {wiring.obstacle}"):
        import pandapower
        from pandapower.auxiliary import ppException

        text = wiring.file.text_with()
        try:
            require_known_classes(text, wiring.file.place)
            net = pandapower.from_json_string(text, convert=True)
        except InputError:
            raise
        except Exception as error:  # pandapower raises all kinds.
            cause = printable(error)
            raise InputError(f"pandapower cannot read {wiring.file.place}: {cause}") from None
        for table in (*CONNECTED, "storage"):
            net[table]["in_service"] = False
        buses = wiring.node_of.drop_duplicates().sort_values().index
        loads = pandapower.create_loads(net, buses, 0.0)
        lines = wiring.lines.rows.index
        trafos = wiring.transformers.rows.index
        others = wiring.three_winding_transformers.index
        widths = len(buses), len(lines), len(trafos) + len(others), len(lines)
        flow = Flow(*(np.full((len(kw), width), np.nan) for width in widths))
        for row in range(len(kw)):
            net.load.loc[loads, "p_mw"] = kw[row] / 1000
            net.load.loc[loads, "q_mvar"] = kvar[row] / 1000
            with suppress(ppException, UserWarning):  # It has no solution.
                pandapower.runpp(net, numba=False, run_control=len(net.controller) > 0)
                flow.voltage_pu[row] = net.res_bus["vm_pu"][buses]
                flow.line_kw[row] = 1000 * net.res_line["p_from_mw"][lines].fillna(0)
                percent = net.res_line["loading_percent"][lines].fillna(0)
                flow.line_percent[row] = np.copysign(percent, flow.line_kw[row])
                loadings = [
                    *net.res_trafo["loading_percent"][trafos],
                    *net.res_trafo3w["loading_percent"][others],
                ]
                flow.transformer_percent[row] = np.nan_to_num(loadings)
    return flow
