"""Arguments and options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from tieline.cli.console import say, warn
from tieline.modes import MODES

if TYPE_CHECKING:
    from tieline.inputs.scenario import Scenario

AGAIN = "Run the same command again to go on."


class Transport(StrEnum):
    tcp = "tcp"
    memory = "memory"


class Forecasts(StrEnum):
    perfect = "perfect"
    yesterday = "yesterday"
    adaptive = "adaptive"


class Presents(StrEnum):
    forecast = "forecast"
    own_meter = "own-meter"
    measured = "measured"


class Aims(StrEnum):
    flat = "flat"
    bills = "bills"


class Level(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


class Form(StrEnum):
    text = "text"
    json = "json"


ScenarioPath = Annotated[
    Path | None,
    Argument(metavar="[SCENARIO]", help="Without it, the built-in one on synthetic homes."),
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
_MODES = ", ".join(name for name, mode in MODES.items() if mode.built_in)
Mode = Annotated[str, Option("--mode", help=f"One of {_MODES}, or a method as MODULE:NAME.")]
Forecast = Annotated[Forecasts | None, Option(help="Instead of the scenario's forecast.")]
Present = Annotated[Presents | None, Option(help="What is known of the step that is decided.")]
Aim = Annotated[Aims | None, Option(help="Flatten demand, or let each home lower its bill.")]
Modes = Annotated[str, Option(metavar="A,B,...", help="Modes, or methods as MODULE:NAME.")]
Networks = Annotated[
    list[Path] | None,
    Option("--network", metavar="FILE", help="Add today's rules on this reinforced network."),
]
Over = Annotated[Transport, Option(help="A process for each node, or all nodes in one.")]
Steps = Annotated[
    int | None, Option(metavar="K", help="Instead of the scenario's number of steps.")
]
Models = Annotated[Path | None, Option(metavar="DIR", help="Where `tieline train` wrote to.")]
Link = Annotated[
    str | None,
    Option(metavar="NAME", help="lan, broadband, lte, nb-iot, plc, or like 'lte,loss=0.1'."),
]
Serve = Annotated[
    str | None, Option(metavar="[HOST:]PORT", help="Serve a page to watch, /metrics and /healthz.")
]
Jobs = Annotated[int | None, Option(min=1, max=1024, help="Runs at a time. Default: all cores.")]
Dask = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Resume = Annotated[bool, Option("--resume", help="Go on from the last whole step.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what Tieline wrote there before.")]
Insecure = Annotated[bool, Option("--insecure", help="Allow plaintext beyond loopback.")]
LogLevel = Annotated[Level, Option(envvar="TIELINE_LOG_LEVEL", help="The least level to log.")]
LogFormat = Annotated[Form, Option(envvar="TIELINE_LOG_FORMAT", help="Readable lines, or JSON.")]


def set_up_logs(level: Level, form: Form) -> None:
    from tieline import logs

    logs.options = logs.LogOptions(level.value, form.value)


def loaded(
    path: Path | None,
    steps: int | None = None,
    link: str | None = None,
    forecast: Forecasts | None = None,
    present: Presents | None = None,
    aim: Aims | None = None,
    resumed: Path | None = None,
) -> "Scenario":
    from tieline.inputs.loading import resolve

    scenario = resolve(path, steps, link, forecast, present, aim, resumed)
    warn(scenario.notes)
    return scenario


@contextmanager
def served(address: str | None, folder: Path) -> Iterator[None]:
    from tieline.live.serving import serving

    with nullcontext() if address is None else serving(address, folder) as url:
        if url:
            say(f"Watch the run at {url}")
        yield


def listed(modes: str) -> list[str]:
    """Splits a list of modes. The letter case counts only in a method's `module:name`."""
    words = filter(None, map(str.strip, modes.split(",")))
    return list(dict.fromkeys(word if ":" in word else word.lower() for word in words))


def is_given(context: Context, option: str) -> bool:
    return getattr(context.get_parameter_source(option), "name", "") != "DEFAULT"
