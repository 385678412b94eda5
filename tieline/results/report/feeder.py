"""The report's sections on the network: the power flow, the feeder, and who gives up what."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tieline.results.money import leading
from tieline.results.report.charts import ALARM, INK, Chart, text
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.limits import draw_extremes, draw_level
from tieline.results.report.page import Section
from tieline.results.run import Results
from tieline.results.verdict import CHECKS, NO_CONTROL, Verdict, verdict_of

_IDLE = "no control"
_GREY = MODE_COLOURS["none"]
_HEADINGS = {
    "transformer_percent": "Transformer, highest (%)",
    "line_percent": "Line, highest (%)",
    "min_voltage_pu": "Voltage, lowest (p.u.)",
    "max_voltage_pu": "Voltage, highest (p.u.)",
}
# How much of its room a cable or a voltage has used at its worst, with a colour and a line's width.
_STATES = {"within": ("#0072b2", 1.5), "near the limit": ("#e69f00", 3.0), "beyond": (ALARM, 4.5)}
_NEAR = 0.8
_THIRDS = ("Nearest third", "Middle third", "Farthest third")


def feeder_sections(runs: dict[str, Results]) -> Iterator[Section]:
    checked = {label: run for label, run in runs.items() if (run.folder / "powerflow.csv").exists()}
    if not checked:
        return
    yield _over_time(checked)
    if judged := {label: run for label, run in checked.items() if verdict_of(run)}:
        yield _feeder(judged)
        yield from _fairness(judged)


def extremes(runs: dict[str, Results]) -> pd.DataFrame:
    """Returns a row for no control and one for each run, with the worst values of its flow."""
    return pd.DataFrame(
        {"Mode": label}
        | {heading: _worst(run.powerflow[prefix + key], key) for key, heading in _HEADINGS.items()}
        for label, run, prefix in _cases(runs)
    )


def _worst(values: "pd.Series[float]", key: str) -> str:
    if values.isna().any():
        return "no solution"
    worst = values.max() if CHECKS[key].side > 0 else values.min()
    return CHECKS[key].form.format(worst).split()[0]


def _cases(runs: dict[str, Results]) -> list[tuple[str, Results, str]]:
    """Returns the label, the run and the prefix of its columns: first for no control."""
    controlled = [(label, run, "") for label, run in runs.items() if run.traits.controls]
    return [(_IDLE, next(iter(runs.values())), NO_CONTROL), *controlled]


def _over_time(runs: dict[str, Results]) -> Section:
    first = next(iter(runs.values()))
    verdict = verdict_of(first)
    charts = []
    for key, heading in _HEADINGS.items():
        chart = Chart(heading.split(" (")[0], "Time", heading)
        for label, run, prefix in _cases(runs):
            rows = run.powerflow.dropna(subset=[prefix + key])
            draw_extremes(
                chart, label, rows, prefix + key, _GREY if prefix else run.colour, "solid"
            )
        limit = verdict.limits[key] if verdict else CHECKS[key].default
        draw_level(chart, "limit", first.powerflow, limit)
        charts.append(chart)
    title = f"Power flow of {next(iter(runs))}" if len(runs) == 1 else "Power flow"
    about = (
        "An AC power flow of each step, with each home's demand at its place in the network. A "
        "loading counts current. Voltages are those of the low-voltage buses."
    )
    return Section(title, about, charts, extremes(runs))


def _feeder(runs: dict[str, Results]) -> Section:
    first = next(iter(runs.values()))
    verdict = verdict_of(first)
    assert verdict
    buses = first.buses
    strains = [_voltage_strain(run.buses, prefix, verdict) for _, run, prefix in _cases(runs)]
    street = buses["street"].iloc[pd.concat(strains, axis=1).max(axis=1).fillna(0).argmax()]
    profile = Chart(
        "Lowest and highest voltage", "Cable from the transformer (m)", "Voltage (p.u.)"
    )
    maps = []
    for label, run, prefix in _cases(runs):
        nodes = run.buses[run.buses["street"] == street].drop_duplicates("node").set_index("node")
        _add_profile(profile, label, nodes, prefix, _GREY if prefix else run.colour)
        maps.append(_map(label, nodes, run.cables, prefix, verdict))
    reach = [0, buses["metres"][buses["street"] == street].max()]
    low, high = (verdict.limits[key] for key in ("min_voltage_pu", "max_voltage_pu"))
    profile.line("limits", [*reach, np.nan, *reach], [low, low, np.nan, high, high], ALARM, "dash")
    about = (
        "Each bus and cable at its own worst moment. A bus or a cable is near its limit once it "
        f"has used {_NEAR:.0%} of its room. Hover over one for its name and its figures."
    )
    if (count := buses["street"].nunique()) > 1:
        about += f" Of {count:,} streets, this is the one with the worst voltage."
    return Section("The feeder", about, [*maps, profile])


def _voltage_strain(nodes: pd.DataFrame, prefix: str, verdict: Verdict) -> "pd.Series[float]":
    """Returns what part of the way from the band's middle to its edge each voltage has gone."""
    low, high = (verdict.limits[key] for key in ("min_voltage_pu", "max_voltage_pu"))
    middle = (low + high) / 2
    away = middle - nodes[f"{prefix}min_voltage_pu"], nodes[f"{prefix}max_voltage_pu"] - middle
    beyond = pd.concat(away, axis=1).max(axis=1) - CHECKS["max_voltage_pu"].tolerance
    return beyond / (high - middle)


def _state(strain: "pd.Series[float]") -> "pd.Series[str]":
    within, near, beyond = _STATES
    return pd.Series(np.select([strain > 1, strain > _NEAR], [beyond, near], within), strain.index)


def _add_profile(chart: Chart, label: str, nodes: pd.DataFrame, prefix: str, colour: str) -> None:
    children = nodes[nodes["parent"] >= 0]
    parents = nodes.loc[children["parent"]]

    def segments(column: str) -> np.ndarray:
        ends = parents[column], children[column], np.full(len(children), np.nan)
        return np.column_stack(ends).ravel()

    voltages = [segments(f"{prefix}{end}_voltage_pu") for end in ("min", "max")]
    chart.line(label, np.tile(segments("metres"), 2), np.concatenate(voltages), colour)


def _map(
    label: str, nodes: pd.DataFrame, cables: pd.DataFrame, prefix: str, verdict: Verdict
) -> Chart:
    """Draws a street as a tree, with its transformer on the left."""
    chart = Chart(label, "Cable from the transformer (m)", "")
    rows = _rows_of(nodes)
    chart.layout["yaxis"] = {"visible": False, "range": [rows.min() - 0.7, 0.7]}
    metres = nodes["metres"].to_dict()
    cables = cables[cables["from_node"].isin(nodes.index) & cables["to_node"].isin(nodes.index)]
    percent = cables[f"{prefix}line_percent"]
    loading = _state((percent - CHECKS["line_percent"].tolerance) / verdict.limits["line_percent"])
    voltage = _state(_voltage_strain(nodes, prefix, verdict))
    for state, (colour, width) in _STATES.items():
        points = []
        for index in cables.index[loading == state]:
            cable = cables.loc[index]
            near, far = sorted([cable["from_node"], cable["to_node"]], key=metres.__getitem__)
            about = text(f"{cable['name']}: {percent[index]:.0f} %")
            corners = (near, near), (near, far), (far, far)
            points += [(metres[x], rows[y], about) for x, y in corners]
            points.append((np.nan, np.nan, ""))
        if points:
            x, y, hover = zip(*points, strict=True)
            line = {"color": colour, "width": width}
            chart.add(f"cable {state}", x, y, mode="lines", line=line, hovertext=hover)
    for state, (colour, _) in _STATES.items():
        if len(own := nodes[voltage == state]):
            ends = (own[f"{prefix}{end}_voltage_pu"] for end in ("min", "max"))
            hover = tuple(map("{}: {:.3f} to {:.3f} p.u.".format, own["name"], *ends))
            chart.points(f"voltage {state}", own["metres"], rows[own.index], colour, hover, size=8)
    roots = nodes.index[nodes["parent"] < 0]
    square = {"color": INK, "size": 13, "symbol": "square"}
    chart.add("transformer", [0] * len(roots), rows[roots], mode="markers", marker=square)
    return chart


def _rows_of(nodes: pd.DataFrame) -> "pd.Series[float]":
    """Gives each node a height. The longest way out stays level, and each branch goes below it."""
    reach = nodes["metres"].to_dict()
    children: dict[object, list[object]] = {}
    for node, parent in nodes.sort_values("metres", ascending=False)["parent"].items():
        children.setdefault(parent, []).append(node)
        reach[parent] = max(reach.get(parent, 0.0), reach[node])
    rows: dict[object, float] = {}
    waiting = list(children.get(-1, ()))
    row = 0.0
    while waiting:
        node = waiting.pop()
        rows[node] = row
        waiting += sorted(children.get(node, ()), key=reach.__getitem__)
        row -= node not in children
    return pd.Series(rows)


def _fairness(runs: dict[str, Results]) -> Iterator[Section]:
    """Shows what the homes save or give up, by how far out they live."""
    with_bills = {label: run for label, run in runs.items() if run.usual_price}
    steering = [run for run in with_bills.values() if run.traits.holds_feeders]
    if not steering:
        return
    lead = leading(steering)
    homes = lead.bills.set_index("household")
    homes["metres"] = lead.buses.set_index("household")["metres"].loc[homes.index]
    columns = {"metres": "Cable (m)", "saving": "Saved against today"}
    about = f"Each home under {lead.mode}. The table has the means of the homes in each third."
    unlimited = (r for r in with_bills.values() if r.traits.is_selfish and not r.traits.is_rival)
    if free := next(unlimited, None):
        homes["given_up"] = homes["bill"] - free.bills.set_index("household")["bill"]
        columns["given_up"] = f"Paid more than with {free.mode}"
    else:
        about += " Compare it with selfish to see what the limits cost each."
    columns |= {"curtailed_kwh": "Curtailed (kWh)", "unmet_kwh": "Cars short (kWh)"}
    charts = [
        Chart(title, "Cable from the transformer (m)", title).points(
            lead.mode, homes["metres"], homes[name], lead.colour, homes.index, size=8
        )
        for name, title in columns.items()
        if name in ("given_up" if free else "saving", "curtailed_kwh")
        and homes[name].round(3).any()
    ]
    third = (3 * (homes["metres"].rank(method="first") - 1) // len(homes)).astype(int)
    table = homes.groupby(third)[list(columns)].mean().rename(columns=columns).map("{:,.2f}".format)
    table.insert(0, "Homes", [_THIRDS[number] for number in table.index])
    yield Section("Does the far end give up more?", about, charts, table)
