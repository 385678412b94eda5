"""Builds a household from its bundle, and runs one in a process of its own."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from agents.household import Household
from agents.ledger import Ledger, LedgerFiles
from agents.sites.interface import Site
from agents.sites.simulated import SimulatedSite
from gridmodel.errors import InputError
from protocol.encodings.codecs import Codecs
from protocol.messages import Message
from protocol.session import Session
from protocol.transports.dealer import Dialer
from protocol.transports.keys import require_privacy
from tieline.launch.bundles.formats import HouseholdBundle
from tieline.logs import node_log
from tieline.modes import mode_of

if TYPE_CHECKING:
    from agents.masking import MaskedHousehold
    from agents.sites.live import LiveSite

_Handler: TypeAlias = Callable[[Message], Message | None]


class HouseholdNode(NamedTuple):
    """A household, and its side of the link to its central entity."""

    household: "Household | MaskedHousehold"
    session: Session


def ledger_path(out: Path, slug: str) -> Path:
    return out / f"{slug}.csv"


def build_household(
    bundle: HouseholdBundle, ledger: Ledger, site: Site | None = None, codecs: Codecs | None = None
) -> HouseholdNode:
    """Builds the node, by default on a simulated site. Homes of one process may share codecs."""
    settings = bundle.settings
    home = ledger.home
    log = node_log("household", home.name)
    site = site or SimulatedSite(home, settings.time.hours, ledger.last)
    kind: type[Household] = mode_of(settings).household_class()
    plain = kind(site, ledger, settings, log)
    household: Household | MaskedHousehold = plain
    if bundle.masks:
        from agents import masking  # Most homes need no ciphers, and so do not load them.

        household = masking.MaskedHousehold(
            plain, ledger, settings, bundle.masks, bundle.fingerprint
        )
    hello = partial(household.hello, bundle.fingerprint)
    parent = f"central entity {home.microgrid}"
    session = Session(codecs or Codecs(settings), hello, parent, settings.network, log)
    return HouseholdNode(household, session)


def run_household(
    bundle: HouseholdBundle,
    out: Path,
    insecure: bool = False,
    device_path: Path | None = None,
    watch_only: bool = False,
    key_path: Path | None = None,
) -> None:
    require_privacy(bundle.connect, bundle.keys, insecure)
    if bundle.masks or key_path:
        from tieline.launch.bundles.key_files import with_secret

        bundle = bundle.model_copy(update={"masks": with_secret(bundle.masks, key_path)})
    connect = _site_maker(bundle, device_path, watch_only)
    with ExitStack() as opened:
        files = LedgerFiles(ledger_path(out, bundle.slug), [bundle.home], bundle.settings)
        opened.callback(files.close)
        site = opened.enter_context(closing(connect())) if connect else None
        household, session = build_household(bundle, files.ledgers[bundle.name], site)
        dialer = opened.enter_context(closing(Dialer(bundle.connect, bundle.keys, session)))
        handle: _Handler = household.handle
        if site and not bundle.masks:
            handle = partial(_announcing_changes, handle, site, dialer)
        dialer.serve(handle, lambda: household.finished)


def _announcing_changes(
    handle: _Handler, site: Site, dialer: Dialer, message: Message
) -> Message | None:
    """Handles a message, and says hello again before its reply if the assets have changed."""
    assets = site.assets
    reply = handle(message)
    if site.assets is not assets:
        dialer.send(dialer.session.hello_frame())
    return reply


def _site_maker(
    bundle: HouseholdBundle, path: Path | None, watch_only: bool
) -> "Callable[[], LiveSite] | None":
    """Returns what connects to the device, if there is one, once all about it has been checked."""
    time = bundle.settings.time
    control = bundle.settings.control
    if path is None:
        if watch_only or not len(bundle.net_kw):
            cause = "--watch-only needs a device" if watch_only else "It has no readings to replay"
            raise InputError(f"{bundle.name} cannot start. {cause}: add --device FILE.")
        return None
    if bundle.settings.keeps_accounts:
        raise InputError(
            "A device cannot run in a scenario with tariffs, cars, heat pumps or passive homes, "
            "since those follow the times of the replayed data. Leave them out, and deploy again."
        )
    if not control.learns:
        raise InputError(
            f"A real home has no {control.forecast!r} forecast: only a replayed file has. "
            'Set forecast = "adaptive" in [control], and deploy again.'
        )
    if not time.on_the_wall:
        raise InputError(
            'A device needs real time. Set clock = "wall" in [time], and deploy again.'
        )
    from agents.drivers.connecting import connected_site
    from agents.drivers.device_file import read_device_file

    file = read_device_file(path)
    file.password()
    log = node_log("household", bundle.name)
    return partial(connected_site, file, bundle.battery, time.seconds, watch_only, log)
