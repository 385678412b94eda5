"""Turns the operator's one order for a microgrid into the order that each of its homes gets."""

from collections.abc import Iterable, Mapping

import numpy as np

from central_entity.members import Members, Offers, Requests
from central_entity.places import Places
from central_entity.turns import shared_out, splits_a_pause
from gridmodel.ladder import RUNGS
from protocol.messages import Order


def by_place(
    order: Order, names: Iterable[str], members: Members, places: Places | None
) -> Requests:
    """Gives each home its own setpoint, or its part of any shares and its place's prices."""
    names = list(names)
    if order.setpoints is not None:
        powers = dict(zip(members.names, order.setpoints, strict=False))
        for_all = order.for_homes()
        return [(for_all._replace(setpoint=powers[n]), [n]) for n in names if n in powers]
    for share in ("import_share", "export_share"):
        if (total_kw := getattr(order, share)) is not None:
            order = order._replace(**{share: total_kw / max(len(members.names), 1)})
    return list(places.orders(order, names)) if places else [(order.for_homes(), names)]


def in_turns(requests: Requests, members: Members, bids: Offers) -> Requests:
    """Gives members levels of their own, so that no more chargers pause than must."""
    divided = []
    for order, names in requests:
        if not splits_a_pause(order.level):
            divided.append((order, names))
            continue
        level_of = _levels(order.level, set(names), members, bids)
        by_level: dict[float, list[str]] = {}
        for name in names:
            by_level.setdefault(level_of.get(name, order.level), []).append(name)
        divided += [(order._replace(level=level), own) for level, own in by_level.items()]
    return divided


def by_last_round(requests: Requests, last_asked: Mapping[str, int]) -> Requests:
    """Has each home apply the last round in which it was asked."""
    return [
        (order._replace(apply=last_asked.get(name, order.apply)), [name])
        for order, names in requests
        for name in names
    ]


def _levels(level: float, asked: set[str], members: Members, bids: Offers) -> dict[str, float]:
    ladders = {
        member: bid.rungs[-RUNGS:]
        for member, bid in bids.items()
        if bid.rungs is not None and asked.issuperset(members.names_of(member))
    }
    levels = shared_out(level, np.reshape(list(ladders.values()), (-1, RUNGS)))
    return {
        name: own
        for member, own in zip(ladders, levels.tolist(), strict=True)
        for name in members.names_of(member)
    }
