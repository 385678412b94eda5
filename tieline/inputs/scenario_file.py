"""The scenario file: its tables, and the checks that need no data."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.solar import SUN
from gridmodel.home import LOAD, UNCONTROLLED
from gridmodel.network.feeder import VoltageAndCableLimits
from gridmodel.network.grid import Substation
from gridmodel.settings import Control, Learning, Name, NetworkTable, Time
from tieline.inputs.batteries import PAPERS_SIZES, Batteries, ConnectionTable
from tieline.inputs.cars import Cars
from tieline.inputs.made_up import MadeUp
from tieline.inputs.meters.readings import MOST_HOMES
from tieline.inputs.tables.options import Data
from tieline.inputs.tariffs import OtherTariff, TariffTable
from user_input.errors import InputError
from user_input.names import name_key, suggestion
from user_input.schema import Table, parse
from user_input.toml_text import toml_tables

FORMAT = 1
_LARGEST_FILE = 16 * 1024**2
_MOST_MICROGRIDS = 1000


class Microgrid(Table):
    name: Name
    households: int | tuple[str, ...]
    import_limit_kw: float | None = Field(default=None, gt=0)
    export_limit_kw: float | None = Field(default=None, ge=0)
    passive: int | tuple[str, ...] = 0

    @field_validator("households", "passive", mode="before")
    @classmethod
    def _count_or_ids(cls, given: Any, field: ValidationInfo) -> Any:
        fewest = 1 if field.field_name == "households" else 0
        if isinstance(given, list | tuple):
            if len(given) >= fewest and all(type(x) in (str, int) for x in given):
                return given
        elif (
            str(given).strip().removesuffix(".0").isdecimal()
            and fewest <= float(given) <= MOST_HOMES
        ):
            return int(float(given))
        raise ValueError(
            f"is {given!r}; give a count from {fewest} to {MOST_HOMES:,}, or a list of ids"
        )


class SharedLimits(Table):
    """The `[limits]` table: for all microgrids together, and for the network's low voltage."""

    import_limit_kw: float | None = Field(default=None, gt=0)
    export_limit_kw: float | None = Field(default=None, ge=0)
    min_voltage_pu: float | None = Field(default=None, ge=0.5, le=1.5)
    max_voltage_pu: float | None = Field(default=None, ge=0.5, le=1.5)
    cable_percent: float | None = Field(default=None, gt=2, le=1000)  # So that 0.8 is refused.

    @property
    def of_substation(self) -> Substation | None:
        limits = Substation(self.import_limit_kw, self.export_limit_kw)
        return limits if limits != (None, None) else None

    @property
    def of_feeder(self) -> VoltageAndCableLimits:
        return VoltageAndCableLimits(self.min_voltage_pu, self.max_voltage_pu, self.cable_percent)

    @model_validator(mode="after")
    def _leaves_a_band(self) -> Self:
        if (self.min_voltage_pu or 0) >= (self.max_voltage_pu or 2):
            raise ValueError("min_voltage_pu must be below max_voltage_pu")
        return self


class Metered(Data):
    """A further meter file, with a series for each home that has such a thing."""

    path: str = Field(min_length=1)

    def as_data(self, timezone: str | None) -> Data:
        """Returns how to read it. Unless it names a time zone, it has that of the homes' data."""
        given = self.model_dump(include=set(Data.model_fields), exclude_unset=True)
        return Data.model_validate({"timezone": timezone, "columns": "homes"} | given)


class Panels(Metered):
    forecast: str | None = Field(default=None, min_length=1)


class Heat(Metered):
    max_kw: float | None = Field(default=None, gt=0, le=1000)
    store_kwh: float = Field(ge=0, le=10_000)
    loss_per_hour: float = Field(default=0.0, ge=0, lt=1)


class LineTable(Table):
    between: tuple[str, str]
    efficiency: float = Field(gt=0, le=1)
    capacity_kw: float | None = Field(default=None, gt=0)


class PowerFlow(Table):
    path: str = Field(min_length=1)
    hold_transformer: bool = True
    single_phases: bool = False
    seed: int = Field(default=0, ge=0)

    @property
    def phases_seed(self) -> int | None:
        """What deals the homes to single phases, if they are to be."""
        return self.seed if self.single_phases else None


class ScenarioFile(Table):
    format: int
    time: Time = Time()
    data: Data = Data()
    batteries: Batteries = Batteries()
    connection: ConnectionTable = ConnectionTable()
    microgrid: tuple[Microgrid, ...] = Field(min_length=1, max_length=_MOST_MICROGRIDS)
    line: tuple[LineTable, ...] = ()
    network: NetworkTable = NetworkTable()
    surrogate: Learning = Learning()
    powerflow: PowerFlow | None = None
    tariff: TariffTable | None = None
    tariffs: dict[str, OtherTariff] = Field(default_factory=dict)
    solar: Panels | None = None
    cars: Cars | None = None
    heat: Heat | None = None
    series: dict[str, Metered] = Field(default_factory=dict)  # For assets of a user's own.
    made_up: MadeUp = MadeUp()
    limits: SharedLimits = SharedLimits()
    control: Control = Field(default=Control(), validate_default=True)  # It follows the tariffs.

    @field_validator("series")
    @classmethod
    def _new_names(cls, series: dict[str, Metered]) -> dict[str, Metered]:
        for name in set(series) & {HEAT, SUN, LOAD, UNCONTROLLED}:
            raise ValueError(f"{name!r} is a series of Tieline's own; choose another name")
        return series

    @field_validator("control")
    @classmethod
    def _as_in_a_real_grid(cls, control: Control, earlier: ValidationInfo) -> Control:
        has_tariff = earlier.data.get("tariff") or earlier.data.get("tariffs")
        return control.with_defaults(
            aim="bills" if has_tariff else "flat",
            forecast="adaptive",
            present="own-meter",
            losses="physical",
            reference="connected",
        )

    @property
    def batteries_and_connection(self) -> Batteries:
        """The `[batteries]` table, with the limits that `[connection]` states."""
        return self.batteries.model_copy(update=self.connection.model_dump(exclude_none=True))

    @property
    def papers_settings(self) -> dict[str, dict[str, Any]]:
        """The paper's value for each key that this file leaves to a default, by table."""
        control = Control().model_dump(
            include={"aim", "forecast", "present", "losses", "reference", "coordination"}
        )
        papers: dict[str, dict[str, Any]] = {
            "time": {"horizon": Time().horizon},
            "control": control,
            "batteries": {"model": "paper"} | ({} if self.batteries.path else PAPERS_SIZES),
        }
        if self.powerflow:
            papers["powerflow"] = {"hold_transformer": False}
        return {
            name: {key: table[key] for key in table.keys() - getattr(self, name).model_fields_set}
            for name, table in papers.items()
        }

    @property
    def is_papers(self) -> bool:
        """Whether it asks for the paper's planners, even where bids could steer more."""
        return "coordination" in self.control.model_fields_set and not self.control.bids

    @property
    def keeps_accounts(self) -> bool:
        """Whether its homes have more than a battery, and so more to tell of each step."""
        has_passive = any(microgrid.passive for microgrid in self.microgrid)
        holds_feeder = any(self.limits.of_feeder) and not self.is_papers
        limits_export = self.batteries_and_connection.max_export_kw is not None
        plans_sun = self.solar and (limits_export or holds_feeder or self.solar.forecast)
        has_appliances = self.cars or self.heat or self.series or self.made_up.has_appliances
        return any((self.tariff, self.tariffs, has_appliances, has_passive, plans_sun))

    @model_validator(mode="after")
    def _one_connection(self) -> Self:
        for key, limit_kw in self.connection.model_dump(exclude_none=True).items():
            if getattr(self.batteries, key) not in (None, limit_kw):
                raise ValueError(f"[connection] and [batteries] differ in {key}; keep one")
        return self

    @model_validator(mode="after")
    def _fits_the_aim(self) -> Self:
        if self.control.bills and not (self.tariff or self.tariffs):
            raise ValueError(
                'control.aim: "bills" needs a [tariff], with `import` and `export` for a kWh'
            )
        if any(self.limits.of_feeder) and not self.powerflow:
            raise ValueError(
                "limits: voltages and cables need a network; name a pandapower file as `path` in "
                "[powerflow]"
            )
        if any(self.limits.of_feeder) and self.line:
            raise ValueError(
                "limits: voltages and cables cannot be held beside a [[line]], which the network "
                "does not have; leave one of them out"
            )
        if self.solar and self.solar.forecast and (self.time.is_endless or not self.control.bids):
            raise ValueError(
                "solar.forecast: it needs a run that ends, and homes that plan for themselves; "
                'give them a [tariff], or set coordination = "bids" in [control]'
            )
        if self.made_up.home_kwh and self.data.path:
            raise ValueError("made_up.home_kwh: it has no effect beside [data] path; remove one")
        if (self.cars or self.made_up.cars) and self.time.is_endless:
            raise ValueError(
                "time.steps: the visits of cars do not repeat, so their run must end; give a count"
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, given: Any) -> Any:
        if isinstance(given, dict) and str(given.get("format", FORMAT)).strip() not in ("1", "1.0"):
            raise ValueError(
                f"format is {given['format']!r}, and this release reads format {FORMAT}; "
                "upgrade Tieline, or mend the key"
            )
        return given

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [microgrid.name for microgrid in self.microgrid]
        keys = [name_key(name) for name in names]
        for index, name in enumerate(names):
            if keys.index(keys[index]) < index:
                raise ValueError(f"microgrid[{index + 1}].name: {name!r} is taken; choose another")
        ends = [(f"line[{n}].between", line.between) for n, line in enumerate(self.line, start=1)]
        for place, used in [*ends, ("surrogate.microgrids", self.surrogate.microgrids or ())]:
            for name in used:
                if name_key(name) not in keys:
                    raise ValueError(f"{place}: no microgrid {name!r}; {suggestion(name, names)}")
        joined = set()
        for place, (one, other) in ends:
            pair = frozenset((name_key(one), name_key(other)))
            if len(pair) == 1:
                raise ValueError(f"{place}: a line joins two different microgrids; mend one end")
            if pair in joined:
                raise ValueError(f"{place}: {one} and {other} have a line already; keep one")
            joined.add(pair)
        if self.time.on_the_wall and self.network.pace_seconds not in (0, self.time.seconds):
            raise ValueError("network.pace_seconds: the wall clock sets the pace; leave it out")
        if self.control.forecast == "yesterday" and 86_400 % self.time.seconds:
            raise ValueError(
                "control.forecast: 'yesterday' needs a step_minutes that divides a day"
            )
        return self


def read_scenario_file(path: Path) -> ScenarioFile:
    return parse(ScenarioFile, scenario_tables(path), path)


def scenario_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `tieline init` writes a scenario.") from None
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path} is larger than 16 MiB, so it is no scenario. Is it the data?")
    return toml_tables(content, path)
