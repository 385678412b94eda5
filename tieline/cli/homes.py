"""The command that runs one real home, and the options that it shares with `household`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tieline.cli import options as o
from tieline.cli.console import say, stoppable, warn

if TYPE_CHECKING:
    from agents.devices.feeds.prices import PriceReader
    from tieline.launch.nodes.real_home import DeviceOptions

WatchOnly = Annotated[bool, Option("--watch-only", help="Read the devices, but command none.")]
OwnersPage = Annotated[
    str | None, Option("--serve", metavar="[HOST:]PORT", help="Serve the owner's page.")
]


def home(
    device: Annotated[Path, Argument(metavar="DEVICE_FILE", help="How to reach the devices.")],
    scenario: Annotated[Path, Argument(metavar="SCENARIO", help="The tariff and the battery.")],
    watch_only: WatchOnly = False,
    serve: OwnersPage = None,
    history: Annotated[
        Path | None, Option(metavar="FILE", help="A meter file of this home, to learn from.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For its records. Default: results/home beside the scenario."),
    ] = None,
    log_level: o.LogLevel = o.Level.info,
    log_format: o.LogFormat = o.Form.text,
) -> None:
    """Lower one real home's bill, with no grid."""
    from dataclasses import replace

    from agents.devices.file.device_file import read_device_file
    from tieline.inputs.one_home import read_history, read_one_home
    from tieline.launch.nodes.alone import run_alone

    o.set_up_logs(log_level, log_format)
    file = read_device_file(device)
    read, data = read_one_home(scenario, has_battery=bool(file.setpoint))
    rows = read_history(history, data, read) if history else []
    warn(read.notes)
    failures: list[str] = []
    options = device_options(device, watch_only, serve)
    options = replace(options, history=rows, on_close=failures.extend)

    def on_the_devices() -> str:
        if failures:
            return f"Check your devices, as one may still have its setpoint: {failures[0]}."
        return "The devices are handed back."

    with stoppable(on_the_devices):
        folder = out or scenario.parent / "results" / "home"
        run_alone(read.homes[0], read.settings("selfish"), options, folder)


def device_options(path: Path, watch_only: bool, serve: str | None) -> "DeviceOptions":
    from tieline.launch.nodes.real_home import DeviceOptions

    page = None
    if serve is not None:
        from agents.devices.file.device_file import read_device_file
        from node_io.listening import host_in, listener, url_of
        from tieline.live.home_server import serving_home, token_in

        file = read_device_file(path)
        file.require_near(host_in(serve), "The page's token", "serve it behind a proxy with TLS")
        listening = listener(serve, "--serve")
        token_path = path.with_name(f"{path.name}.page-token")
        page = partial(serving_home, listening, token_in(token_path))
        say(f"Your page is at {url_of(listening)}. Its token is in {token_path}.")
    return DeviceOptions(path, watch_only, price_reader, page)


def check_device(path: Path, wants_watchdog: bool) -> str:
    """Returns what a device file reads now, or its watchdog."""
    from agents.devices.checking import watchdog_of, what_it_reads
    from agents.devices.connecting import Devices
    from agents.devices.file.device_file import read_device_file
    from tieline.launch.nodes.real_home import price_feeds
    from tieline.logs import node_log

    log = node_log("check", "device")
    devices = Devices(read_device_file(path), 4, watch_only=True, log=log)
    if wants_watchdog:
        return watchdog_of(devices, log).rstrip()
    prices = price_feeds(devices, device_options(path, True, None), None)
    return "\n".join(what_it_reads(devices, prices, log))


def price_reader(options: Mapping[str, str], timezone: str | None) -> "PriceReader":
    from agents.devices.feeds.feed import Period

    def read(source: Path | bytes, unit: str | None) -> list[Period]:
        from tieline.inputs.tariffs import live_periods

        given = {**options, "unit": unit} if unit else options
        return [Period(*row) for row in live_periods(source, given, timezone)]

    return read
