"""Puts a run's demand into the scenario's network, and judges the run by its AC power flow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.network.circuit import CONNECTIONS, PHASES, Flow
from node_io.files import make_private, private_mode, replace_file
from tieline.inputs.grids.network import PowerNetwork, read_network
from tieline.inputs.grids.pandapower_file import names
from tieline.inputs.grids.topology import LOW_VOLTAGE_KV
from tieline.results.folders import RUN_FILES, unused_folder
from tieline.results.run import Results, amend_summary
from tieline.results.verdict import CHECKS, NO_CONTROL
from user_input.errors import InputError
from user_input.names import as_text, slugs

NETWORK_COPY = "network.json"  # Among a deployment's results, since its nodes run elsewhere.


def judge(run: Results, network: PowerNetwork | None = None) -> None:
    """Gives a run with a network its verdict. If there can be none, its summary says why."""
    if run.summary.get("powerflow_network"):
        try:
            check_by_power_flow(run, network)
        except InputError as error:
            _add_to_summary(run, {"unchecked": str(error)})


def check_by_power_flow(run: Results, network: PowerNetwork | Path | None = None) -> None:
    """Writes the flow's tables, with and without control, and adds the verdict to the summary."""
    if not isinstance(network, PowerNetwork):
        network = read_network(network or _network_path(run))
    network = network.dealt(run.summary.get("phases_seed"))
    if run.summary["lines"]:
        raise InputError("This run has lines between microgrids, and the network has none of them.")
    controlled, idle = _demands(run)
    homes = list(map(str, controlled.columns))
    points = network.points_of(homes)
    labels = controlled.index.to_frame(index=False)
    notes: list[str] = []
    background = network.background(homes, _middles(run, labels["time"]), notes)
    other_kw, kvar = background.at(range(len(labels)), network.circuit.points)
    flows = {}
    for prefix, demand in (("", controlled), (NO_CONTROL, idle)):
        kw = other_kw.copy()
        np.add.at(kw.T, points, demand.to_numpy().T)
        flows[prefix] = _Measured(network, network.solve(kw, kvar))
    tables = {
        "powerflow": labels.assign(**_prefixed({p: each.by_step() for p, each in flows.items()})),
        "buses": _buses(network, homes, points, flows),
        "cables": _cables(network, flows),
    }
    for name, table in tables.items():
        replace_file(run.folder / f"{name}.csv", table.round(5).to_csv(index=False))
    times = labels["time"].tolist()
    extremes = _prefixed({prefix: each.extremes(times) for prefix, each in flows.items()})
    _add_to_summary(run, {**extremes, "notes": notes})


def what_if(runs: Sequence[Results], results: Path, network: Path) -> tuple[Path, list[Results]]:
    """Copies the runs in `results` to a new folder there, so that their own verdicts stay."""
    folder = unused_folder(results, f"what-if-{slugs([network.stem])[0]}")
    copies = []
    for run in runs:
        place = folder / run.folder.relative_to(results)
        rows = place / "households.csv"
        for name in RUN_FILES:
            if (run.folder / name).is_file():
                replace_file(place / name, (run.folder / name).read_bytes())
        if run.has_homes_rows and not rows.exists():
            replace_file(rows, run.households.to_csv(index=False), private_mode(rows))
        make_private(rows)
        copies.append(Results(place))
    return folder, copies


class _Measured:
    """A flow's values for each check, with a column for each bus, cable or transformer.

    Buses and cables have one for each phase.
    """

    def __init__(self, network: PowerNetwork, flow: Flow) -> None:
        wiring = network.wiring
        is_low = wiring.node_kv <= LOW_VOLTAGE_KV
        others = wiring.three_winding_transformers
        low_sides = np.append(wiring.transformers.other, wiring.nodes(others.get("lv_bus", ())))
        feeds_low = is_low[low_sides]
        buses = np.array(network.node_names)[is_low]
        trafos = np.append(names(wiring.transformers.rows, "trafo"), names(others, "trafo3w"))
        lines = names(wiring.lines.rows, "line").to_numpy()
        self._flow = flow
        self._phases = phases = network.circuit.phases
        self._is_solved: Flags = np.asarray(~np.isnan(flow.voltage_pu).all(axis=1))
        voltages = pd.DataFrame(
            flow.voltage_pu[:, np.tile(is_low, phases)], None, np.tile(buses, phases)
        )
        self._values = {
            "transformer_percent": pd.DataFrame(
                flow.transformer_percent[:, feeds_low], None, trafos[feeds_low]
            ),
            "line_percent": pd.DataFrame(abs(flow.line_percent), None, np.tile(lines, phases)),
            "min_voltage_pu": voltages,
            "max_voltage_pu": voltages,
        }

    @property
    def voltages(self) -> pd.DataFrame:
        """A table of voltages in p.u., with a column a node, and a row for each step and phase."""
        return self._by_phase(self._flow.voltage_pu)

    @property
    def loadings(self) -> pd.DataFrame:
        """A table of loadings in %, with a column a line, and a row for each step and phase."""
        return self._by_phase(abs(self._flow.line_percent))

    def _by_phase(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values.reshape(len(values) * self._phases, -1))

    def by_step(self) -> dict[str, Floats]:
        """Returns the worst value of each step. It is 0 where there is nothing to be loaded."""
        worst = {
            key: check.side * (check.side * self._values[key]).max(axis=1).fillna(0.0).to_numpy()
            for key, check in CHECKS.items()
        }
        return {key: np.where(self._is_solved, values, np.nan) for key, values in worst.items()}

    def extremes(self, times: list[str]) -> dict[str, Any]:
        """Returns the worst value of each check with its place and time, and the unsolved times."""
        found: dict[str, Any] = {}
        for key, check in CHECKS.items():
            table = self._values[key]
            values = check.side * table.to_numpy(float)
            if np.isfinite(values).any():
                step, place = divmod(int(np.nanargmax(values)), values.shape[1])
                value = round(float(check.side * values[step, place]), 5)
                found[key] = {"value": value, "place": table.columns[place], "time": times[step]}
                if self._phases > 1 and key != "transformer_percent":
                    found[key]["phase"] = PHASES[place * self._phases // values.shape[1]]
        found["unsolved"] = [times[step] for step in np.flatnonzero(~self._is_solved)]
        return found


def _prefixed(by_prefix: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {
        prefix + key: each for prefix, found in by_prefix.items() for key, each in found.items()
    }


def _network_path(run: Results) -> Path:
    if not (named := run.summary.get("powerflow_network")):
        raise InputError(
            f"{run.folder} is a run of a scenario without [powerflow]. Name a --network."
        )
    copy = run.folder / NETWORK_COPY
    return copy if copy.exists() else Path(named)


def _demands(run: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns each home's demand with and without control, in the steps that all homes have."""
    rows = run.households if run.has_homes_rows else pd.DataFrame({"household": []})
    if (lacking := run.summary["households"] - rows["household"].nunique()) > 0:
        raise InputError(
            f"A power flow needs every home's demand, and {run.folder} lacks the rows of "
            f"{lacking:,}. Copy them into its folder households, or make the run on one machine."
        )
    controlled, idle = (
        rows.pivot(index=["step", "time"], columns="household", values=column).dropna()
        for column in (
            "demand_kw",
            "no_control_kw" if "no_control_kw" in run.households else "net_kw",
        )
    )
    if controlled.empty:
        raise InputError(f"{run.folder} has no step of which every home has a row.")
    return controlled, idle


def _middles(run: Results, labels: "pd.Series[str]") -> pd.DatetimeIndex:
    settings = run.summary["settings"]
    zone = settings["timezone"] or pd.Timestamp(labels.iloc[0]).tzinfo
    times = pd.DatetimeIndex(pd.to_datetime(labels, utc=zone is not None))
    times += pd.Timedelta(minutes=settings["time"]["step_minutes"] / 2)
    return times.tz_convert(zone) if zone else times


def _buses(
    network: PowerNetwork, homes: list[str], points: Integers, flows: dict[str, _Measured]
) -> pd.DataFrame:
    """Returns a row for each low-voltage node, and a further one for each further home there."""
    topology = network.topology
    voltages = {prefix: each.voltages for prefix, each in flows.items()}
    table = pd.DataFrame(
        {
            "node": np.arange(network.circuit.size),
            "name": list(map(as_text, network.node_names)),
            "street": topology.street,
            "parent": topology.parent,
            "metres": topology.metres.round(1),
            **_prefixed(
                {
                    prefix: {"min_voltage_pu": values.min(), "max_voltage_pu": values.max()}
                    for prefix, values in voltages.items()
                }
            ),
        }
    )
    connections, nodes = np.divmod(points, network.circuit.size)
    standing = pd.DataFrame({"node": nodes, "household": homes})
    if network.circuit.phases > 1:
        standing["phases"] = np.array(CONNECTIONS)[connections]
    return table[topology.street >= 0].merge(standing, how="left")


def _cables(network: PowerNetwork, flows: dict[str, _Measured]) -> pd.DataFrame:
    lines = network.wiring.lines
    highest = {f"{prefix}line_percent": each.loadings.max() for prefix, each in flows.items()}
    labels = list(map(as_text, names(lines.rows, "line")))
    table = pd.DataFrame(
        {"name": labels, "from_node": lines.one, "to_node": lines.other, **highest}
    )
    return table[lines.is_closed]


def _add_to_summary(run: Results, verdict: dict[str, Any]) -> None:
    amend_summary(run, powerflow=verdict)
    for table in ("powerflow", "buses", "cables"):
        vars(run).pop(table, None)
