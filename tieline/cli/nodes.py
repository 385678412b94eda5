"""The commands that deploy a grid, and start its nodes one by one."""

import sys
from functools import partial
from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Argument, Context, Option

from tieline.cli import options as o
from tieline.cli.console import progress_bars, say, stoppable
from tieline.cli.homes import OwnersPage, WatchOnly, device_options
from tieline.modes import USUAL_MODE
from user_input.errors import InputError, RunError

_AGAIN = "Start this node again to go on."
_Bundle = Annotated[Path, Argument(metavar="BUNDLE", help="From `tieline deploy`.")]
_Out = Annotated[Path | None, Option(metavar="DIR", help="Default: results beside the bundle.")]
_Connect = Annotated[
    str | None, Option(metavar="HOST:PORT", help="The parent, if not as deployed.")
]
_Listen = Annotated[
    str | None, Option(metavar="HOST:PORT", help="Where to listen, if not as deployed.")
]
_Code = Annotated[
    Path | None,
    Option(metavar="DIR", help="Import the classes that the bundle names, from this folder."),
]


def deploy(
    context: Context,
    scenario: o.ScenarioPath = None,
    *,
    out: o.Out,
    mode: o.Mode = "envelope",
    host: Annotated[
        list[str] | None,
        Option(metavar="NAME=HOST[:PORT]", help="Where `operator` and each microgrid are reached."),
    ] = None,
    container_per_household: Annotated[
        bool, Option("--container-per-household", help="Not one for each microgrid's households.")
    ] = False,
    steps: o.Steps = None,
    models: o.Models = None,
    link: o.Link = None,
    forecast: o.Forecast = None,
    present: o.Present = None,
    aim: o.Aim = None,
    subnet: Annotated[
        str | None, Option(metavar="CIDR", help="Addresses for the containers, like 10.9.0.0/16.")
    ] = None,
    public_key: Annotated[
        list[str] | None,
        Option(metavar="HOME=KEY", help="For a home that has made its own mask key."),
    ] = None,
    insecure: Annotated[bool, Option("--insecure", help="Make no keys for the links.")] = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a bundle for each node, a compose file and a Swarm stack file.

    Under the aim "bills", the default mode is broadcast.
    """
    from tieline.deploy.code import CODE
    from tieline.deploy.compose import is_at_home
    from tieline.deploy.files import who_sees_the_readings, write_deployment
    from tieline.inputs.methods import chosen
    from user_input.names import some

    if bad := [pair for pair in host or () if "=" not in pair]:
        raise InputError(
            f"--host {bad[0]}: write it like operator=192.0.2.7 or mg1=192.0.2.8:7101."
        )
    hosts = {name: address for name, _, address in (pair.rpartition("=") for pair in host or ())}
    # A key is 44 characters, and ends in "=" itself.
    if bad := [pair for pair in public_key or () if pair[-45:-44] != "="]:
        raise InputError(
            f"--public-key {bad[0]}: write HOME=KEY, with the key from `tieline keygen`."
        )
    keys = {pair[:-45]: pair[-44:] for pair in public_key or ()}
    with stoppable("The deployment is not complete."), progress_bars() as progress:
        loaded = o.loaded(scenario, steps, link, forecast, present, aim)
        choice = chosen(loaded, mode if o.is_given(context, "mode") else USUAL_MODE)
        bundles, obstacle = write_deployment(
            choice.scenario,
            choice.mode,
            out,
            hosts,
            models,
            not insecure,
            container_per_household,
            overwrite,
            progress,
            subnet,
            keys,
        )
    print(f"{bundles.operator.slug}.json listens on {bundles.operator.listen}")
    for entity, homes in zip(bundles.entities, bundles.households, strict=True):
        pattern = entity.slug.replace("central-entity", "household", 1)
        print(f"{entity.slug}.json listens on {entity.listen} for {len(homes)} of {pattern}.*.json")
    print(f"Wrote these to {out}, with docker-compose.yml{'' if obstacle else ' and stack.yml'}.")
    print(who_sees_the_readings(choice.scenario, choice.mode))
    if absent := [home.name for homes in bundles.households for home in homes if is_at_home(home)]:
        print(f"These start at home, with --device or --key, and in no container: {some(absent)}.")
    for number, entity in enumerate(bundles.entities, start=1):
        if entity.needs_meter:
            print(
                f"{entity.name} has passive homes with no readings, so its central entity needs "
                f"--device. For its container, save that file as meter-{number}/device.toml."
            )
    if bundles.operator.names_own_code:
        print(f"To start a node by hand, add --code {quote(str(out / CODE))}.")
    if obstacle:
        say(f"Warning: there is no stack.yml. {obstacle}.")


def keygen(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to keep the secret key.")],
) -> None:
    """Make a home's own mask key, and print its public half for `deploy --public-key`."""
    from tieline.launch.bundles.key_files import write_key_file

    print(write_key_file(file))


def household(
    bundles: Annotated[
        list[Path], Argument(metavar="BUNDLE...", help="A process starts for each.")
    ],
    out: _Out = None,
    connect: _Connect = None,
    device: Annotated[
        Path | None, Option(metavar="FILE", help="Drive real devices, as this file describes.")
    ] = None,
    watch_only: WatchOnly = False,
    serve: OwnersPage = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="From `tieline keygen`.")] = None,
    code: _Code = None,
    insecure: o.Insecure = False,
    log_level: o.LogLevel = o.Level.info,
    log_format: o.LogFormat = o.Form.text,
) -> None:
    """Start a household, or several."""
    from tieline.launch.bundles.formats import HouseholdBundle, read_bundle
    from tieline.launch.local.forks import Forks
    from tieline.launch.nodes.household import run_household

    def start(path: Path) -> None:
        bundle = read_bundle(path, HouseholdBundle, is_trusted=_trusts(code), connect=connect)
        folder = out or path.parent / "results" / "households"
        options = device_options(device, watch_only, serve) if device else None
        run_household(bundle, folder, insecure, options, key)

    if len(bundles) > 1 and (device or key):
        raise InputError("A device or a key belongs to one home. Give one bundle with it.")
    if not device and (watch_only or serve):
        option = "--watch-only" if watch_only else "--serve"
        raise InputError(f"{option} needs a device: add --device FILE.")
    o.set_up_logs(log_level, log_format)
    with stoppable(_AGAIN):
        if len(bundles) == 1:
            start(bundles[0])
            return
        forks = Forks(lambda name, error: say(f"Error: {name}: {error}"))
        try:
            for path in bundles:
                forks.fork(path.name, partial(start, path))
            failed = [status for _, status in forks.ended(block=True) if status]
        finally:
            forks.stop()
    if failed:
        kind = InputError if set(failed) == {2} else RunError
        raise kind(f"{len(failed)} of {len(bundles)} households did not finish.")


def central_entity(
    bundle: _Bundle,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where it keeps its leases. Default: beside the bundle."),
    ] = None,
    listen: _Listen = None,
    connect: _Connect = None,
    device: Annotated[
        Path | None,
        Option(metavar="FILE", help="Read the transformer's meter, as this file describes."),
    ] = None,
    code: _Code = None,
    insecure: o.Insecure = False,
    log_level: o.LogLevel = o.Level.info,
    log_format: o.LogFormat = o.Form.text,
) -> None:
    """Start a microgrid's central entity."""
    from tieline.launch.bundles.formats import EntityBundle, read_bundle
    from tieline.launch.nodes.entity import run_entity

    o.set_up_logs(log_level, log_format)
    with stoppable(_AGAIN):
        addresses = {"listen": listen, "connect": connect}
        run_entity(
            read_bundle(bundle, EntityBundle, is_trusted=_trusts(code), **addresses),
            out or bundle.parent / "leases",
            insecure,
            device,
        )


def grid_operator(
    bundle: _Bundle,
    out: _Out = None,
    listen: _Listen = None,
    serve: o.Serve = None,
    homes: Annotated[
        list[Path] | None,
        Option(metavar="DIR", help="At the end, copy the households' rows from this folder."),
    ] = None,
    code: _Code = None,
    insecure: o.Insecure = False,
    log_level: o.LogLevel = o.Level.info,
    log_format: o.LogFormat = o.Form.text,
) -> None:
    """Start the grid operator. It resumes a run that it finds unfinished."""
    from grid_operator.records.journal import journal_path
    from tieline.cli.runs import print_outcome
    from tieline.launch.bundles.formats import OperatorBundle, read_bundle
    from tieline.launch.final_results import closed_afterwards
    from tieline.launch.nodes.operator import run_operator
    from tieline.results.folders import RESULT_FILES, gather_rows, locked, refuse_to_overwrite
    from tieline.results.powerflow import judge
    from tieline.results.report.runs import write_report
    from tieline.results.run import Results

    o.set_up_logs(log_level, log_format)
    read = read_bundle(bundle, OperatorBundle, is_trusted=_trusts(code), listen=listen)
    folder = out or bundle.parent / "results"
    with stoppable(_AGAIN), locked(folder):
        if not journal_path(folder).exists():
            refuse_to_overwrite(folder, RESULT_FILES, "move them away")
        with o.served(serve, folder), closed_afterwards(read, folder):
            try:
                run_operator(read, folder, insecure)
            finally:
                gather_rows(homes or [], folder)
    results = Results(folder)
    judge(results)
    write_report([results], folder / "report.html")
    print_outcome([results], folder / "report.html")


def _trusts(code: Path | None) -> bool:
    """Lets this process import from the folder, if one is given."""
    if code:
        sys.path.append(str(code.resolve()))
    return code is not None
