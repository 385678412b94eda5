"""Finds the low-voltage streets of a network, their lanes, and how far out each node lies."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridmodel.arrays import Flags, Floats, Integers
from tieline.inputs.grids.circuits import BusWiring, components
from tieline.inputs.grids.pandapower_file import numbers

LOW_VOLTAGE_KV = 1.0
_OTHER_LINKS = {"trafo3w": ("hv_bus", "mv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}


class Topology(NamedTuple):
    """The layout of the low-voltage grids that have a supply. All but `feeds` are by node.

    A *street* is one such grid, and a *lane* the part of it behind one cable from its transformer.
    `parent` is the next node towards the transformer. These are −1 where there is none.
    `feeds` says of each transformer whether it supplies a street.
    """

    street: Integers
    lane: Integers
    parent: Integers
    metres: Floats
    feeds: Flags


def topology_of(wiring: BusWiring) -> Topology:
    size = len(wiring.node_kv)
    is_low = wiring.node_kv <= LOW_VOLTAGE_KV
    lines = wiring.lines
    trafos = wiring.transformers
    steps_down = is_low[trafos.other] & ~is_low[trafos.one]
    within = trafos.is_closed & ~steps_down
    switches = wiring.switches_with_impedance
    links = [
        (lines.one[lines.is_closed], lines.other[lines.is_closed]),
        (trafos.one[within], trafos.other[within]),
        (wiring.nodes(switches["bus"]), wiring.nodes(switches["element"])),
    ]
    for table, (first, *others) in _OTHER_LINKS.items():
        rows = wiring.file.in_service(table)
        links += [
            (wiring.nodes(rows[first]), wiring.nodes(rows[end])) for end in others if len(rows)
        ]
    one, other = map(np.concatenate, zip(*links, strict=True))
    part = components(size, one, other)

    # A spare transformer may hang on a street's busbar, with nothing on its high side.
    slack = wiring.file.in_service("gen")
    slack = slack[numbers(slack, "slack", 0) > 0]
    sources = wiring.nodes(
        [*wiring.file.in_service("ext_grid").get("bus", ()), *slack.get("bus", ())]
    )
    feeds = steps_down & trafos.is_closed & np.isin(part[trafos.one], part[sources])
    crossings = [end[is_low[end] & ~is_low[start]] for start, end in ((one, other), (other, one))]
    roots = np.unique(np.concatenate([trafos.other[feeds], sources[is_low[sources]], *crossings]))

    is_inside = is_low[one] & is_low[other]
    one = one[is_inside]
    other = other[is_inside]
    lengths = 1000 * numbers(lines.rows, "length_km").to_numpy()[lines.is_closed]
    lengths = np.append(lengths, np.zeros(len(is_inside) - len(lengths)))[is_inside]
    ends, firsts = np.unique(np.sort([one, other], axis=0), axis=1, return_index=True)
    graph = sparse.csr_matrix((lengths[firsts] + 1e-6, tuple(ends)), shape=(size, size))
    metres, parent = np.full(size, np.inf), np.full(size, -1)
    if len(roots):
        metres, parent, _ = sparse.csgraph.dijkstra(
            graph, False, roots, return_predecessors=True, min_only=True
        )
    is_supplied = np.isfinite(metres)
    is_beyond = ~np.isin(one, roots) & ~np.isin(other, roots)
    return Topology(
        street=np.where(is_supplied, components(size, one, other), -1),
        lane=np.where(is_supplied, components(size, one[is_beyond], other[is_beyond]), -1),
        parent=np.maximum(parent, -1),
        metres=np.where(is_supplied, metres, np.nan),
        feeds=feeds,
    )
