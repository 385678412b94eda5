"""A scenario with its data in place: everything that a run needs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gridmodel.aims import aim_named
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Asset, total_rates
from gridmodel.assets.kinds import APPLIANCES
from gridmodel.home import Home
from gridmodel.money.account import COLUMNS as ACCOUNT_COLUMNS
from gridmodel.network.grid import Grid, Line
from gridmodel.settings import MASKED_RANGE, MASKS_VERSION, Control, Settings, Time
from tieline.inputs.digests import scenario_digest
from tieline.inputs.grids.feeders import Placed, placed
from tieline.inputs.grids.network import read_network
from tieline.inputs.homes import homes_of
from tieline.inputs.limits import limits_of
from tieline.inputs.meters.readings import Readings, read_meters
from tieline.inputs.scenario_file import ScenarioFile, read_scenario_file
from tieline.inputs.tariffs import usual_live_price, usual_price
from tieline.inputs.timeline import Timeline
from tieline.inputs.window import Window, cut_window
from tieline.modes import MODES, USUAL_MODE
from user_input.errors import DataEndsError, InputError
from user_input.names import name_key, some
from user_input.own_code import Factory, completed, given_class, name_of
from user_input.schema import parse

_PAPERS_SWING_KW = 0.49
_SCALE_PER_KW = 2.0


@dataclass(frozen=True)
class OwnParts:
    """What a user's program adds to a scenario: the names of its classes, and assets by home.

    The parts of a `Method` come with its `name`, with a digest of each of their modules, and with
    the `changes` that it has made to the scenario's keys.
    """

    name: str | None = None
    sources: Mapping[str, str] = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    may_stay_silent: bool = False
    policy: str | None = None
    forecaster: str | None = None
    encoding: str | None = None
    aim: str | None = None
    method: str | None = None  # A coordinator or a surrogate.
    assets: Mapping[str, Sequence[Asset]] = field(default_factory=dict)
    stands_beside: str | None = None  # The digest of the scenario whose network this reinforces.


@dataclass(frozen=True, eq=False)
class Scenario:
    """The homes, the grid and the settings of a run.

    `notes` say what was assumed, filled in or left out. Synthetic homes have no `readings`.
    A `secret` hides the homes' data in all that is derived from it for other nodes.
    """

    path: Path
    time: Time
    notes: list[str]
    file: ScenarioFile = field(repr=False)
    grid: Grid = field(repr=False)
    microgrids: dict[str, list[Home]] = field(repr=False)
    readings: Readings | None = field(repr=False)
    timeline: Timeline = field(repr=False)
    secret: bytes = field(default=b"", repr=False)
    own: OwnParts = field(default=OwnParts(), repr=False)
    place_of: Mapping[str, int] = field(default_factory=dict, repr=False)  # On the grid's feeder.

    @property
    def homes(self) -> list[Home]:
        return [home for homes in self.microgrids.values() for home in homes]

    @property
    def homes_by_place(self) -> list[list[Home]]:
        """The homes at each of the grid's places. Without a feeder those are the microgrids."""
        found: list[list[Home]] = [[] for _ in self.grid.owners]
        for homes, places in zip(self.microgrids.values(), self.grid.places, strict=True):
            for home in homes:
                found[places.start + self.place_of.get(home.name, 0)].append(home)
        return found

    @property
    def network_path(self) -> Path | None:
        flow = self.file.powerflow
        return (self.path.parent / flow.path).resolve() if flow else None

    @property
    def phases_seed(self) -> int | None:
        return self.file.powerflow.phases_seed if self.file.powerflow else None

    def active(self, microgrid: str) -> list[Home]:
        """Returns the homes of a microgrid that take part, and so have a household."""
        return [home for home in self.microgrids[microgrid] if not home.is_passive]

    @cached_property
    def usual_price(self) -> float:
        """About what a kWh costs, or 0 without tariffs."""
        tariffs = [home.tariff for home in self.homes if home.tariff]
        live = [home.live_tariff for home in self.homes]
        if not tariffs and any(live):
            return usual_live_price(filter(None, live), self.file.data.timezone)
        return usual_price(tariffs) if tariffs else 0.0

    def replace(self, **tables: Any) -> "Scenario":
        """Returns a copy with some keys changed, as in `replace(time={"steps": 4}, line=[])`."""
        file = _changed(self.file, tables, self.path)
        readings = self.readings if file.data == self.file.data else None
        return resolved(self.path, file, readings)._with(self.own)

    def with_own(
        self,
        aim: Factory | None = None,
        method: Factory | None = None,
        assets: Mapping[str, Sequence[Asset]] | None = None,
    ) -> "Scenario":
        """Returns a copy with these parts of one's own. Those that are not given stay."""
        own = replace(
            self.own,
            aim=name_of(aim) if aim else self.own.aim,
            method=name_of(method) if method else self.own.method,
            assets=self.own.assets if assets is None else assets,
        )
        return self._with(own)

    def _with(self, own: OwnParts) -> "Scenario":
        if own == self.own:
            return self
        if unknown := sorted(set(own.assets) - {home.name for home in self.homes}):
            raise InputError(
                f"There are assets for homes that the scenario lacks: {some(unknown)}."
            )
        has_account = self.file.keeps_accounts or bool(own.assets and not self.file.is_papers)
        microgrids = {
            name: [
                replace(_with_own_assets(h, own.assets.get(h.name, ())), has_account=has_account)
                for h in homes
            ]
            for name, homes in self.microgrids.items()
        }
        return replace(self, own=own, microgrids=microgrids)

    def time_of(self, step: int) -> datetime:
        """Returns when a step begins. Negative steps lie before the start."""
        return datetime.fromisoformat(self.settings("none").label(step))

    def beyond_the_paper(self, mode: str = USUAL_MODE) -> str | None:
        """Names what only homes that bid can do here. The paper's planners need plain flatness.

        A user's coordinator can steer an aim or assets too, while no node models the batteries.
        """
        file = self.file
        row = MODES[mode]
        plans_jointly = row.shows_battery or self.grid.limits or file.control.learns
        models = plans_jointly or row.surrogate or file.network.masks
        takes_own = (file.is_papers or row.coordinator is None) and not models
        causes = {
            'aim = "bills"': file.control.bills,
            'coordination = "bids"': file.control.bids,
            "limits on voltages or cables": self.grid.feeder,
            "a limit that microgrids share": self.grid.substation,
            "an aim of your own": self.own.aim and not takes_own,
            "assets of your own": self.own.assets and not takes_own,
        }
        return next((cause for cause, is_met in causes.items() if is_met), None)

    def _control_in(self, mode: str) -> Control:
        """Returns the `control` table, with bids where they are needed or can steer more."""
        row = MODES[mode]
        control = self.file.control
        may_have_more = any(
            h.assets.keys() & {Car.name, HeatPump.name} or not h.net.steps for h in self.homes
        )
        steers_more = row.has_rounds and may_have_more and not self.file.is_papers
        if not control.bids and (self.beyond_the_paper(mode) or not row.planner or steers_more):
            return control.model_copy(update={"coordination": "bids"})
        return control

    def settings(self, mode: str) -> Settings:
        file = self.file
        control = self._control_in(mode)
        needs_scale = control.bids and not aim_named(control.aim, self.own.aim).is_in_money
        network = self.file.network
        others = [asset for assets in self.own.assets.values() for asset in assets]
        return Settings(
            mode=mode,
            scenario=self._digest,
            time=self.time,
            timezone=self.readings.clock.zone if self.readings else file.data.timezone,
            control=control,
            network=network.in_slots_of(self.time.seconds) if self.time.on_the_wall else network,
            surrogate=file.surrogate,
            limits=self.grid.limits is not None,
            connection_limits=self._has_connection_limits,
            scaled=control.scaled(self._fleet_scale),
            masked_range=self._masked_range if network.masks else MASKED_RANGE,
            masks_version=MASKS_VERSION if network.masks else None,
            own_aim=self.own.aim,
            own_method=None if MODES[mode].built_in else self.own.method,
            own_policy=self.own.policy,
            own_forecaster=self.own.forecaster,
            own_encoding=self.own.encoding,
            own_sources=dict(self.own.sources),
            parameters=dict(self.own.parameters),
            may_stay_silent=self.own.may_stay_silent,
            asset_columns=tuple(dict.fromkeys(name for asset in others for name in asset.columns)),
            keeps_accounts=self.homes[0].has_account,
            usual_price=self.usual_price,
            price_scale=self._price_scale if needs_scale else 0.0,
            leases=MODES[mode].leases,
        )

    def sealed(self) -> "Scenario":
        """Returns the scenario as it is to be deployed: under masks, with a new secret."""
        return replace(self, secret=os.urandom(32)) if self.file.network.masks else self

    @cached_property
    def _has_connection_limits(self) -> bool:
        return any(h.battery.has_connection_limits and h.battery.usable for h in self.homes)

    @cached_property
    def _fleet_scale(self) -> float:
        """Returns the mean swing against the paper's, rounded so that like fleets get 1."""
        ratio = np.mean([home.battery.swing_kw for home in self.homes]) / _PAPERS_SWING_KW
        return _coarse(float(ratio))

    @cached_property
    def _price_scale(self) -> float:
        """Returns what stands for the usual price under an aim in kW². It grows with the swings."""
        swing_kw = np.mean([total_rates(home.assets.values()).swing_kw for home in self.homes])
        return _SCALE_PER_KW * _coarse(float(swing_kw))

    @cached_property
    def _masked_range(self) -> float:
        """Returns the largest figure that a masked report may hold.

        It rises in steps of 16, so that it says little of the home with the largest figure.
        """
        largest = max(
            max(
                4 * abs(h.uncontrolled.kw).max(initial=0),
                h.battery.capacity_kwh,
                h.battery.swing_kw,
            )
            for h in self.homes
        )
        # A device may read anything, and a car's rate is not known before it comes.
        least = MASKED_RANGE if self.time.on_the_wall or self.homes[0].has_account else 1e-6
        return float(MASKED_RANGE * 16 ** np.ceil(np.log2(max(largest, least) / MASKED_RANGE) / 4))

    @cached_property
    def _digest(self) -> str:
        return scenario_digest(self.grid, self.homes, self.secret)


def _coarse(size: float) -> float:
    """Rounds a size to four steps a decade, so that it says little of any home."""
    return float(10 ** (np.round(4 * np.log10(size)) / 4)) if size else 1.0


def _with_own_assets(home: Home, given: Sequence[Any]) -> Home:
    """Returns a home with these assets of a user's own, in place of those that it had."""
    assets = [completed(given_class(each), Asset)(**asdict(each)) for each in given]
    taken = [Battery.name, *APPLIANCES, *Battery.columns, *ACCOUNT_COLUMNS, "net_kw", "demand_kw"]
    names = [*taken, *(name for asset in assets for name in {asset.name, *asset.columns})]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{home.name} has two assets or columns called {twice!r}. Rename yours.")
    try:  # A home with readings must have all series that they need. A real one's are measured.
        for asset in assets if home.net.steps else ():
            asset.default(asset.initial_state, home.now(0))
    except KeyError as name:
        raise InputError(
            f"{home.name} lacks the series {name}, which its {asset.name} needs. Give it a column "
            "in the file of a [series.NAME]."
        ) from None
    return home.without(*(asset.name for asset in home.own_assets)).with_assets(*assets)


def read_scenario(path: Path, **tables: Any) -> Scenario:
    """Reads a scenario file and its data.

    `tables` change keys as in `Scenario.replace`, before any data is read.
    """
    return resolved(path, _changed(read_scenario_file(path), tables, path), None)


def _changed(file: ScenarioFile, tables: dict[str, Any], path: Path) -> ScenarioFile:
    written = file.model_dump(exclude_unset=True, by_alias=True)
    for name, changes in tables.items():
        written[name] = (
            (written.get(name) or {}) | changes if isinstance(changes, dict) else changes
        )
    return parse(ScenarioFile, written, path)


def resolved(path: Path, file: ScenarioFile, readings: Readings | None) -> Scenario:
    """Makes the scenario of a file. Its data is read, unless the `readings` are at hand."""
    if file.data.path and readings is None:
        readings = read_meters(file.data, path.parent)
    if file.control.bills and "horizon" not in file.time.model_fields_set:
        return _with_longest_horizon(path, file, readings)
    return _scenario_of(path, file, readings)


def _with_longest_horizon(path: Path, file: ScenarioFile, readings: Readings | None) -> Scenario:
    """Makes the scenario that plans a day ahead, or as far as all its files reach."""
    horizon = day = file.time.longest_day
    while True:
        time = file.time.with_defaults(horizon=horizon)
        try:
            scenario = _scenario_of(path, file.model_copy(update={"time": time}), readings)
        except DataEndsError as error:
            if not 2 <= error.steps - time.end < horizon:
                raise
            horizon = error.steps - time.end
            continue
        if horizon < day:
            scenario.notes.append(
                f"The data ends soon after the run, so homes plan only {horizon} steps ahead. "
                "A shorter run would let them see a day."
            )
        return scenario


def _scenario_of(path: Path, file: ScenarioFile, readings: Readings | None) -> Scenario:
    notes = list(readings.notes) if readings else []
    try:
        window = cut_window(file, readings, notes)
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
    names = [home for group in window.members for home in group]
    known = list(dict.fromkeys([*names, *(readings.homes if readings else ())]))
    microgrids = homes_of(file, path, window, known, notes)
    index = {name_key(name): number for number, name in enumerate(microgrids)}
    lines = tuple(
        Line(index[name_key(line.between[0])], index[name_key(line.between[1])], line.efficiency)
        for line in file.line
    )
    time = file.time.model_copy(update={"start": window.start})
    feeder, place_of = _feeder(path, file, window, notes) or (None, {})
    limits, substation = limits_of(path, file, window)
    has_limits = substation or feeder or any(each is not None for kind in limits for each in kind)
    grid = Grid(
        len(microgrids),
        lines,
        file.control.losses,
        limits if has_limits else None,
        substation,
        feeder,
    )
    notes = list(dict.fromkeys(notes))
    return Scenario(
        path, time, notes, file, grid, microgrids, readings, window.timeline, place_of=place_of
    )


def _feeder(path: Path, file: ScenarioFile, window: Window, notes: list[str]) -> Placed | None:
    """Returns the feeder, if control is to hold its voltages or cables."""
    limits = file.limits.of_feeder
    if not (file.powerflow and any(limits)):
        return None
    if file.is_papers:
        notes.append(
            'With coordination = "paper", this run is checked against the limits on voltages and '
            "cables, and does not steer by them."
        )
        return None
    try:
        network = read_network(path.parent / file.powerflow.path).dealt(file.powerflow.phases_seed)
        return placed(network, window.members, window.timeline.middles(), limits, notes)
    except InputError as error:
        raise InputError(f"{path}: powerflow.path: {error}") from None
