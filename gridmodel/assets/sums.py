"""Batteries as rows of a table, written so that the sum of rows stands for their group.

A row has the two rates; the retention, the two efficiencies and `one_way`, each times the rates
that it acts on; and the leeway. Its last two parts are left out if no home has connection limits.
"""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.assets.storage import accumulation

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

RATINGS = 6
# Many controls (c, d) give the same power. This weight on c² + d² picks the one of least
# throughput and makes the problem strictly convex. It moves the answer by about as much.
THROUGHPUT_WEIGHT = 1e-6
_TWIN_TOLERANCE = 0.005  # In parts of the swing, and for energy in hours of it.


def row_width(horizon: int, with_power_range: bool) -> int:
    return RATINGS + (4 if with_power_range else 2) * horizon


def swings(rows: Floats) -> Floats:
    """Returns the sum of the two rates of each row."""
    total: Floats = rows[..., :2].sum(axis=-1)
    return total


def _usable(rows: Floats) -> Floats:
    kept: Floats = rows[swings(rows) != 0]
    return kept


def grouped(rows: Floats, most: int) -> Floats:
    """Sums the rows into at most so many groups that are alike, and so answer a price alike."""
    rows = _usable(rows)
    if len(rows) <= most:
        return rows
    sizes = swings(rows)
    shapes = rows / sizes[:, None]

    def judged(members: Flags) -> tuple[float, Flags, Flags]:
        """Returns how unlike the members are, and the half of them that is best split off."""
        weights = sizes[members]
        mean = weights @ shapes[members] / weights.sum()
        spread = weights @ np.square(shapes[members] - mean)
        column = spread.argmax()
        return float(spread.sum()), members, members & (shapes[:, column] > mean[column])

    groups = [judged(np.ones(len(rows), dtype=bool))]
    while len(groups) < most:
        groups.sort(key=lambda group: group[0])
        spread, members, half = groups[-1]
        if spread < 1e-12 * sizes.sum():
            break
        groups[-1:] = judged(half), judged(members & ~half)
    return np.array([rows[members].sum(axis=0) for _, members, _ in groups])


def twins_summed(rows: Floats) -> Floats:
    """Sums the rows that differ in hardly more than their size. They act as one battery."""
    if len(rows) < 2:
        return rows
    shapes = rows / swings(rows)[:, None]
    shapes[:, 2] **= rows.shape[1]  # A difference in retention adds up over the horizon.
    is_twin = (abs(shapes[:, None] - shapes) <= _TWIN_TOLERANCE).all(axis=2)
    firsts, groups = np.unique(is_twin.argmax(axis=1), return_inverse=True)
    sums = np.zeros((len(firsts), rows.shape[1]))
    np.add.at(sums, groups, rows)
    return sums


def layered(rows: Floats, count: int, horizon: int, hours: float) -> Floats:
    """Splits each sum of unlike batteries into `count` stores of equal rates, which add up to it.

    A sum promises too much: it lends the rate of an empty battery to the energy of a full one. But
    its leeway grows ever more slowly as its members run out, and so shows how much of its rate
    lasts for how long. What lasts longest one way is taken to do so the other way too.
    """
    rows = _usable(rows)
    if rows.shape[1] > row_width(horizon, False):  # Nothing shows whose connection binds.
        return rows
    layers = np.repeat(rows[:, None] / count, count, axis=1)
    for row, own in zip(rows, layers, strict=True):
        up, down, retained, stored_kw, *_ = row[:RATINGS]
        stored = accumulation(min(retained / (up + down), 1.0), horizon, hours)
        parts = own[:, RATINGS:].reshape(count, 2, horizon)
        for side, sign, rate in ((0, -1, down), (1, 1, stored_kw)):
            lasting = np.linalg.solve(stored, sign * count * parts[0, side])
            shares = (lasting - np.arange(count)[:, None] * rate / count).clip(0, rate / count)
            parts[:, side] = sign * shares @ stored.T
    return layers.reshape(-1, rows.shape[1])


class StoreColumns(NamedTuple):
    """A program's variables for the charge and the discharge, with a row for each store."""

    charge: Integers
    discharge: Integers


class Stores(NamedTuple):
    """A table's rows by their names.

    The ratings are columns, so that they broadcast over the horizon.
    """

    max_charge_kw: Floats
    max_discharge_kw: Floats
    retention: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    one_way: Flags
    least: Floats
    most: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, rows: Floats, horizon: int) -> Self:
        up, down, retained, stored, delivered, one_way = rows[:, :RATINGS].T[..., None].clip(min=0)
        alpha, beta, gamma = (
            np.divide(part, whole, out=np.ones_like(part), where=whole > 0).clip(1e-3, 1)
            for part, whole in ((retained, up + down), (stored, up), (delivered, down))
        )
        parts = [rows[:, at : at + horizon] for at in range(RATINGS, rows.shape[1], horizon)]
        low, high = parts[2:] or np.array([-gamma * down, up]).repeat(horizon, axis=2)
        least = parts[0].clip(max=0)
        most = parts[1].clip(min=0)
        return cls(up, down, alpha, beta, gamma, one_way[:, 0] > 0, least, most, low, high)

    def add_to(
        self,
        program: "Program",
        hours: float,
        unit: float,
        charge_curvature: Floats | float,
        discharge_curvature: Floats | float,
    ) -> StoreColumns:
        """Adds the equations of `Battery` to a program, in which powers are in so many kW."""
        beta = self.charge_efficiency
        gamma = self.discharge_efficiency
        least, most, low, high = (kw / unit for kw in (self.least, self.most, self.low, self.high))
        charge = program.variables(low.clip(min=0), high.clip(min=0), curvature=charge_curvature)
        discharge = program.variables(
            (-high).clip(min=0) / gamma, (-low).clip(min=0) / gamma, curvature=discharge_curvature
        )

        def limit_energy(which: Flags, lower: Floats | float, upper: Floats, drain: Floats) -> None:
            change = program.variables(lower, upper)
            rows = program.equal(
                np.zeros(change.shape),
                (change, -1.0),
                (charge[which], hours * beta[which]),
                (discharge[which], -hours * drain[which]),
            )
            program.extend_equal(rows[:, 1:], change[:, :-1], self.retention[which])

        limit_energy(np.ones(len(beta), dtype=bool), least, most, np.ones_like(gamma))
        limit_energy(self.one_way, -np.inf, most[self.one_way], beta * gamma)
        both = ~self.one_way & (self.max_charge_kw * self.max_discharge_kw > 0)[:, 0]
        up = self.max_charge_kw[both]
        down = self.max_discharge_kw[both]
        program.at_most(
            np.broadcast_to(up * down / (up + down) / unit, least[both].shape),
            (charge[both], down / (up + down)),
            (discharge[both], up / (up + down)),
        )
        return StoreColumns(charge, discharge)
