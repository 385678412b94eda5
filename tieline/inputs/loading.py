"""Loads a user's scenario, or the built-in one."""

from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from tieline.inputs.scenario import Scenario, read_scenario
from tieline.inputs.scenario_file import read_scenario_file
from tieline.migrations import began_with_papers_settings

BUILT_IN = Path(__file__).parents[1] / "builtin"
AnyPath: TypeAlias = str | PathLike[str]
ScenarioLike: TypeAlias = Scenario | AnyPath | None


def load_scenario(path: AnyPath | None = None, **tables: Any) -> Scenario:
    """Reads a scenario and its data. Without a path it is the built-in one, on synthetic homes.

    `tables` change keys of the file, as in `load_scenario(time={"steps": 4})`.
    """
    return read_scenario(_path_of(path), **tables)


def _path_of(given: AnyPath | None) -> Path:
    return BUILT_IN / "scenario.toml" if given is None else Path(given)


def resolve(
    scenario: ScenarioLike,
    steps: int | None = None,
    link: str | None = None,
    forecast: str | None = None,
    present: str | None = None,
    aim: str | None = None,
    resumed: AnyPath | None = None,
) -> Scenario:
    """Returns the scenario with the options of a command in place.

    A run that is to be `resumed` from a folder keeps the defaults with which it began.
    """
    given: dict[str, dict[str, Any]] = {
        "time": {"steps": steps},
        "network": {"link": link},
        "control": {"forecast": forecast, "present": present, "aim": aim},
    }
    tables = {
        name: changes
        for name, table in given.items()
        if (changes := {key: value for key, value in table.items() if value is not None})
    }
    if resumed and began_with_papers_settings(Path(resumed)):
        if isinstance(scenario, Scenario):
            file = scenario.file
        else:
            file = read_scenario_file(_path_of(scenario))
        tables |= {name: keys | tables.get(name, {}) for name, keys in file.papers_settings.items()}
    if isinstance(scenario, Scenario):
        return scenario.replace(**tables) if tables else scenario
    return load_scenario(scenario, **tables)


def title(scenario: Scenario) -> str:
    name = "the built-in scenario" if scenario.path.parent == BUILT_IN else scenario.path.name
    return name if scenario.readings else f"{name} (synthetic homes)"
