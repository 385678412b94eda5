"""A car's stay at its charger, which is kept in a file so that a restart does not lose it."""

import json
from datetime import datetime, timedelta, tzinfo
from datetime import time as time_of_day
from pathlib import Path
from threading import RLock
from typing import Literal, NamedTuple

from agents.devices.file.appliance_tables import CarTable, Wish
from agents.devices.gauges.gauge import Gauge
from node_io.files import make_private, private_mode, replace_file
from node_io.log import Log
from user_input.errors import InputError
from user_input.schema import Table, parse

LONGEST_BLIP_SECONDS = 20.0  # It takes longer to move the cable to another car.
_RETURN_SECONDS = 180.0
_EFFICIENCY = 0.9  # From the socket to the car's battery.


class CarGauges(NamedTuple):
    """The readings of a charger, and that of its car's charge in per cent."""

    power: Gauge
    plugged: Gauge
    charge: Gauge | None = None


class Stay(Table):
    """The stay under way, or the next. `ready_at` is a Unix time once the car has come.

    The owner's own `wish` and `charge_now` hold until the car leaves.
    """

    format: Literal[1] = 1
    wish: Wish | None = None
    charge_now: bool = False
    ready_at: float | None = None
    charged_kwh: float = 0.0


def next_time(of_day: str, zone: tzinfo | None, after: float) -> float:
    """Returns the Unix time at which the clock next shows a time of day, `after` a Unix time.

    No zone means this machine's.
    """
    now = datetime.fromtimestamp(after, zone)
    then = datetime.combine(now.date(), time_of_day.fromisoformat(of_day), zone)
    return (then if then > now else then + timedelta(days=1)).timestamp()


def saved_stay(path: Path, now: float) -> Stay:
    """Returns the stay on file, unless its time has passed and so it may be another's by now."""
    make_private(path)
    try:
        stay = parse(Stay, json.loads(path.read_bytes()), path)
    except FileNotFoundError:
        return Stay()
    except (OSError, ValueError):
        raise InputError(f"{path} cannot be read. Remove it to forget the car's stay.") from None
    return Stay() if stay.ready_at and stay.ready_at < now else stay


def save_stay(stay: Stay, path: Path) -> None:
    replace_file(path, stay.model_dump_json(), private_mode(path), sync=True)


class StayKeeper:
    """Follows the plug, and keeps the `stay` and what the car still lacks in it.

    A plug that shows no car for a moment ends no stay. A car that comes soon after another has
    left may be the same, so the owner's wishes hold for it.
    """

    def __init__(
        self, table: CarTable, gauges: CarGauges, path: Path, zone: tzinfo | None, log: Log
    ) -> None:
        self._clock = clock = gauges.power.clock
        self.stay = self._saved = self._last = saved_stay(path, clock.unix())
        self.blip_seconds = LONGEST_BLIP_SECONDS
        self._table = table
        self._gauges = gauges
        self._path = path
        self._zone = zone
        self._log = log
        self._lock = RLock()
        self._counted_kwh = 0.0
        self._plugged_at = clock.monotonic()
        self._percent: float | None = None
        self._kwh_at_percent = 0.0  # What it had taken as its charge was last reported anew.

    @property
    def wish(self) -> Wish:
        return self.stay.wish or self._table

    @property
    def knows_charge(self) -> bool:
        return self._table.charge is not None

    @property
    def is_plugged(self) -> bool:
        return bool(self._gauges.plugged.value)

    @property
    def percent(self) -> float | None:
        """The car's charge. Cars report that seldom, so what it has taken since is added."""
        if self._percent is None or not self._table.capacity_kwh:
            return None
        since_kwh = _EFFICIENCY * (self.stay.charged_kwh - self._kwh_at_percent)
        return self._percent + 100 * since_kwh / self._table.capacity_kwh

    @property
    def lacks_kwh(self) -> float:
        """What it is still to take. A car whose charge is not known is taken to have come empty."""
        wish = self.wish
        if self.stay.ready_at is None:
            return 0.0
        if wish.target_percent is None:
            return max((wish.energy_kwh or 0.0) - self.stay.charged_kwh, 0.0)
        kwh_each = (self._table.capacity_kwh or 0.0) / 100 / _EFFICIENCY
        if (percent := self.percent) is None:
            return max(wish.target_percent * kwh_each - self.stay.charged_kwh, 0.0)
        return max(wish.target_percent - percent, 0.0) * kwh_each

    def change(self, wish: Wish | None = None, charge_now: bool = False) -> None:
        """Takes the owner's word for this stay, or for the next if no car is there."""
        if wish and wish.target_percent is not None and not self.knows_charge:
            raise InputError("A target in per cent needs `charge` and `capacity_kwh` in [car].")
        with self._lock:
            ready_at = self.stay.ready_at
            if wish and ready_at:
                ready_at = self._ready_at(wish)
            self._update(wish=wish or self.stay.wish, charge_now=charge_now, ready_at=ready_at)
            self.save()

    def follow(self) -> float | None:
        """Takes in the readings. If a car has just left, it returns what that one lacked."""
        power, plugged, _ = self._gauges
        with self._lock:
            total_kwh = power.total_kwh()
            taken_kwh = max(total_kwh - self._counted_kwh, 0.0)
            self._counted_kwh = total_kwh
            away_seconds = self._clock.monotonic() - self._plugged_at
            if not self.stay.ready_at:
                if plugged.value and not plugged.problem:
                    self._begin(is_back=away_seconds < _RETURN_SECONDS)
                return None
            self._update(charged_kwh=self.stay.charged_kwh + taken_kwh)
            self._follow_charge()
            if plugged.value or plugged.problem:
                self._plugged_at = self._clock.monotonic()
            elif away_seconds > self.blip_seconds:
                return self._end()
            return None

    def save(self) -> None:
        with self._lock:
            if self.stay != self._saved:
                save_stay(self.stay, self._path)
                self._saved = self.stay

    def _begin(self, is_back: bool) -> None:
        if is_back and self.stay == Stay():
            self._update(wish=self._last.wish, charge_now=self._last.charge_now)
        self._update(ready_at=self._ready_at(self.wish))
        self._plugged_at = self._clock.monotonic()
        self._follow_charge()
        self._log.info("a car has come", needs_kwh=round(self.lacks_kwh, 3), by=self.wish.ready_by)

    def _end(self) -> float:
        lacks_kwh = self.lacks_kwh
        self._log.info("the car has left", charged_kwh=round(self.stay.charged_kwh, 2))
        self._last = self.stay
        self.stay = Stay()
        self._percent = None
        return lacks_kwh

    def _follow_charge(self) -> None:
        charge = self._gauges.charge
        if charge and not charge.problem and charge.value != self._percent:
            self._percent = charge.value
            self._kwh_at_percent = self.stay.charged_kwh

    def _ready_at(self, wish: Wish) -> float:
        return next_time(wish.ready_by, self._zone, self._clock.unix())

    def _update(self, **changes: object) -> None:
        self.stay = self.stay.model_copy(update=changes)
