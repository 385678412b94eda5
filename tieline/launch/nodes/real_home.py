"""Connects a household to the devices of a real home."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from pathlib import Path
from time import tzname
from zoneinfo import ZoneInfo

from agents.bidder import Bidder
from agents.drivers.battery import without_rates
from agents.drivers.connecting import LARGEST_HOME_KW, REAL_WORLD, Devices, World
from agents.drivers.device_file import DeviceFile, read_device_file, read_secret
from agents.drivers.interface import Slot
from agents.drivers.price_feed import FileFeed, HeardFeed, Period, PriceFeed
from agents.household import Household
from agents.ledger import Ledger
from agents.owner.view import OwnerView, totals_in
from agents.sites.live import LiveSite, Wiring
from agents.sites.live_books import LiveBooks
from agents.sites.live_outlook import LiveOutlook, Past, PastFile
from agents.sites.live_prices import LivePrices, Priced
from gridmodel.errors import InputError
from gridmodel.home import Equipment, Home
from gridmodel.settings import Settings
from gridmodel.tariff import LiveTariff, PriceRule
from node_io.log import Log
from tieline.logs import node_log
from tieline.modes import mode_of


@dataclass(frozen=True)
class DeviceOptions:
    """How a household is to use a device file.

    `read_prices` takes a file, its options and a time zone. `page` serves the owner's page.
    `on_close` is told why any device may not have been handed back.
    """

    path: Path
    watch_only: bool
    read_prices: Callable[[Path, Mapping[str, str], str | None], list[Period]]
    page: Callable[[OwnerView], AbstractContextManager[object]] | None = None
    history: Sequence[Past] = ()
    on_close: Callable[[list[str]], None] = lambda causes: None
    world: World = REAL_WORLD


def checked_file(options: DeviceOptions, home: Home, settings: Settings) -> DeviceFile:
    """Reads the device file, and refuses a run in which it cannot take part."""
    control = settings.control
    if not control.learns:
        raise InputError(
            f"A real home has no {control.forecast!r} forecast: only a replayed file has. "
            'Set forecast = "adaptive" in [control], and deploy again.'
        )
    if not settings.time.on_the_wall:
        raise InputError(
            'A device needs real time. Set clock = "wall" in [time], and deploy again.'
        )
    if home.other_assets:
        raise InputError("Assets of your own have no driver, so they cannot run with --device.")
    file = read_device_file(options.path)
    file.require_privacy()
    read_secret(file.password_file)
    tariff = home.equipment.live_tariff if home.equipment else None
    has_times = tariff and any(len(rule.times) > 1 for rule in (tariff.imports, tariff.exports))
    if has_times and not settings.timezone and set(tzname) == {"UTC"}:
        raise InputError(
            "The tariff has times of day, and this machine's clock shows UTC. Set [data] timezone "
            'in the scenario, like "Europe/Berlin", or "UTC" if that is meant.'
        )
    needing = [f"[{key}]" for key in file.beyond_a_battery] + ["--serve"] * bool(options.page)
    if needing and not issubclass(mode_of(settings).household_class(), Bidder):
        raise InputError(
            f'{needing[0]} is for a home that lowers its bill. Deploy again with aim = "bills", '
            "a [tariff], and the mode broadcast, admm or selfish."
        )
    return file


def as_real(home: Home, settings: Settings) -> Home:
    """Returns the home without what it would have replayed."""
    if not settings.keeps_accounts:
        return home
    tariff = home.equipment.live_tariff if home.equipment else None
    return replace(home, equipment=Equipment(is_real=True, live_tariff=tariff))


def price_feed(
    devices: Devices, options: DeviceOptions, timezone: str | None, log: Log
) -> PriceFeed | None:
    """Returns the feed that the device file names, if it does."""
    if not (table := devices.file.prices):
        return None
    if table.path:
        given = {"unit": table.unit} if table.unit else {}

        def read(path: Path) -> list[Period]:
            return options.read_prices(path, given, timezone)

        return FileFeed(Path(table.path), read, devices.clock, log)
    feed = HeardFeed(table.address, table.unit, _zone(timezone), devices.clock, log)
    devices.sensors.listeners.append(feed.hear)
    return feed


class RealHome:
    """A home's site, with its prices and its past. All that it opens is closed by `opened`."""

    def __init__(
        self,
        file: DeviceFile,
        options: DeviceOptions,
        ledger: Ledger,
        ledger_path: Path,
        settings: Settings,
        opened: ExitStack,
    ) -> None:
        seconds = settings.time.seconds
        self.outlook: LiveOutlook | None = None
        self._options = options
        self._ledger = ledger
        self._ledger_path = ledger_path
        self._settings = settings
        self._opened = opened
        self._log = log = node_log("household", ledger.name)
        self._view: OwnerView | None = None
        self._devices = devices = Devices(file, seconds, options.watch_only, log, options.world)
        self._clock = clock = devices.clock
        battery = ledger.home.battery
        self._meter = devices.sensors.power(
            file.grid_power,
            LARGEST_HOME_KW + 2 * battery.swing_kw + (file.car.max_kw if file.car else 0),
        )
        is_planned = settings.control.bills or not options.watch_only
        self._drivers = [devices.battery(battery if is_planned else without_rates(battery))]
        books = None
        if settings.keeps_accounts:
            zone = _zone(settings.timezone)
            self._drivers += devices.appliances(ledger_path.with_suffix(".stay"), zone)
            books = self._books()
        opened.callback(lambda: options.on_close(devices.close()))
        devices.start()
        begins = ledger.origin + ledger.step * seconds if ledger.origin else clock.unix()
        wiring = Wiring(self._meter, self._drivers, clock, devices.keep_alive)
        self.site = LiveSite(ledger.name, wiring, Slot(ledger.step, begins, seconds), log, books)
        opened.callback(self.site.close)
        if books and settings.control.bills:
            self.outlook = self._outlook
            self.outlook.measured = self.site.now
            self.outlook.peak_kw = books.peak_kw

    def show(self, household: Household) -> None:
        """Begins to tell the owner what this household does."""
        if not (isinstance(household, Bidder) and self.outlook):
            return
        self._view = OwnerView(
            household=household,
            ledger=self._ledger,
            site=self.site,
            meter=self._meter,
            drivers=self._drivers,
            outlook=self.outlook,
            prices=self._prices,
            hub=self._devices.sensors.hub,
            totals=totals_in(self._ledger_path),
            seconds=self._settings.time.seconds,
            zone=_zone(self._settings.timezone),
            is_watching=self._options.watch_only,
        )
        page = self._options.page
        self._opened.enter_context(page(self._view) if page else nullcontext())

    def update(self) -> None:
        if self._view:
            self._view.update()

    def _books(self) -> LiveBooks:
        settings = self._settings
        ledger = self._ledger
        assert ledger.home.equipment
        tariff = ledger.home.equipment.live_tariff or LiveTariff()
        self._prices = self._prices_of(tariff)
        file = PastFile(self._ledger_path.with_suffix(".past"), settings.time.seconds)
        self._opened.callback(file.close)
        self._outlook = LiveOutlook(ledger, settings, self._prices, tariff.peak_per_kw, self._clock)
        first = file.rows[0].begins if file.rows else self._clock.unix()
        self._outlook.learn_past(
            [*(p for p in self._options.history if p.begins < first), *file.rows]
        )
        books = LiveBooks(
            self._prices, tariff.peak_per_kw, file, self._outlook, self._options.watch_only
        )
        books.last = ledger.last.account if ledger.last else None
        return books

    def _prices_of(self, tariff: LiveTariff) -> LivePrices:
        timezone = self._settings.timezone

        def priced(rule: PriceRule) -> Priced:
            if not rule.path:
                return Priced(rule)
            read = partial(self._read_prices, rule.options)
            return Priced(rule, FileFeed(Path(rule.path), read, self._clock, self._log))

        imports = priced(tariff.imports)
        exports = priced(tariff.exports)
        table = self._devices.file.prices
        feed = price_feed(self._devices, self._options, timezone, self._log)
        if table:
            imports = Priced(replace(imports.rule, factor=table.factor, add=table.add), feed)
        if table and (table.export_factor, table.export_add) != (None, None):
            factor = 1.0 if table.export_factor is None else table.export_factor
            exports = Priced(
                replace(exports.rule, factor=factor, add=table.export_add or 0.0), feed
            )
        return LivePrices(imports, exports, self._settings.time.seconds, _zone(timezone), self._log)

    def _read_prices(self, given: Mapping[str, str], path: Path) -> list[Period]:
        return self._options.read_prices(path, given, self._settings.timezone)


def _zone(name: str | None) -> tzinfo | None:
    return ZoneInfo(name) if name else None
