"""All that a household knows of its meter and its assets."""

from collections.abc import Collection, Mapping, Sequence
from math import inf
from typing import NamedTuple, Protocol, TypeAlias

from agents.sites.last_plan import LastPlan
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Assets, Now, Records, Room, States
from gridmodel.connection import NO_LIMITS, Connection
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.issued import Service
from gridmodel.forecast.series import SeriesForecast
from gridmodel.ladder import TOLERATED_PART, Ladder
from gridmodel.money.account import Account
from gridmodel.money.tariff import Tariff

# The power of some assets from the step at hand on, by their names.
Plans: TypeAlias = Mapping[str, Sequence[float]]
_DIMMABLE = Battery.name, Car.name, HeatPump.name


class Hold(NamedTuple):
    """A band in which a home keeps its demand, by going at most so many rungs down or up."""

    low_kw: float
    high_kw: float
    rungs_down: float
    rungs_up: float
    tolerated: float = TOLERATED_PART  # Of a charger's floor, before it pauses.
    is_firm: bool = True  # Else a real charger may pass it for a while, so as not to flap.


class Command(NamedTuple):
    """What a home's assets are to do in a step. One with no plan follows its default.

    Within the step, the battery meets `gain` of whatever the home draws beyond `expected_kw`. All
    assets then keep each of the `holds` in turn, so that the last counts most, within the
    `connection`. Real devices are told what the plan has `foreseen` of the home's series.
    A real car starts on a surplus if `car_takes_surplus`. No device takes more than `device_kw`.
    """

    plans: Plans
    expected_kw: float = 0.0
    gain: float = 0.0
    holds: Sequence[Hold] = ()
    foreseen: Now | None = None
    connection: Connection = NO_LIMITS
    car_takes_surplus: bool = False
    device_kw: float = inf

    def dimmed_to(self, device_kw: float) -> "Command":
        plans = {
            name: [min(plan[0], device_kw)] if name in _DIMMABLE else plan
            for name, plan in self.plans.items()
        }
        return self._replace(plans=plans, device_kw=device_kw)

    def given(self, unsteered_kw: float) -> Plans:
        """Returns the plans, once it is known what all else in the home draws in this step."""
        first_kw, *later_kw = self.plans[Battery.name]
        first_kw -= self.gain * (unsteered_kw - self.expected_kw)
        return {**self.plans, Battery.name: [first_kw, *later_kw]}

    def held(self, rooms: Mapping[str, Room], net_kw: float, luck: float) -> Plans:
        """Returns the plans of assets that have these rooms, once all holds are kept."""
        powers = {name: plan[0] for name, plan in self.plans.items()}
        if self.device_kw < inf:
            rooms = {
                name: room.up_to(self.device_kw) if name in _DIMMABLE else room
                for name, room in rooms.items()
            }
        for hold in self.holds:
            ladder = Ladder(rooms, powers, net_kw, self.connection, luck)
            powers = ladder.powers_at(ladder.level_within(*hold[:-1]))
        return {name: [kw] for name, kw in powers.items()}


class Outcome(NamedTuple):
    """What happened in one step, with a record for each asset.

    Some homes keep an `account`. One with a lease has the numbers of that in `tenancy`.
    """

    net_kw: float
    records: Records
    demand_kw: float
    account: Account | None = None
    tenancy: tuple[float, ...] = ()

    @property
    def uncontrolled_kw(self) -> float:
        """What the home would have drawn with no control."""
        return self.account.no_control_kw if self.account else self.net_kw


class Site(Protocol):
    """A home's meters, assets and tariff, whether they are replayed or real.

    A site replaces `assets` when what they can do has changed. `trouble` says why one of them did
    not do its part in the last step. One that `is_real` must keep its own meter in view.
    """

    assets: Assets
    series: Collection[str]
    tariff: Tariff | None
    sun_service: Service | None
    trouble: str | None
    is_real: bool
    last_plan: LastPlan | None

    @property
    def states(self) -> States:
        """The state of each asset now."""

    def unix_time(self) -> float:
        """Returns what the home's clock shows."""

    def learning_origin(self) -> float:
        """Returns the Unix time of the step that its forecasters call 0, or 0 if it has none."""

    def forecast(self, name: str, learner: Forecaster) -> SeriesForecast:
        """Returns the forecast of a series, for which the `learner` is shown its past."""

    def steer(self, step: int, command: Command | None, ends: float) -> None:
        """Has real devices follow a command from now on, until `run` ends the step."""

    def run(self, step: int, command: Command | None, ends: float) -> Outcome | None:
        """Carries out a command within the assets' limits, or else goes on with the `last_plan`.

        With no such plan, each asset is left to its default.

        On the wall clock the step `ends` at a Unix time. A real site returns only then, and with
        None if it could not measure the step.
        """
