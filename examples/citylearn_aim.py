"""The aim of the CityLearn Challenge 2022, at two messages a step.

The challenge weighs four things against homes with no battery: the street's netted cost, each
home's import, the street's ramping, and its monthly peaks. The weights below put them in money.
They were tuned on the five homes of the challenge's phase 1. Run it on any street with a tariff:

    tieline run SCENARIO --mode citylearn_aim:method --out DIR
"""

import numpy as np

import tieline

IMPORT = 0.4  # For a kWh that a home imports. It stands for the carbon.
OWN_RAMP = 0.1  # For the square of the change in a home's demand, from one hour to the next.
RAMP = 0.3  # For a kW of such a change in the street's mean.
EXPORT = 0.1  # What the street loses with a kWh that it exports.
PEAK = 0.1  # For the square of its mean import.


class Challenge(tieline.Bills):
    may_curtail = False

    def add_own_cost(self, program: tieline.Program, power: np.ndarray, ahead: tieline.Ahead):
        """A home's export is worth the price of import, since a neighbour takes it.

        The street's price is one step old. So a home smooths what it has learned since by itself.
        """
        prices = ahead.prices.imports
        netted = ahead.prices._replace(imports=prices + IMPORT, exports=prices)
        super().add_own_cost(program, power, ahead._replace(prices=netted))
        last_kw = ahead.net_kw[0] if ahead.last_kw is None else ahead.last_kw
        ramps = program.variables(np.full(len(power), -np.inf), np.inf, curvature=2 * OWN_RAMP)
        rows = program.equal(-np.diff(ahead.net_kw, prepend=last_kw), (power, 1.0), (ramps, -1.0))
        program.extend_equal(rows[1:], power[:-1], -1.0)

    def reference(self, past: np.ndarray, ahead: np.ndarray, horizon: int) -> np.ndarray:
        return np.zeros(len(ahead))

    def add_grid_cost(self, program: tieline.Program, demand: np.ndarray) -> None:
        add_above_zero(program, EXPORT, 0.3, (demand, -1.0))
        for sign in (-1.0, 1.0):
            add_above_zero(program, RAMP, 0.1, (demand[1:], sign), (demand[:-1], -sign))
        imported = program.variables(np.zeros(len(demand)), np.inf, curvature=2 * PEAK)
        program.at_most(np.zeros(len(demand)), (demand, 1.0), (imported, -1.0))


def add_above_zero(program: tieline.Program, price: float, doubt_kw: float, *terms: tuple) -> None:
    """Adds what a sum is expected to cost above zero, if it may be off by the doubt."""
    edge_kw = np.full(len(terms[0][0]), -doubt_kw)
    unsure = program.variables(0.0, -2 * edge_kw, curvature=price / (2 * doubt_kw))
    program.at_most_softly(edge_kw, price, *terms, (unsure, -1.0))


method = tieline.Method("citylearn", mode="broadcast", aim=Challenge)
