"""Connects a household to the devices of a real home."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from time import tzname
from zoneinfo import ZoneInfo

from agents.devices.connecting import LARGEST_HOME_KW, REAL_WORLD, Devices, World
from agents.devices.drivers.battery.driver import without_rates
from agents.devices.feeds.prices import FileFeed, PriceFeed, PriceReader
from agents.devices.file.device_file import DeviceFile, read_device_file, read_secret
from agents.household import Household
from agents.ledger import Ledger
from agents.owner.totals import totals_in
from agents.owner.view import OwnerView
from agents.sites.live import LiveSite, Paperwork, Wiring
from agents.sites.live_books import LiveBooks
from agents.sites.live_prices import LivePrices, Priced
from agents.sites.past import Past, PastFile
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.kinds import in_order
from gridmodel.assets.solar import SUN, Solar
from gridmodel.home import LOAD, UNCONTROLLED, Home
from gridmodel.money.tariff import PriceRule, TariffRules
from gridmodel.settings import Settings
from tieline.logs import node_log
from tieline.migrations import upgrade_past
from user_input.errors import InputError


@dataclass(frozen=True)
class DeviceOptions:
    """How a household is to use a device file.

    `price_reader` takes a file's options and a time zone. `page` serves the owner's page.
    `history` has a meter's Unix times and kW. `on_close` is told why any device may not have been
    handed back.
    """

    path: Path
    watch_only: bool
    price_reader: Callable[[Mapping[str, str], str | None], PriceReader]
    page: Callable[[OwnerView], AbstractContextManager[object]] | None = None
    history: Sequence[tuple[float, float]] = ()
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
    file = read_device_file(options.path)
    file.require_privacy()
    read_secret(file.password_file)
    tariff = home.live_tariff
    has_times = tariff and any(len(rule.times) > 1 for rule in (tariff.imports, tariff.exports))
    if has_times and not settings.timezone and set(tzname) == {"UTC"}:
        raise InputError(
            "The tariff has times of day, and this machine's clock shows UTC. Set [data] timezone "
            'in the scenario, like "Europe/Berlin", or "UTC" if that is meant.'
        )
    if home.own_assets and not control.bids:
        raise InputError("On a device, assets of your own need a mode in which homes bid.")
    if unmatched := set(file.assets) ^ {asset.name for asset in home.own_assets}:
        raise InputError(
            f"{options.path}: [assets.{min(unmatched)}] and the home's assets do not match. Give "
            "each asset of your own a table there, and name none that the home lacks."
        )
    return file


def as_real(home: Home, file: DeviceFile, options: DeviceOptions) -> Home:
    """Returns the home with the assets of its device file. Their drivers know their sizes."""
    assets = in_order(
        home.battery,
        *home.own_assets,
        Car((), home.hours) if file.car else None,
        HeatPump(0.0, 0.0) if file.heat_pump else None,
        Solar() if file.solar else None,
    )
    has_account = home.has_account or bool(file.beyond_a_battery or options.page)
    return replace(home, assets=assets, has_account=has_account)


def price_feeds(devices: Devices, options: DeviceOptions, timezone: str | None) -> list[PriceFeed]:
    """Returns the feeds that the device file names: that of import, and then any of export."""
    table = devices.file.prices
    sources = (table, table.export) if table else ()
    return [
        devices.price_feed(each, options.price_reader({}, timezone)) for each in sources if each
    ]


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
        home = ledger.home
        self._options = options
        self._ledger = ledger
        self._ledger_path = ledger_path
        self._settings = settings
        self._opened = opened
        self._log = log = node_log("household", ledger.name)
        self._view: OwnerView | None = None
        self._devices = devices = Devices(file, seconds, options.watch_only, log, options.world)
        self._clock = clock = devices.clock
        rated_kw = 2 * home.battery.swing_kw + sum(car.max_kw for car in file.car)
        meter = devices.meter(LARGEST_HOME_KW + rated_kw)
        if options.watch_only and not settings.control.bids:  # The grid is not to count on it.
            home = home.with_assets(without_rates(home.battery))
        drivers = devices.drivers(home, ledger_path.with_suffix(".stay"), _zone(settings.timezone))
        self._wiring = Wiring(meter, drivers, clock, devices.keep_alive)
        self._papers = paperwork = self._paperwork()
        opened.callback(lambda: options.on_close(devices.close()))
        devices.start()
        self.site = LiveSite(ledger.name, self._wiring, paperwork, ledger.step, settings, log)
        opened.callback(self.site.close)

    def show(self, household: Household) -> None:
        """Begins to tell the owner what this household does."""
        if not self._ledger.home.has_account:
            return
        self._view = OwnerView(
            household=household,
            ledger=self._ledger,
            site=self.site,
            wiring=self._wiring,
            paperwork=self._papers,
            prices=self.prices,
            hub=self._devices.sensors.hub,
            totals=totals_in(self._ledger_path, _zone(self._settings.timezone)),
            seconds=self._settings.time.seconds,
            zone=_zone(self._settings.timezone),
            is_watching=self._options.watch_only,
            log=self._log,
        )
        page = self._options.page
        self._opened.enter_context(page(self._view) if page else nullcontext())

    def update(self) -> None:
        if self._view:
            self._view.update()

    def _paperwork(self) -> Paperwork:
        ledger = self._ledger
        path = self._ledger_path.with_suffix(".past")
        upgrade_past(path, self._ledger_path)
        past = PastFile(path, self._settings.time.seconds, self._earlier)
        self._opened.callback(past.close)
        self.prices = self._prices_of(ledger.home.live_tariff or TariffRules(), past)
        books = LiveBooks(
            ledger.last and ledger.last.account,
            past.last,
            self._options.watch_only,
            self._settings.control.bids,
        )
        has_books = ledger.home.has_account
        if sun := self._devices.sun_feed(_zone(self._settings.timezone)):
            sun.remember((row.begins, row.series) for row in past.rows)
        return Paperwork(past, self._begins_of, self.prices, books if has_books else None, sun)

    def _begins_of(self, step: int) -> float:
        """Returns the Unix time of a step. Until the operator has told it, any step is now."""
        seconds = self._settings.time.seconds
        origin = self._ledger.origin
        return origin + step * seconds if origin else self._clock.unix() // seconds * seconds

    def _earlier(self, first: float | None) -> list[Past]:
        """Returns what the owner's meter file, or else the scenario, has of the time before."""
        first = first or self._clock.unix()
        history_kw = self._ledger.home.net.history_kw.tolist()
        seconds = self._settings.time.seconds
        replayed = [(first + n * seconds, kw) for n, kw in enumerate(history_kw, -len(history_kw))]
        has_panels = Solar.name in self._ledger.home.assets
        rows = []
        for begins, kw in self._options.history or replayed:
            # The meter shows only the sun's surplus, which is not to be learned as load too.
            sun_kw = max(-kw, 0.0) * has_panels
            rows.append(Past(begins, {LOAD: kw + sun_kw, SUN: sun_kw, UNCONTROLLED: kw}))
        return [row for row in rows if row.begins < first]

    def _prices_of(self, tariff: TariffRules, past: PastFile) -> LivePrices:
        timezone = self._settings.timezone

        def priced(rule: PriceRule) -> Priced:
            if not rule.path:
                return Priced(rule)
            read = self._options.price_reader(rule.options, timezone)
            return Priced(rule, FileFeed(Path(rule.path), None, read, self._clock, self._log))

        imports = priced(tariff.imports)
        exports = priced(tariff.exports)
        feeds = price_feeds(self._devices, self._options, timezone)
        if table := self._devices.file.prices:
            imports = Priced(replace(imports.rule, factor=table.factor, add=table.add), feeds[0])
        if table and (table.export, table.export_factor, table.export_add) != (None, None, None):
            factor = 1.0 if table.export_factor is None else table.export_factor
            rule = replace(exports.rule, factor=factor, add=table.export_add or 0.0)
            exports = Priced(rule, feeds[-1])
        return LivePrices(
            (imports, exports),
            tariff.peak_per_kw,
            self._settings.time.seconds,
            _zone(timezone),
            self._begins_of,
            lambda: past.last.begins,
            self._clock,
            self._log,
        )


def _zone(name: str | None) -> tzinfo | None:
    return ZoneInfo(name) if name else None
