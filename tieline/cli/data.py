"""The commands for scenarios and meter files."""

import sys
from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Argument, Context, Option

from tieline.cli import options as o
from tieline.cli.console import say, warn
from tieline.cli.homes import check_device
from user_input.errors import InputError

_Share = Annotated[
    float | None,
    Option(metavar="SHARE", min=0, max=1, help="Of the homes, which get a made-up one."),
]


def init(
    path: Annotated[Path, Argument(help="The file to write, or its folder.")] = Path(
        "scenario.toml"
    ),
    real: Annotated[
        bool, Option("--real", help="A street with real batteries and a limit, not the paper's.")
    ] = False,
    street: Annotated[
        bool,
        Option("--street", help="A street with bills, cars, heat pumps and solar, and its files."),
    ] = False,
) -> None:
    """Write a scenario to edit: a copy of the built-in one."""
    from node_io.files import replace_file

    if path.is_dir() or path.suffix != ".toml":
        path /= "scenario.toml"
    if path.exists():
        raise InputError(f"{path} exists already. Name another file.")
    if street and real:
        raise InputError("--street and --real each write another scenario. Choose one.")
    if street:
        from tieline.inputs.synthetic_street import write_street

        *tables, _ = write_street(path)
        print(f"Wrote {path}, with made-up {', '.join(table.name for table in tables)}.")
        print(f"Try: tieline compare {quote(str(path))} --transport memory --out results/bills")
        return
    template = Path(__file__).parents[1] / "builtin" / ("street.toml" if real else "scenario.toml")
    replace_file(path, template.read_bytes())
    print(f"Wrote {path}. Its homes are synthetic until you set [data] path.")


def check(
    scenario: o.ScenarioPath = None,
    watchdog: Annotated[
        bool, Option("--watchdog", help="Print a device file's watchdog for Home Assistant.")
    ] = False,
) -> None:
    """Print what was understood of a scenario, or what a device file reads now."""
    from agents.devices.file.device_file import is_device_file

    if scenario and is_device_file(scenario):
        print(check_device(scenario, watchdog))
        return
    if watchdog:
        raise InputError("--watchdog needs a device file.")
    from tieline.inputs.describe import describe
    from tieline.inputs.loading import load_scenario

    print("\n".join(describe(load_scenario(scenario))))


def import_grid(
    source: Annotated[
        str,
        Argument(
            metavar="SOURCE",
            help="A pandapower file, a name like kerber_dorfnetz, or a SimBench code.",
        ),
    ],
    *,
    out: o.Out,
    start: Annotated[
        str | None,
        Option(metavar="TIME", help="Default: three days before the highest load, or a cold week."),
    ] = None,
    steps: Annotated[int | None, Option(metavar="K", help="Default: a week.")] = None,
    horizon: Annotated[int | None, Option(metavar="N", help="Default: a day.")] = None,
    timezone: Annotated[
        str | None, Option(metavar="TZ", help="That of the profiles, if the file has lost it.")
    ] = None,
    cars: _Share = None,
    heat_pumps: _Share = None,
    solar: _Share = None,
    batteries: _Share = None,
    seed: Annotated[int, Option(min=0, help="Draws what is made up.")] = 0,
    overwrite: o.Overwrite = False,
) -> None:
    """Make a scenario of a low-voltage network, with its profiles or with made-up homes."""
    from tieline.inputs.grids.importing import write_scenario

    keys = {"cars": cars, "heat_pumps": heat_pumps, "solar": solar, "batteries": batteries}
    made_up = {key: share for key, share in keys.items() if share is not None} | {"seed": seed}
    said = write_scenario(source, out, start, steps, horizon, overwrite, timezone, made_up)
    print("\n".join(said))


def convert(
    context: Context,
    file: Annotated[str, Argument(metavar="FILE", help="A file, a folder, a pattern or a zip.")],
    kind: Annotated[str, Option("--as", help="What it holds: meters, prices or cars.")] = "meters",
    unit: Annotated[
        str | None, Option(metavar="U", help="kW, W, kWh or Wh; or like EUR/MWh.")
    ] = None,
    timezone: Annotated[str | None, Option(metavar="TZ", help="Like Europe/London.")] = None,
    step_minutes: Annotated[
        float, Option(metavar="M", help="The step of the output. Prices keep theirs unless given.")
    ] = 30,
    date_order: Annotated[str | None, Option(help="day-first, month-first or year-first.")] = None,
    label: Annotated[str | None, Option(help="Times mark an interval's start, or its end.")] = None,
    cumulative: Annotated[bool | None, Option(help="Values are a counter's readings.")] = None,
    time_column: Annotated[str | None, Option(help="The column of times.")] = None,
    id_column: Annotated[str | None, Option(help="The column of the homes' ids.")] = None,
    value_column: Annotated[str | None, Option(help="The column of net consumption.")] = None,
    start_column: Annotated[str | None, Option(help="Of cars: the column of arrivals.")] = None,
    end_column: Annotated[str | None, Option(help="Of cars: the column of departures.")] = None,
    columns: Annotated[
        str | None, Option(help="Whose the columns are: homes, or one-home.")
    ] = None,
    load: Annotated[list[str] | None, Option(help="A column or a row's label to add.")] = None,
    generation: Annotated[list[str] | None, Option(help="The same, to subtract.")] = None,
    max_gap_minutes: Annotated[float, Option(help="The longest gap to fill.")] = 120,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(help="Like cp1250.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    area: Annotated[str | None, Option(help="Of prices: the bidding zone or region.")] = None,
    currency: Annotated[str | None, Option(help="Of prices: like EUR.")] = None,
    household: Annotated[
        str | None, Option(help="Of cars: the home that has all sessions.")
    ] = None,
    max_kw: Annotated[float | None, Option(help="Of cars: the charger's rating.")] = None,
) -> None:
    """Print a file of meter readings, prices or charging sessions as a plain table."""
    from tieline.inputs.converting import converted

    given = {
        name: value
        for name, value in context.params.items()
        if name not in ("file", "kind")
        and (source := context.get_parameter_source(name))
        and source.name != "DEFAULT"
    }
    lines, account, notes = converted(file, kind.lower(), given)
    for line in account:
        say(line)
    warn(notes, most=len(notes))
    for line in lines:
        sys.stdout.buffer.write(line.encode())
