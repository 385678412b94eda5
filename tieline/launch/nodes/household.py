"""Runs one household."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from agents.drivers.interface import Device
from agents.drivers.replayed import ReplayedHome
from agents.forecast import Foresight
from agents.household import Household
from agents.ledger import Ledger, LedgerFiles
from gridmodel.errors import InputError
from gridmodel.home import Home
from gridmodel.settings import Settings
from protocol.codec import Codec
from protocol.masks.keys import MaskKeys
from protocol.messages import Message
from protocol.session import Session
from protocol.transports.dealer import Dialer
from protocol.transports.keys import require_privacy
from tieline.launch.bundles.formats import HouseholdBundle
from tieline.logs import node_log
from tieline.modes import mode_named

if TYPE_CHECKING:
    from agents.drivers.mqtt.battery import MqttHome
    from agents.masking import MaskedHousehold

_Handler: TypeAlias = Callable[[Message], Message | None]


def ledger_path(out: Path, slug: str) -> Path:
    return out / f"{slug}.csv"


def household_codec(settings: Settings) -> Codec:
    return Codec(settings.time.horizon, settings.network.precision)


def new_household(
    home: Home,
    ledger: Ledger,
    settings: Settings,
    codec: Codec,
    fingerprint: str,
    device: Device | None = None,
    masks: MaskKeys | None = None,
) -> tuple["Household | MaskedHousehold", Session]:
    """`codec` and `fingerprint` follow from the settings, but are slow to make for each home."""
    kind: type[Household] = mode_named(settings.mode).household_class()
    log = node_log("household", home.name)
    parent = f"central entity {home.microgrid}"
    device = device or ReplayedHome(home, settings.time.hours, ledger.last)
    plain = kind(device, Foresight(home, device, ledger, settings), ledger, settings, log)
    household: Household | MaskedHousehold = plain
    if masks:
        from agents import masking  # Most homes need no ciphers, and so do not load them.

        household = masking.MaskedHousehold(plain, device, ledger, settings, masks, fingerprint)
    hello = partial(household.hello, fingerprint)
    return household, Session(codec, hello, parent, settings.network, log)


def run_household(
    bundle: HouseholdBundle,
    out: Path,
    insecure: bool = False,
    device_path: Path | None = None,
    watch_only: bool = False,
    key_path: Path | None = None,
) -> None:
    require_privacy(bundle.connect, bundle.keys, insecure)
    settings = bundle.settings
    masks = bundle.masks
    if masks or key_path:
        from tieline.launch.bundles.key_files import with_secret

        masks = with_secret(masks, key_path)
    connect = _device_maker(bundle, device_path, watch_only)
    readings = np.array(bundle.net_kw)
    history = np.array(bundle.history_kw)
    home = Home(bundle.name, bundle.microgrid, bundle.battery, readings, bundle.lag, history)
    with ExitStack() as opened:
        path = ledger_path(out, bundle.slug)
        codec = household_codec(settings)
        ledger = opened.enter_context(closing(LedgerFiles(path, [home], settings))).ledgers[
            home.name
        ]
        device = opened.enter_context(closing(connect())) if connect else None
        household, session = new_household(
            home, ledger, settings, codec, bundle.fingerprint, device, masks
        )
        dialer = opened.enter_context(closing(Dialer(bundle.connect, bundle.keys, session)))
        handle: _Handler = household.handle
        if device and not masks:
            handle = partial(_announcing_changes, handle, device, dialer)
        dialer.serve(handle, lambda: household.finished)


def _announcing_changes(
    handle: _Handler, device: Device, dialer: Dialer, message: Message
) -> Message | None:
    """Handles a message, and says hello again before its reply if the battery has changed."""
    battery = device.battery
    reply = handle(message)
    if device.battery is not battery:
        dialer.send(dialer.session.hello_frame())
    return reply


def _device_maker(
    bundle: HouseholdBundle, path: Path | None, watch_only: bool
) -> "Callable[[], MqttHome] | None":
    """All is checked before a file is opened or a broker dialled."""
    time = bundle.settings.time
    control = bundle.settings.control
    if path is None:
        if watch_only or not bundle.net_kw:
            cause = "--watch-only needs a device" if watch_only else "It has no readings to replay"
            raise InputError(f"{bundle.name} cannot start. {cause}: add --device FILE.")
        return None
    if not control.learns:
        raise InputError(
            f"A real home has no {control.forecast!r} forecast: only a replayed file has. "
            'Set forecast = "adaptive" in [control], and deploy again.'
        )
    if not time.on_the_wall:
        raise InputError(
            'A device needs real time. Set clock = "wall" in [time], and deploy again.'
        )
    from agents.drivers import device_file
    from agents.drivers.mqtt.battery import MqttHome

    file = device_file.read_device_file(path)
    log = node_log("household", bundle.name)
    file.password()
    return partial(MqttHome, file, bundle.battery, time.seconds, watch_only, log)
