"""Runs one central entity."""

import asyncio
from base64 import b64decode
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, TypeAlias

from central_entity.coordinators.interface import Coordinator
from central_entity.entity import CentralEntity
from central_entity.fleet import Fleet
from gridmodel.errors import InputError
from gridmodel.settings import Settings
from protocol.codec import Codec
from protocol.messages import VERSION, Hello
from protocol.session import Session
from protocol.transports.dealer import Dialer, TcpUplink
from protocol.transports.keys import require_privacy
from protocol.transports.router import TcpPort
from surrogates.interface import Envelope, Surrogate
from surrogates.model_file import Model, read_model
from tieline.launch.bundles.formats import EntityBundle
from tieline.launch.nodes.open_files import allow_connections
from tieline.logs import node_log
from tieline.modes import ADMM, mode_named

# A user's class: a surrogate, made with no argument, or a coordinator, made with its fleet.
Factory: TypeAlias = Callable[..., Any]
_Maker: TypeAlias = Callable[[Fleet], Coordinator]


def entity_session(name: str, settings: Settings) -> Session:
    codec = Codec(settings.time.horizon, settings.network.precision, with_operator=True)
    hello = Hello(VERSION, name, settings.fingerprint, None)
    log = node_log("central-entity", name)
    return Session(codec, lambda: hello, "the grid operator", settings.network, log)


def coordinator_for(
    name: str, settings: Settings, model: Model | None, custom: Factory | None
) -> _Maker:
    mode = mode_named(settings.mode)
    if mode.surrogate and not settings.surrogate.replaces(name):
        mode = ADMM
    if (mode.learned and not model) or not (mode.built_in or custom):
        raise InputError(f"Central entity {name} lacks a part of mode {mode.name}. Deploy again.")
    kind: Factory = custom if custom and mode.coordinator is None else mode.coordinator_class()
    if mode.surrogate is None:
        return kind
    surrogate: Surrogate = Envelope()
    if mode.learned and model:
        surrogate = model.only(name).surrogate()
    elif not mode.built_in and custom:
        surrogate = custom()
    return partial(kind, surrogate=surrogate, log=node_log("central-entity", name))


def run_entity(bundle: EntityBundle, insecure: bool = False, custom: Factory | None = None) -> None:
    for address in (bundle.listen, bundle.connect):
        require_privacy(address, bundle.keys, insecure)
    allow_connections(len(bundle.households))
    model = read_model(b64decode(bundle.model), "The bundle's model") if bundle.model else None
    asyncio.run(_serve(bundle, coordinator_for(bundle.name, bundle.settings, model, custom)))


async def _serve(bundle: EntityBundle, coordinator: _Maker) -> None:
    settings = bundle.settings
    session = entity_session(bundle.name, bundle.settings)
    with (
        closing(TcpPort(bundle.listen, bundle.keys, session.log)) as port,
        closing(TcpUplink(Dialer(bundle.connect, bundle.keys, session))) as uplink,
    ):
        entity = CentralEntity(
            bundle.name, bundle.households, settings, port, session, coordinator, bundle.mask_groups
        )
        await entity.serve(uplink)
