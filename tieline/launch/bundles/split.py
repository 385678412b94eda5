"""Splits a scenario into a bundle for each node."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from gridmodel.aims import aim_of
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.sums import row_width
from gridmodel.network.lease_rows import LeaseRows
from gridmodel.settings import Settings
from protocol.codec import LARGEST_FRAME
from protocol.transports.keys import Keys, is_loopback, split_address
from surrogates.model_file import Model
from tieline.inputs.loading import title
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.formats import (
    Bundle,
    EntityBundle,
    HouseholdBundle,
    OperatorBundle,
    PackedAsset,
)
from tieline.launch.bundles.masking import check_privacy, mask_groups, mask_keys
from tieline.launch.bundles.own_parts import check_own_parts
from tieline.launch.bundles.passive import passive_sums
from tieline.modes import MODES, ON_A_NETWORK
from tieline.version import __version__
from user_input.errors import InputError
from user_input.names import slugs, some

OPERATOR = "operator"


@dataclass(frozen=True)
class Bundles:
    operator: OperatorBundle
    entities: list[EntityBundle]
    households: list[list[HouseholdBundle]]  # For each central entity.

    def all(self) -> list[Bundle]:
        """Returns every bundle, with the households first since they are the quickest to start."""
        return [
            *(each for group in self.households for each in group),
            *self.entities,
            self.operator,
        ]


def split(
    scenario: Scenario,
    mode: str,
    model: Model | None,
    addresses: Sequence[str] | None = None,
    encrypted: bool = False,
    public_keys: Mapping[str, str] | None = None,
    transport: str = "tcp",
) -> Bundles:
    """Returns the bundles of all nodes.

    `addresses` are where the operator is reached, and then each central entity. Nodes that share
    a process need none.
    """
    check_mode(scenario, mode, needs_nodes=True)
    addresses = addresses or [""] * (1 + len(scenario.microgrids))
    settings = scenario.settings(mode)
    if model and scenario.secret:
        model = model.without_fleets()
    shared: dict[str, Any] = {"settings": settings, "fingerprint": settings.fingerprint}
    for_homes: dict[str, Any] = dict(shared, settings=settings.for_homes())
    operator_keys = Keys.new() if encrypted else None
    masks = mask_keys(scenario, public_keys)
    place_of = scenario.place_of if MODES[mode].holds_feeders else {}
    sizes = np.array([len(homes) for homes in scenario.microgrids.values()])
    rows = LeaseRows(scenario.grid, sizes) if settings.leases else None
    entities = []
    households = []
    home_slugs = household_slugs(scenario)
    each = zip(scenario.microgrids.items(), slugs(scenario.microgrids), addresses[1:], strict=True)
    for number, ((name, homes), slug, address) in enumerate(each):
        keys = _child_keys(operator_keys, name)
        households.append(
            [
                HouseholdBundle(
                    name=home.name,
                    slug=home_slugs[home.name],
                    keys=_child_keys(keys, home.name),
                    connect=address,
                    microgrid=name,
                    battery=home.battery,
                    lag=home.net.lag,
                    net_kw=home.net_kw,
                    history_kw=home.net.history_kw,
                    assets=tuple(map(PackedAsset.of, home.without(Battery.name).assets.values())),
                    series=dict(home.series),
                    tariff=home.tariff,
                    live_tariff=home.live_tariff,
                    sun_issues=home.sun_issues,
                    masks=masks.get(home.name),
                    **for_homes,
                )
                for home in scenario.active(name)
            ]
        )
        part = model.only(name) if model and settings.surrogate.replaces(name) else None
        entities.append(
            EntityBundle(
                name=name,
                slug=f"central-entity.{slug}",
                keys=keys,
                connect=addresses[0],
                listen=_listening(address),
                households=tuple(home.name for home in scenario.active(name)),
                passive=passive_sums(homes, place_of),
                places=tuple(place_of[home.name] for home in scenario.active(name) if place_of),
                model=b64encode(part.to_bytes()).decode() if part else None,
                rows=rows.own(number) if rows else None,
                mask_groups=mask_groups(scenario, name),
                **shared,
            )
        )
    operator = operator_bundle(scenario, mode, model, transport)
    changes = {"keys": operator_keys, "listen": _listening(addresses[0])}
    return Bundles(operator.model_copy(update=changes), entities, households)


def require_planner(scenario: Scenario, mode: str) -> None:
    """Refuses one of the paper's modes for a scenario that is not the paper's problem."""
    if not MODES[mode].for_bids and (cause := scenario.beyond_the_paper(mode)):
        others = ", ".join(name for name, row in MODES.items() if row.for_bids and row.built_in)
        raise InputError(
            f"Mode {mode} needs plain batteries and flatness, so it cannot run with {cause}. "
            f"Choose from {others}."
        )


def check_mode(scenario: Scenario, mode: str, needs_nodes: bool = False) -> None:
    """Refuses a scenario that this mode cannot run."""
    settings = scenario.settings(mode)
    require_planner(scenario, mode)
    if not MODES[mode].has_nodes:
        obstacles = {
            "be deployed": needs_nodes,
            'have privacy = "sums"': scenario.file.network.masks,
            "run on the wall clock": scenario.time.on_the_wall,
        }
        if obstacle := next((text for text, is_met in obstacles.items() if is_met), None):
            raise InputError(
                f"Mode {mode} is a yardstick that takes all homes' data and their future into one "
                f"process, so it cannot {obstacle}. Use broadcast."
            )
    if settings.leases and (not (aim := aim_of(settings)).is_in_money or aim.has_grid_cost):
        raise InputError(
            f"Mode {mode} lets each home plan for its own bill, with no word from the grid but its "
            'limits. So it needs aim = "bills" and a [tariff]. For any other aim, use broadcast.'
        )
    if MODES[mode].is_rival and scenario.time.on_the_wall:
        raise InputError(
            f"Mode {mode} is a model of a utility's scheme, for comparisons. It steers no real "
            "device, so it cannot run on the wall clock. Use broadcast or lease."
        )
    check_privacy(scenario, MODES[mode])
    check_own_parts(scenario, settings, MODES[mode])
    width = row_width(settings.time.horizon, settings.connection_limits)
    most = LARGEST_FRAME * 15 // 16 // (width * np.dtype(settings.network.float_type).itemsize)
    has_places = scenario.grid.feeder and MODES[mode].holds_feeders
    for name, homes in scenario.microgrids.items():
        if has_places and len(homes) > most:
            raise InputError(
                f"To hold voltages, all places of a microgrid go in one message, which at this "
                f"horizon holds {most:,}, and {name} has {len(homes):,} homes. Split it."
            )
        if MODES[mode].sees_homes and len(homes) > most:
            raise InputError(
                f"Mode {mode} sends all batteries of a microgrid in one message, which at this "
                f"horizon holds {most:,}, and {name} has {len(homes):,}. "
                "Split it, or use broadcast."
            )


def with_rivals(scenario: Scenario, modes: Sequence[str]) -> list[str]:
    """Returns the modes, and on a network also each of a planner's that can run there."""
    wanted = set(modes)
    for mode in ON_A_NETWORK if scenario.network_path else ():
        with suppress(InputError):
            check_mode(scenario, mode)
            wanted.add(mode)
    return [mode for mode in MODES if mode in wanted]


def require_readings(scenario: Scenario) -> None:
    """Refuses homes without data in a grid that is started as a whole, with no devices."""
    if unread := [home.name for home in scenario.homes if not len(home.net_kw)]:
        raise InputError(
            f"There are no readings to replay for {some(unread)}. Homes with devices need "
            "`tieline deploy`, and then `tieline household BUNDLE --device FILE`."
        )


def household_slugs(scenario: Scenario) -> dict[str, str]:
    return {
        home.name: f"household.{slug}.{home_slug}"
        for homes, slug in zip(
            scenario.microgrids.values(), slugs(scenario.microgrids), strict=True
        )
        for home, home_slug in zip(homes, slugs(home.name for home in homes), strict=True)
    }


def operator_bundle(
    scenario: Scenario, mode: str, model: Model | None, transport: str
) -> OperatorBundle:
    settings = scenario.settings(mode)
    means = [
        np.mean([h.uncontrolled.history_kw for h in homes], axis=0)
        for homes in scenario.microgrids.values()
    ]
    flow = scenario.network_path
    return OperatorBundle(
        limits=scenario.grid.limits,
        substation=scenario.grid.substation,
        feeder=scenario.grid.feeder if MODES[mode].holds_feeders else None,
        passive=sum(home.is_passive for home in scenario.homes),
        history_kw=np.transpose(means).tolist(),
        import_prices=_mean_import_prices(scenario),
        today_unmet_kwh=_today_unmet_kwh(scenario),
        name=OPERATOR,
        slug="grid-operator",
        settings=settings,
        fingerprint=settings.fingerprint,
        listen="",
        microgrids={name: len(homes) for name, homes in scenario.microgrids.items()},
        lines=scenario.grid.lines,
        about={
            "mode": scenario.own.name or MODES[mode].name,
            "version": __version__,
            "scenario": title(scenario),
            "fingerprint": settings.fingerprint,
            "transport": transport,
            "history_steps": len(means[0]),
            "model": model.description.model_dump(mode="json") if model else None,
            "powerflow_network": flow and str(flow),
            **({"feeder_limits": scenario.file.limits.of_feeder._asdict()} if flow else {}),
            **({} if scenario.phases_seed is None else {"phases_seed": scenario.phases_seed}),
            **parts_of(settings, model),
            **({"method": _method(scenario, settings)} if scenario.own.name else {}),
            **({"has_cars": True} if scenario.file.cars or scenario.file.made_up.cars else {}),
            **({"stands_beside": beside} if (beside := scenario.own.stands_beside) else {}),
        },
    )


def _mean_import_prices(scenario: Scenario) -> tuple[float, ...]:
    tariffs = [home.tariff for home in scenario.homes if home.tariff]
    if not tariffs or scenario.time.is_live:
        return ()
    total = sum(tariff.imports[tariff.day :][: scenario.time.end] for tariff in tariffs)
    return tuple(np.round(np.divide(total, len(tariffs)), 6).tolist())


def _today_unmet_kwh(scenario: Scenario) -> dict[int, float]:
    found: dict[int, float] = defaultdict(float)
    for home in (home for home in scenario.homes if Car.name in home.assets):
        for step, kwh in enumerate(home.today.unmet_kwh):
            found[step] += kwh
    return {step: kwh for step, kwh in found.items() if kwh}


def _method(scenario: Scenario, settings: Settings) -> dict[str, Any]:
    """Says which code ran: the mode that a method builds on, its classes, and their modules."""
    own_mode = "surrogate" if MODES[settings.mode].surrogate else "coordinator"
    parts = {
        own_mode: settings.own_method,
        "policy": settings.own_policy,
        "aim": settings.own_aim,
        "forecaster": settings.own_forecaster,
        "encoding": settings.own_encoding,
    }
    return {
        "mode": MODES[settings.mode].name,
        **{part: name for part, name in parts.items() if name},
        "changes": {key: str(value) for key, value in scenario.own.changes.items()},
        "sha256": settings.own_sources,
    }


def parts_of(settings: Settings, model: Model | None) -> dict[str, str]:
    """Names what a run uses beyond its fingerprint, so that it is not resumed with another."""
    parts = {}
    if settings.own_method:
        parts["custom"] = settings.own_method
    if model:
        numbers = (each[name].tobytes() for each in model.arrays for name in sorted(each))
        parts["model_digest"] = sha256(b"".join(numbers)).hexdigest()[:16]
    return parts


def _child_keys(parent: Keys | None, name: str) -> Keys | None:
    """Makes a child's key pair, and puts it on the parent's list."""
    if parent is None:
        return None
    keys = Keys.new().model_copy(update={"parent": parent.public})
    parent.members[name] = keys.public
    return keys


def _listening(address: str) -> str:
    """Returns where to listen: on all interfaces, as a public address is often none of them."""
    if not address:
        return address
    host, port = split_address(address)
    return (
        address if is_loopback(host) else f"{'[::]' if host.startswith('[') else '0.0.0.0'}:{port}"
    )
