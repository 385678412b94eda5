"""A bundle is one JSON file with all that one node needs, and nothing of any other's."""

import json
from dataclasses import asdict
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, TypeAdapter, model_validator

from central_entity.passive import PassiveHomes
from gridmodel.arrays import Series
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Asset
from gridmodel.assets.kinds import APPLIANCES, SERIES_OF, in_order
from gridmodel.forecast.issued import Issue
from gridmodel.home import Home
from gridmodel.money.tariff import ReplayedTariff, TariffRules
from gridmodel.network.feeder import Feeder
from gridmodel.network.grid import Grid, Layout, Limits, Line, Substation
from gridmodel.network.own_rows import OwnRows
from gridmodel.settings import Name, Settings
from gridmodel.trace import Trace
from node_io.files import replace_file
from protocol.masks.keys import MaskKeys
from protocol.transports.keys import Keys
from tieline.inputs.sources import require_sources
from tieline.migrations import current_bundle
from user_input.errors import InputError
from user_input.own_code import completed, given_class, name_of, named
from user_input.schema import Table, parse

FORMAT = 2


class PackedAsset(Table):
    """An asset: the name of its kind or of a user's class, and the values of its fields."""

    kind: str
    values: dict[str, Any]

    @classmethod
    def of(cls, asset: Any) -> Self:
        kind = asset.name if asset.name in APPLIANCES else name_of(given_class(asset))
        return cls(kind=kind, values=asdict(asset))

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.kind in APPLIANCES:
            self.made()
        return self

    def made(self) -> Asset:
        if self.kind in APPLIANCES:
            return _checker(self.kind).validate_python(self.values)
        asset: Asset = completed(named(self.kind), Asset)(**self.values)
        return asset


@cache
def _checker(kind: str) -> TypeAdapter[Asset]:
    return TypeAdapter(APPLIANCES[kind])


class Bundle(Table):
    """All that one node needs to know in order to run.

    `slug` names the node's files. `fingerprint` is that of `settings`, to be sent in a hello.
    """

    format: int = FORMAT
    role: str
    name: Name
    slug: str = Field(pattern=r"^[a-z0-9][a-z0-9.-]*$")
    fingerprint: str
    settings: Settings
    keys: Keys | None = None

    def text(self) -> str:
        return json.dumps(self.model_dump(mode="json"), indent=1, ensure_ascii=False) + "\n"

    @property
    def names_own_code(self) -> bool:
        """Whether running it would import a user's classes."""
        return bool(self.settings.own_names)

    def write(self, folder: Path) -> Path:
        path = folder / f"{self.slug}.json"
        replace_file(path, self.text(), mode=0o600)
        return path


class HouseholdBundle(Bundle):
    role: Literal["household"] = "household"
    connect: str
    microgrid: Name
    battery: Battery
    lag: int = Field(ge=0)
    net_kw: Series
    history_kw: Series = Field(default_factory=lambda: np.zeros(0))
    masks: MaskKeys | None = None
    assets: tuple[PackedAsset, ...] = ()  # Beside the battery.
    series: dict[str, Trace] = Field(default_factory=dict)
    tariff: ReplayedTariff | None = None
    live_tariff: TariffRules | None = None
    sun_issues: tuple[Issue, ...] = ()

    @property
    def names_own_code(self) -> bool:
        return super().names_own_code or any(each.kind not in APPLIANCES for each in self.assets)

    @cached_property
    def home(self) -> Home:
        return Home(
            self.name,
            self.microgrid,
            in_order(self.battery, *(asset.made() for asset in self.assets)),
            Trace(self.net_kw, self.lag, self.history_kw),
            self.settings.time.hours,
            self.series,
            self.tariff,
            self.live_tariff,
            has_account=self.settings.keeps_accounts,
            sun_issues=self.sun_issues,
        )

    @model_validator(mode="after")
    def _enough_readings(self) -> Self:
        time = self.settings.time
        needed = 1 if time.is_endless else time.end + time.horizon
        is_replayed = len(self.net_kw) or not time.on_the_wall
        lengths = {name: trace.steps for name, trace in self.series.items()}
        lengths["net_kw"] = len(self.net_kw) - self.lag
        if self.settings.usual_price:
            lengths["tariff"] = self.tariff.steps if self.tariff else 0
        for name in filter(None, (SERIES_OF.get(asset.kind) for asset in self.assets)):
            lengths.setdefault(name, 0)
        for name in (name for name, steps in lengths.items() if is_replayed and steps < needed):
            raise ValueError(f"{name} is missing, or ends before steps + horizon; deploy again")
        if self.settings.network.masks and not self.masks:
            raise ValueError("the run masks its sums, but there are no `masks`; deploy again")
        return self


class EntityBundle(Bundle):
    role: Literal["central-entity"] = "central-entity"
    connect: str
    listen: str
    households: tuple[Name, ...]
    model: str | None = None  # A model file for this microgrid alone, in base64.
    mask_groups: tuple[tuple[Name, ...], ...] = ()
    passive: PassiveHomes | None = None
    places: tuple[Annotated[int, Field(ge=0)], ...] = ()  # Of each household, on a feeder.
    rows: OwnRows | None = None  # The limits within which it leases.

    @model_validator(mode="after")
    def _has_its_limits(self) -> Self:
        if self.settings.leases and not (self.rows and self.rows.fit(self.places)):
            raise ValueError("`rows` are missing, or do not fit its places; deploy again")
        return self

    @property
    def needs_meter(self) -> bool:
        """Whether it has passive homes that only the transformer's meter can show."""
        return bool(self.passive and not len(self.passive.demand.kw))


class OperatorBundle(Bundle):
    role: Literal["grid-operator"] = "grid-operator"
    listen: str
    microgrids: dict[Name, int]
    lines: tuple[Line, ...]
    about: dict[str, Any]  # Goes into the summary as it is.
    limits: Limits | None = None
    history_kw: tuple[tuple[float, ...], ...] = ()  # Each microgrid's mean, in each earlier step.
    substation: Substation | None = None
    passive: int = 0
    feeder: Feeder | None = None
    # For the results, by step: the homes' mean price, and what cars would go without today too.
    import_prices: tuple[float, ...] = ()
    today_unmet_kwh: dict[int, float] = Field(default_factory=dict)

    @property
    def layout(self) -> Layout:
        losses = self.settings.control.losses
        names, sizes = zip(*self.microgrids.items(), strict=True)
        grid = Grid(len(names), self.lines, losses, self.limits, self.substation, self.feeder)
        return Layout(grid, names, sizes, self.passive)


B = TypeVar("B", bound=Bundle)


def read_bundle(path: Path, kind: type[B], *, is_trusted: bool = False, **replaced: object) -> B:
    """Reads a bundle, with any keys `replaced` that are given, such as the deployment's addresses.

    A bundle that names a user's classes would import them, so it is read only if it `is_trusted`.
    """
    try:
        content = json.loads(path.read_bytes())
        found = content["format"]
        role = content["role"]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `tieline deploy` writes bundles.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is no bundle, or is damaged. Copy it again.") from None
    if found not in (1, FORMAT):
        raise InputError(
            f"{path} has bundle format {found}, and this release reads {FORMAT}. Upgrade Tieline."
        )
    if role != kind.model_fields["role"].default:
        raise InputError(f"{path} is for another role. Start it with `tieline {role}`.")
    content = current_bundle(content, path)
    bundle = parse(kind, content | {name: to for name, to in replaced.items() if to}, path)
    if bundle.fingerprint != bundle.settings.fingerprint:
        raise InputError(
            f"{path}: its settings were edited, and no longer match its fingerprint. Only the "
            "times in `network` may change; for anything else, change the scenario and deploy again"
        )
    if bundle.names_own_code and not is_trusted:
        raise InputError(
            f"{path} names classes of a user's own, and a node imports none unasked. If you trust "
            "them, name their folder with --code."
        )
    require_sources(bundle.settings.own_sources)
    return bundle
