"""The table of commands. Each imports what it needs when it runs, so all start quickly."""

from typing import Annotated

import typer

from tieline.cli import benchmark, data, homes, nodes, runs, studies
from tieline.version import __version__

app = typer.Typer(
    help="Distributed control of coupled microgrids, with every message and byte counted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(runs.run, runs.compare, runs.train, runs.report, runs.powerflow),
    benchmark.benchmark,
    *(data.init, data.check, data.convert, data.import_grid),
    homes.home,
    *(nodes.deploy, nodes.keygen, nodes.household, nodes.central_entity, nodes.grid_operator),
):
    app.command()(command)
study = typer.Typer(
    help="Run a study, which writes a CSV and a page. Run it again to go on after a break.",
    no_args_is_help=True,
)
for name, command in studies.STUDIES.items():
    study.command(name)(command)
app.add_typer(study, name="study")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tieline {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass
