"""Builds a central entity from its bundle, and runs one in a process of its own."""

import asyncio
from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

from central_entity.coordinators.interface import Coordinator
from central_entity.coordinators.observed import Observed, Observer
from central_entity.delegating import Delegating
from central_entity.entity import CentralEntity, Street
from central_entity.fleet import Fleet
from central_entity.leases.register import Register
from central_entity.leases.street import LeasedStreet
from central_entity.masked_members import MaskedMembers
from central_entity.members import Members
from central_entity.passive import PassiveMeter, Unheard
from central_entity.places import Places
from central_entity.steered import SteeredStreet
from central_entity.tracking import Steering, Tracking
from central_entity.transformer import TransformerMeter
from node_io.files import LineFile, Opener
from protocol.encodings.codecs import Codecs
from protocol.hub import Hub
from protocol.messages import VERSION, Hello
from protocol.session import Session
from protocol.transports.dealer import Dialer, TcpUplink
from protocol.transports.interface import Port
from protocol.transports.keys import require_privacy
from protocol.transports.router import TcpPort
from surrogates.interface import Envelope, Surrogate
from surrogates.model_file import read_model
from tieline.launch.bundles.formats import EntityBundle
from tieline.launch.nodes.open_files import allow_connections
from tieline.logs import node_log
from tieline.modes import ADMM, mode_named
from user_input.errors import InputError
from user_input.own_code import named

_LARGEST_TRANSFORMER_KW = 5000.0


class EntityNode(NamedTuple):
    """A central entity, and its side of the link to the operator."""

    entity: CentralEntity
    session: Session


def build_entity(
    bundle: EntityBundle,
    port: Port,
    register: Register | None = None,
    observer: Observer | None = None,
    meter: Unheard | None = None,
) -> EntityNode:
    """Builds the node, with a `register` under leases. An `observer` is shown each of its solves.

    A `meter` at the transformer takes the place of the passive homes that would be replayed.
    """
    settings = bundle.settings
    codecs = Codecs(settings, with_operator=True)
    hello = Hello(VERSION, bundle.name, bundle.fingerprint)
    log = node_log(bundle.role, bundle.name)
    session = Session(codecs, lambda: hello, "the grid operator", settings.network, log)

    def steering(fleet: Fleet) -> Steering:
        if settings.control.bids and settings.own_method:
            return Delegating(_coordinator_maker(bundle)(fleet))
        if settings.control.bids:
            from central_entity.pricing import Pricing  # It loads SciPy.

            return Pricing(fleet)
        coordinator = _coordinator_maker(bundle)(fleet)
        return Tracking(Observed(coordinator, observer) if observer else coordinator)

    def street(hub: Hub) -> Street:
        passive = meter or (PassiveMeter(bundle.passive, settings) if bundle.passive else None)
        if register and bundle.rows:
            places = bundle.places or [0] * len(bundle.households)
            place_of = dict(zip(bundle.households, places, strict=True))
            return LeasedStreet(hub, settings, register, bundle.rows, place_of, passive)
        groups = bundle.mask_groups
        members = MaskedMembers(hub, settings, groups) if groups else Members(hub, settings)
        fleet = Fleet(members, settings, passive, _places(bundle))
        return SteeredStreet(fleet, steering(fleet))

    entity = CentralEntity(bundle.name, bundle.households, settings, port, session, street)
    return EntityNode(entity, session)


@contextmanager
def opened_register(
    bundle: EntityBundle, out: Path, opener: Opener = LineFile
) -> Iterator[Register | None]:
    """Opens the file of a central entity's leases in a folder, if its mode has any."""
    if not bundle.settings.leases:
        yield None
        return
    path = out / f"{bundle.slug}.leases"
    with closing(Register(path, bundle.households, bundle.settings, opener)) as register:
        yield register


def _places(bundle: EntityBundle) -> Places | None:
    passive = list(bundle.passive.by_place if bundle.passive else ())
    if not (bundle.places or passive):
        return None
    place_of = zip(bundle.households, bundle.places, strict=True)
    return Places(dict(place_of), 1 + max([*bundle.places, *passive]))


def run_entity(
    bundle: EntityBundle, out: Path, insecure: bool = False, device: Path | None = None
) -> None:
    for address in (bundle.listen, bundle.connect):
        require_privacy(address, bundle.keys, insecure)
    allow_connections(len(bundle.households))

    if bundle.needs_meter and not device:
        raise InputError(
            f"The passive homes of {bundle.name} have no readings to replay. Add --device FILE, "
            "with the [grid_power] of the transformer's meter."
        )

    async def serve(register: Register | None, meter: Unheard | None) -> None:
        log = node_log(bundle.role, bundle.name)
        with closing(TcpPort(bundle.listen, bundle.keys, log)) as port:
            entity, session = build_entity(bundle, port, register, meter=meter)
            with closing(TcpUplink(Dialer(bundle.connect, bundle.keys, session))) as uplink:
                await entity.serve(uplink)

    with (
        opened_register(bundle, out) as register,
        _transformer_meter(bundle, device) if device else nullcontext() as meter,
    ):
        asyncio.run(serve(register, meter))


@contextmanager
def _transformer_meter(bundle: EntityBundle, path: Path) -> Iterator[TransformerMeter]:
    from agents.devices.connecting import Devices
    from agents.devices.file.device_file import read_device_file

    settings = bundle.settings
    file = read_device_file(path)
    if file.setpoint or file.beyond_a_battery:
        raise InputError(f"{path}: a central entity commands nothing. Keep only [grid_power].")
    if not (settings.time.on_the_wall and settings.control.learns):
        raise InputError(
            'A meter needs clock = "wall" in [time], and forecast = "adaptive" in [control]. '
            "Set them, and deploy again."
        )
    if bundle.places:
        raise InputError(
            "The transformer's meter does not show where on the feeder the load is, so it cannot "
            "serve to hold voltages and cables. Leave those out of [limits], and deploy again."
        )
    log = node_log(bundle.role, bundle.name)
    devices = Devices(file, settings.time.seconds, watch_only=True, log=log)
    gauge = devices.meter(_LARGEST_TRANSFORMER_KW)
    with closing(devices):
        devices.start()
        with closing(devices.clock.repeat(devices.keep_alive, 0.2)):
            homes = bundle.passive.homes if bundle.passive else 0
            yield TransformerMeter(gauge.mean, homes, settings, log)


def _coordinator_maker(bundle: EntityBundle) -> Callable[[Fleet], Coordinator]:
    settings = bundle.settings
    mode = mode_named(settings.mode)
    if mode.surrogate and not settings.surrogate.replaces(bundle.name):
        mode = ADMM
    if (mode.learned and not bundle.model) or not (mode.built_in or settings.own_method):
        raise InputError(
            f"Central entity {bundle.name} lacks a part of mode {mode.name}. Deploy again."
        )
    own = None if mode.built_in else named(settings.own_method or "")
    kind: Callable[..., Coordinator] = (
        own if own and mode.coordinator is None else mode.coordinator_class()
    )
    if mode.surrogate is None:
        return kind
    surrogate: Surrogate = own() if own else Envelope()
    if mode.learned and bundle.model:
        surrogate = read_model(b64decode(bundle.model), "The bundle's model").surrogate()
    return partial(kind, surrogate=surrogate, log=node_log(bundle.role, bundle.name))
