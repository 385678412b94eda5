"""The cables and voltages that control is to keep within limits, and where the homes stand."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats, Series
from gridmodel.network.circuit import Circuit
from user_input.schema import Table


class VoltageAndCableLimits(NamedTuple):
    """The band of the low voltage, and the highest loading of a cable. None is no limit."""

    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    cable_percent: float | None = None


class Background(Table):
    """The power that no home's meter has: all reactive power, and that of all other connections.

    It is a sum of terms. Each is a column of `shapes`, which has a row for each step, times so many
    kW and kvar at a `node`, which is a point of the circuit.
    """

    shapes: tuple[Series, ...]
    shape: tuple[int, ...]
    node: tuple[int, ...]
    kw: Series
    kvar: Series

    def at(self, steps: range | list[int], points: int) -> tuple[Floats, Floats]:
        """Returns the kW and the kvar at each of so many points, with a row for each step."""
        shape, node = self._indices
        kw, kvar = np.zeros((2, len(steps), points))
        for row, step in enumerate(steps):
            values = self.shapes[step][shape]
            kw[row] = np.bincount(node, values * self.kw, points)
            kvar[row] = np.bincount(node, values * self.kvar, points)
        return kw, kvar

    @cached_property
    def _indices(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.shape, dtype=np.int64), np.array(self.node, dtype=np.int64)


class Place(NamedTuple):
    """A bus and its phases, with so many `homes` of one microgrid. They get one price and band."""

    microgrid: int
    point: int
    homes: int


class Feeder(Table):
    """All that the operator needs to keep voltages and cables within limits.

    The `places` are in the order of their microgrids. Each node has a *street*, which is the
    low-voltage grid that it is in, and a *lane*, which is the part of that behind one cable from
    the transformer. Both are −1 for a node of a higher voltage.
    """

    circuit: Circuit
    limits: VoltageAndCableLimits
    places: tuple[Place, ...]
    streets: tuple[int, ...]
    lanes: tuple[int, ...]
    background: Background
