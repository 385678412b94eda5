"""Builds a household from its bundle, and runs one in a process of its own."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from agents.household import Household
from agents.ledger import Ledger, LedgerFiles
from agents.planning import Conduct
from agents.sites.interface import Site
from agents.sites.simulated import SimulatedSite
from gridmodel.settings import Settings
from protocol.encodings.codecs import Codecs
from protocol.messages import Message
from protocol.session import OwnClock, Session
from protocol.transports.dealer import Dialer
from protocol.transports.keys import require_privacy
from tieline.launch.bundles.formats import HouseholdBundle
from tieline.logs import node_log
from tieline.migrations import upgrade_ledger
from tieline.modes import mode_named
from user_input.errors import InputError

if TYPE_CHECKING:
    from agents.masking import MaskedHousehold
    from tieline.launch.nodes.real_home import DeviceOptions, RealHome

_Handler: TypeAlias = Callable[[Message], Message | None]


class HouseholdNode(NamedTuple):
    """A household, and its side of the link to its central entity."""

    household: "Household | MaskedHousehold"
    session: Session


def ledger_path(out: Path, slug: str) -> Path:
    return out / f"{slug}.csv"


def household_at(
    site: Site, ledger: Ledger, settings: Settings, is_watching: bool = False
) -> Household:
    """Returns a household with the conduct of the run's mode."""
    mode = mode_named(settings.mode)
    conduct = Conduct(mode.plans, mode.has_rounds, mode.shows_battery, mode.is_selfish, is_watching)
    log = node_log("household", ledger.name)
    household: Household = mode.household_class()(site, ledger, settings, conduct, log)
    return household


def build_household(
    bundle: HouseholdBundle, ledger: Ledger, site: Site | None = None, codecs: Codecs | None = None
) -> HouseholdNode:
    """Builds the node, by default on a simulated site. Homes of one process may share codecs."""
    settings = bundle.settings
    plain = household_at(site or SimulatedSite(ledger, settings), ledger, settings)
    return _node_of(plain, bundle, ledger, codecs)


def _node_of(
    plain: Household, bundle: HouseholdBundle, ledger: Ledger, codecs: Codecs | None
) -> HouseholdNode:
    settings = bundle.settings
    log = node_log("household", bundle.name)
    household: Household | MaskedHousehold = plain
    if bundle.masks:
        from agents import masking  # Most homes need no ciphers, and so do not load them.

        household = masking.MaskedHousehold(
            plain, ledger, settings, bundle.masks, bundle.fingerprint
        )
    hello = partial(household.hello, bundle.fingerprint)
    parent = f"central entity {bundle.microgrid}"
    codecs = codecs or Codecs(settings)
    session = Session(codecs, hello, parent, settings.network, log, settings.keeps_silence)
    return HouseholdNode(household, session)


def run_household(
    bundle: HouseholdBundle,
    out: Path,
    insecure: bool = False,
    device: "DeviceOptions | None" = None,
    key_path: Path | None = None,
) -> None:
    require_privacy(bundle.connect, bundle.keys, insecure)
    if bundle.masks or key_path:
        from tieline.launch.bundles.key_files import with_secret

        bundle = bundle.model_copy(update={"masks": with_secret(bundle.masks, key_path)})
    with ExitStack() as opened:
        path = ledger_path(out, bundle.slug)
        upgrade_ledger(path, [bundle.home], bundle.settings)
        real = None
        if device:
            node, real = build_real_household(bundle, path, device, opened)
        elif len(bundle.net_kw):
            files = opened.enter_context(closing(LedgerFiles(path, [bundle.home], bundle.settings)))
            node = build_household(bundle, files.ledgers[bundle.name])
        else:
            raise InputError(
                f"{bundle.name} cannot start. It has no readings to replay: add --device FILE."
            )
        household = node.household
        dialer = opened.enter_context(closing(Dialer(bundle.connect, bundle.keys, node.session)))
        handle: _Handler = household.handle
        if real:
            handle = partial(handle_in_a_real_home, bundle, node, real, dialer.send)
        if bundle.settings.keeps_silence:
            assert isinstance(household, OwnClock)
            clock = ShownToItsOwner(household, real) if real else household
            dialer.serve_by(clock, handle, lambda: household.finished)
        else:
            dialer.serve(handle, lambda: household.finished)


class ShownToItsOwner(NamedTuple):
    """The clock of a real home, whose owner is told of each step that it begins."""

    clock: OwnClock
    real: "RealHome"

    def seconds_to_wait(self) -> float:
        return self.clock.seconds_to_wait()

    def wake(self) -> Message | None:
        if self.seconds_to_wait() > 0:
            return None
        message = self.clock.wake()
        self.real.update()
        return message


def build_real_household(
    bundle: HouseholdBundle, path: Path, device: "DeviceOptions", opened: ExitStack
) -> "tuple[HouseholdNode, RealHome]":
    from tieline.launch.nodes.real_home import RealHome, as_real, checked_file

    settings = bundle.settings
    file = checked_file(device, bundle.home, settings)
    if not settings.control.bids:  # Nobody steers its charger, so that is to run as it does today.
        file = file.for_a_home_alone(bundle.battery.max_import_kw)
    home = as_real(bundle.home, file, device)
    ledger = opened.enter_context(closing(LedgerFiles(path, [home], settings))).ledgers[home.name]
    real = RealHome(file, device, ledger, path, settings, opened)
    plain = household_at(real.site, ledger, settings, device.watch_only)
    real.show(plain)
    return _node_of(plain, bundle, ledger, None), real


def handle_in_a_real_home(
    bundle: HouseholdBundle,
    node: HouseholdNode,
    real: "RealHome",
    send: Callable[[bytes], None],
    message: Message,
) -> Message | None:
    """Handles a message, and says hello again before its reply if the ratings have changed."""
    hello = partial(node.household.hello, bundle.fingerprint)
    before = None if bundle.masks else hello()
    reply = node.household.handle(message)
    if before and hello() != before:
        send(node.session.hello_frame())
    real.update()
    return reply
