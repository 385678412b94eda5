"""The `[tariff]` and `[tariffs.NAME]` tables: fixed, time-of-day and dynamic prices."""

import datetime
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator

from gridmodel.arrays import Floats
from gridmodel.forecast.day import DAY
from gridmodel.money.tariff import PriceRule, ReplayedTariff, TariffRules
from tieline.inputs.listings.price_columns import PriceOptions
from tieline.inputs.listings.prices import PriceFile
from tieline.inputs.tables.clock import live_clock
from tieline.inputs.tables.sources import Source, find_sources
from tieline.inputs.tables.stamps import clock_seconds
from tieline.inputs.timeline import Timeline
from user_input.errors import InputError
from user_input.names import name_key, some, suggestion
from user_input.price_units import LARGEST_PRICE
from user_input.schema import Table, parse

_Amount = Annotated[float, Field(ge=-LARGEST_PRICE, le=LARGEST_PRICE, allow_inf_nan=False)]
# For a study whose homes need some tariff.
NIGHT_TARIFF = {"import": {"00:00": 0.20, "06:00": 0.32}, "export": 0.08}


class Dynamic(PriceOptions):
    """Prices from a file, each times `factor` plus `add`."""

    path: str = Field(min_length=1)
    add: _Amount = 0.0
    factor: _Amount = 1.0


def _time_of_day(given: Any) -> str:
    text = given.isoformat() if isinstance(given, datetime.time) else str(given).strip()
    seconds = clock_seconds(text)
    if seconds is None or seconds >= DAY:
        raise ValueError(f'{text!r} is no time of day; write one from "00:00" to "23:59"')
    return text


def _checked_times(given: dict[Any, Any]) -> dict[Any, Any]:
    times = [clock_seconds(_time_of_day(key)) for key in given]
    if not times or len(set(times)) < len(times):
        raise ValueError('give each time of day once, as in { "00:00" = 0.18, "07:00" = 0.32 }')
    if any(isinstance(price, bool) for price in given.values()):
        raise ValueError("a price cannot be true or false; give it a value")
    return given


def _kind_of_price(given: Any) -> str:
    if not isinstance(given, dict):
        return "file" if isinstance(given, Dynamic) else "price"
    return "times" if all(str(key).strip()[:1].isdigit() for key in given) else "file"


_Price = Annotated[
    Annotated[_Amount, Tag("price")]
    | Annotated[dict[str, _Amount], BeforeValidator(_checked_times), Tag("times")]
    | Annotated[Dynamic, Tag("file")],
    Discriminator(_kind_of_price),
]


class TariffTable(Table):
    imports: _Price = Field(alias="import")
    exports: _Price = Field(default=0.0, alias="export")
    peak_per_kw: float = Field(default=0.0, ge=0, le=LARGEST_PRICE)
    published_at: Annotated[str, BeforeValidator(_time_of_day)] | None = None


class OtherTariff(TariffTable):
    households: tuple[str, ...] = Field(min_length=1)

    @field_validator("households", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given


class TariffReader:
    """Turns a scenario's tables into each home's tariff. Each file is read once."""

    def __init__(self, scenario: Path, timeline: Timeline, notes: list[str]) -> None:
        self._scenario = scenario
        self._timeline = timeline
        self._notes = notes
        self._day = max(DAY // timeline.seconds, 1)
        self._clock = timeline.on_the_clock(-self._day, timeline.count)
        self._tariffs: dict[str, ReplayedTariff] = {}
        self._files: dict[Dynamic, Floats] = {}

    def tables_by_home(
        self,
        usual: TariffTable | None,
        others: Mapping[str, OtherTariff],
        homes: Collection[str],
        known: Collection[str],
    ) -> dict[str, tuple[TariffTable, str]]:
        """Returns each home's table, and that table's name. A table may list any `known` home."""
        keys = set(map(name_key, known))
        chosen: dict[str, tuple[TariffTable, str]] = {}
        for label, table in others.items():
            place = f"tariffs.{label}"
            for name in table.households:
                if name_key(name) not in keys:
                    hint = suggestion(name, list(known))
                    raise self._error(f"{place}.households: the data has no home {name!r}; {hint}")
                if chosen.setdefault(name_key(name), (table, place))[1] != place:
                    raise self._error(f"{place}.households: {name!r} has a tariff already")
        if rest := [name for name in homes if name_key(name) not in chosen]:
            if usual is None:
                raise self._error(f"there is no tariff for {some(rest)}; add a [tariff] table")
            chosen |= dict.fromkeys(map(name_key, rest), (usual, "tariff"))
        for place, given in {place: table for table, place in chosen.values()}.items():
            if "exports" not in given.model_fields_set:
                self._notes.append(f"[{place}] has no `export`, so export earns nothing.")
        return {name: chosen[name_key(name)] for name in homes}

    def tariff(self, table: TariffTable, place: str) -> ReplayedTariff:
        """Returns a tariff for the times of the replayed data. Homes of one table share it."""
        if place not in self._tariffs:
            self._tariffs[place] = self._tariff(table, place)
        return self._tariffs[place]

    def live_tariff(self, table: TariffTable, place: str) -> TariffRules:
        return TariffRules(self._rule(table.imports), self._rule(table.exports), table.peak_per_kw)

    def _rule(self, price: float | dict[str, float] | Dynamic) -> PriceRule:
        if not isinstance(price, Dynamic):
            return PriceRule(_listed(price) if isinstance(price, dict) else ((0, price),))
        path = (self._scenario.parent / Path(price.path).expanduser()).absolute()
        options = price.model_dump(exclude={"path", "add", "factor"}, exclude_none=True)
        return PriceRule((), str(path), price.factor, price.add, options)

    def _tariff(self, table: TariffTable, place: str) -> ReplayedTariff:
        is_by_the_clock = any(_follows_the_clock(each) for each in (table.imports, table.exports))
        if is_by_the_clock or table.published_at:
            self._timeline.clock.require_local(f"{self._scenario}: [{place}] has times of day")
        imports = self._series(table.imports)
        exports = self._series(table.exports)
        clock = self._clock[self._day :]
        months = clock.astype("datetime64[s]").astype("datetime64[M]").astype(float)
        unknown_from = np.full(len(clock), len(clock))
        if table.published_at:
            days = np.maximum.accumulate(clock // DAY)
            last_known_day = days + (clock % DAY >= (clock_seconds(table.published_at) or 0))
            unknown_from = np.searchsorted(days, last_known_day, side="right")
        months = np.maximum.accumulate(months)
        return ReplayedTariff(
            imports, exports, self._day, months, 1.0 * unknown_from, table.peak_per_kw
        )

    def _series(self, price: float | dict[str, float] | Dynamic) -> Floats:
        if isinstance(price, dict):
            return self._by_time_of_day(price)
        if not isinstance(price, Dynamic):
            return np.full(len(self._clock), price)
        source = price.model_copy(update={"add": 0.0, "factor": 1.0})
        if source not in self._files:
            folder = self._scenario.parent
            clock = self._timeline.clock
            sources = find_sources(folder, price.path, self._notes)
            file = PriceFile(sources, price.path, price, clock, self._notes)
            self._files[source] = file.means(self._timeline, self._day)
        return self._files[source] * price.factor + price.add

    def _by_time_of_day(self, table: dict[str, float]) -> Floats:
        """Returns each step's mean price. The day's last price holds on until its first."""
        listed = _listed(table)
        starts, prices = np.array([(0, listed[-1][1]), *listed]).T
        edges = np.append(starts, DAY)
        sums = np.append(0.0, np.cumsum(prices * np.diff(edges)))
        seconds = self._timeline.seconds
        begins = self._clock % DAY
        days, ends = np.divmod(begins + seconds, DAY)
        gained = days * sums[-1] + np.interp(ends, edges, sums) - np.interp(begins, edges, sums)
        means: Floats = (gained / seconds).round(10)
        return means

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._scenario}: {cause}")


def _follows_the_clock(price: float | dict[str, float] | Dynamic) -> bool:
    return isinstance(price, dict) and len(set(price.values())) > 1


def _listed(table: dict[str, float]) -> tuple[tuple[int, float], ...]:
    return tuple(sorted((clock_seconds(time.strip()) or 0, price) for time, price in table.items()))


def live_periods(
    source: Path | bytes, options: Mapping[str, str], zone: str | None
) -> list[tuple[int, int, float]]:
    """Returns the start, the end and the price of each row of a file or a message, in Unix time."""
    name = source.name if isinstance(source, Path) else "the message"
    table = parse(PriceOptions, options, name)
    sources = (
        find_sources(source.parent, name, [])
        if isinstance(source, Path)
        else [Source(name, source)]
    )
    return PriceFile(sources, name, table, live_clock(zone), []).periods()


def usual_live_price(tariffs: Iterable[TariffRules], zone: str | None) -> float:
    """Returns about what a kWh costs, from all prices that are known before the run."""
    sizes = []
    for rule in {repr(tariff.imports): tariff.imports for tariff in tariffs}.values():
        prices = [price for _, price in rule.times]
        if rule.path:
            periods = live_periods(Path(rule.path), rule.options, zone)
            prices = [price * rule.factor + rule.add for *_, price in periods]
        sizes.append(np.abs(prices).mean())
    return float(f"{np.mean(sizes):.2g}") or 1.0


def usual_price(tariffs: Iterable[ReplayedTariff]) -> float:
    """Returns about what a kWh costs, from the first day's prices as far as they are known."""
    sizes = []
    for tariff in {id(each): each for each in tariffs}.values():
        known = slice(tariff.day, tariff.day + min(tariff.day, int(tariff.unknown_from[0])))
        sizes.append(np.maximum(abs(tariff.imports[known]), abs(tariff.exports[known])).mean())
    return float(f"{np.mean(sizes):.2g}") or 1.0
