"""How many homes of a street can have a car, a heat pump or panels, with and without control."""

from dataclasses import replace

import pandas as pd

from tieline.inputs.grids.network import PowerNetwork, read_network
from tieline.inputs.made_up import KINDS, Kind
from tieline.inputs.methods import Choice, chosen, distinct
from tieline.inputs.reinforcing import on_other_networks
from tieline.inputs.scenario import Scenario
from tieline.inputs.tariffs import NIGHT_TARIFF
from tieline.launch.bundles.split import check_mode, with_rivals
from tieline.launch.job import Job
from tieline.results.powerflow import check_by_power_flow
from tieline.results.report.charts import INK, Chart, text
from tieline.results.report.colours import colours_of
from tieline.results.report.page import Section
from tieline.results.run import Results
from tieline.results.verdict import CHECKS, verdict_of
from tieline.studies.hosting_homes import dealt, own_devices
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point, require_few_seeds
from user_input.errors import InputError

_MODES = ("self-consumption", "selfish", "broadcast")
_NEGLIGIBLE_KWH = 0.05
_NOTHING = "nothing"
_MEANINGS = {
    "none": "no control, and idle batteries",
    "self-consumption": "today's rules",
    "selfish": "each home for itself",
    "dimming": "as under §14a",
    "equal-shares": "operating envelopes",
    "broadcast": "coordinated",
    "lease": "coordinated, and mostly silent",
    "admm": "coordinated, in rounds",
    "optimum": "the best plan, with a known future",
}


def limits_broken(run: Results) -> list[str]:
    """Names each limit that a run has broken."""
    broken = ["transformer"] * (run.summary["overload_kwh"] > _NEGLIGIBLE_KWH)
    if verdict := verdict_of(run):
        broken += [CHECKS[key].label for key in verdict.broken]
        broken += ["voltage collapse"] * bool(verdict.unsolved)
    broken += ["cars left short"] * (run.summary["unmet_kwh"] > _NEGLIGIBLE_KWH)
    return list(dict.fromkeys(broken))


def measure(setup: Setup, point: Point) -> Point:
    """Finds by bisection a number of homes that holds, beside the next that does not."""
    choice = next(each for each in _choices(setup) if each.name == point["mode"])
    scenario = choice.scenario
    if scenario.phases_seed is not None:
        scenario = scenario.replace(powerflow={"seed": scenario.phases_seed + point["seed"]})
    kind = _kind(point["add"])
    network = _network(scenario)
    homes = len(scenario.homes)
    # Batteries help, so there the search runs from all homes down.
    counts = range(homes, -1, -1) if point["add"] == "batteries" else range(homes + 1)
    holding = -1
    failing = len(counts)
    broken: list[str] = []
    while failing - holding > 1:
        tried = (holding + failing) // 2
        varied = dealt(scenario, kind, point["seed"], counts[tried])
        run = Job(varied, choice.mode, setup.scratch()).execute()
        if network:
            check_by_power_flow(run, network)
        if found := limits_broken(run):
            failing = tried
            broken = found
        else:
            holding = tried
    never = None if point["add"] == "batteries" else 0
    return {
        "hosted": counts[holding] if holding >= 0 else never,
        "limited_by": " and ".join(broken) or _NOTHING,
        "holds": holding >= 0,
        "homes": homes,
    }


def study(setup: Setup) -> str:
    require_few_seeds(len(setup.seeds))
    scenario, remarks = _with_bills(setup.scenario)
    if not (scenario.grid.limits or scenario.network_path):
        raise InputError(
            "Nothing limits what this scenario can host. Give a microgrid an import_limit_kw, or "
            "name a network in [powerflow]."
        )
    setup = replace(setup, scenario=scenario)
    choices = _choices(setup)
    for choice in choices:
        check_mode(choice.scenario, choice.mode)
    if network := _network(scenario):
        network.nodes_of([home.name for home in scenario.homes])
    points = [
        {"mode": choice.name, "seed": seed, "add": setup.add}
        for choice in choices
        for seed in setup.seeds
    ]
    found = sweep(setup, measure, points[::-1], "hosting")  # The slowest modes tend to come last.
    table = pd.DataFrame(found[::-1])
    table = table[["mode", "seed", "hosted", "limited_by", "holds", "homes", "add"]]
    table = table.astype({"hosted": "Int64"})
    devices = _on_the_devices(scenario, _kind(setup.add))
    control = scenario.file.control
    about = f"{scenario.time.steps:,} steps. The homes knew {control.knowledge}."
    sections = [_section(table, remarks), _placements(table)]
    return setup.publish(table, about, f"{_finding(table)}\n{devices}", sections)


def _kind(add: str) -> Kind:
    return KINDS[add.replace("-", "_")]


def _on_the_devices(scenario: Scenario, kind: Kind) -> str:
    table = scenario.file.made_up
    is_made_up = any(getattr(table, key) for key, each in KINDS.items() if each is kind)
    if (own := len(own_devices(scenario, kind))) and not is_made_up:
        return f"The scenario's {own} {kind.plural} are dealt anew, and copied as needed."
    return f"The {kind.plural} are made up, by [made_up]: {kind.described(table)}."


def _with_bills(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """Returns the scenario so that cars, heat pumps and panels are steered."""
    file = scenario.file
    if file.control.bids:
        return scenario, []
    tables = {"time": {"start": scenario.time.start}, "control": {"aim": "bills"}}
    if file.tariff or file.tariffs:
        return scenario.replace(**tables), ['The study runs under aim = "bills".']
    remark = (
        "The scenario has no tariff. Each home lowers a bill at 0.20 a kWh until 06:00, 0.32 after "
        "that, and 0.08 for export."
    )
    return scenario.replace(**tables, tariff=NIGHT_TARIFF), [remark]


def _choices(setup: Setup) -> list[Choice]:
    scenario = setup.scenario
    modes = distinct(setup.modes or with_rivals(scenario, _MODES))
    return [chosen(scenario, mode) for mode in modes] + on_other_networks(scenario, setup.networks)


def _network(scenario: Scenario) -> PowerNetwork | None:
    return read_network(scenario.network_path) if scenario.network_path else None


def _spread(rows: pd.DataFrame) -> str:
    """Says how many homes it was, over the placements."""
    hosted = rows["hosted"][rows["holds"]]
    if hosted.empty:
        return "no number will do"
    span = f"{hosted.min()}" + f" to {hosted.max()}" * int(hosted.max() > hosted.min())
    return span + " (some placements never hold)" * (len(hosted) < len(rows))


def _causes(rows: pd.DataFrame) -> str:
    """Names the limits that bound, the most frequent first."""
    counts = rows["limited_by"].str.split(" and ").explode().value_counts()
    return ", ".join(map(str, counts.drop(_NOTHING, errors="ignore").index)) or _NOTHING


def _question(table: pd.DataFrame) -> str:
    add = table["add"].iloc[0]
    if add == "batteries":
        return "Homes that need a battery for all limits to hold"
    return f"Homes that can have {_kind(add).plural} while all limits hold"


def _finding(table: pd.DataFrame) -> str:
    answers = [
        f"With {mode}: {_spread(rows)}, limited by {_causes(rows)}."
        for mode, rows in table.groupby("mode", sort=False)
    ]
    return "\n".join([f"{_question(table)}, of {table['homes'].iloc[0]:,}.", *answers])


def _section(table: pd.DataFrame, remarks: list[str]) -> Section:
    homes = int(table["homes"].iloc[0])
    by_mode = list(table.groupby("mode", sort=False))
    chart = Chart("", f"{_question(table)}, of {homes:,}", "", height=120 + 70 * len(by_mode))
    colours = colours_of(table["mode"])
    labels = []
    for row, (mode, rows) in enumerate(by_mode):
        hosted = rows["hosted"].dropna().astype(float)
        bar = {"type": "bar", "orientation": "h", "width": 0.42, "hoverinfo": "skip"}
        marker = {"color": colours[str(mode)], "opacity": 0.75}
        chart.add(str(mode), [hosted.median() if len(hosted) else 0], [-row], marker=marker, **bar)
        chart.points(
            "", hosted, [-row] * len(hosted), INK, rows["limited_by"][hosted.index], size=9
        )
        meaning = f" ({_MEANINGS[str(mode)]})" if mode in _MEANINGS else ""
        words = f"<b>{text(mode)}</b>{meaning}: {_spread(rows)}. Limited by {text(_causes(rows))}"
        place = {
            "x": 0,
            "y": 0.36 - row,
            "xanchor": "left",
            "showarrow": False,
            "font": {"size": 14},
        }
        labels.append({"text": words, **place})
    chart.layout = {
        "showlegend": False,
        "barmode": "overlay",
        "annotations": labels,
        "margin": {"l": 24, "r": 24, "t": 10, "b": 48},
        "xaxis": {"range": [-0.01 * homes, 1.03 * homes]},
        "yaxis": {"visible": False, "range": [0.6 - len(by_mode), 0.6]},
    }
    about = (
        "Each dot is one way of placing the devices among the homes, and a bar is their median. "
        "That number holds, and the next does not. The limits are those of the transformers, the "
        "voltages and the cables, and that no car leaves short."
    )
    return Section("What the street can host", about, [chart], remarks=remarks)


def _placements(table: pd.DataFrame) -> Section:
    headings = {"mode": "Mode", "seed": "Placement", "hosted": "Homes", "limited_by": "Limited by"}
    shown = table[list(headings)].astype("string").fillna("–").rename(columns=headings)
    return Section(
        "Each placement", "The limit is the one that the next number breaks.", table=shown
    )
