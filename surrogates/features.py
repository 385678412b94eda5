"""What a learned surrogate is shown, and what its output is added to."""

import numpy as np

from gridmodel.arrays import Floats
from surrogates.interface import Situation


def features(choice: str, situation: Situation, wanted_kw: Floats) -> tuple[Floats, Floats]:
    """Returns a surrogate's inputs and a base power. It learns ADMM's answer less that base."""
    forecast = situation.forecast_kw
    fleet = situation.fleet
    if choice == "paper":  # χ = (w̄, x, ζ), and the output is z̄.
        return np.concatenate([forecast, situation.stored_kwh, forecast + wanted_kw]), -forecast
    if choice == "mean":
        return np.append(wanted_kw, situation.stored_kwh.mean()), np.zeros(len(forecast))
    # Once the fleet is at its limits, asking for more changes little. So the gap is squashed.
    guess = fleet.nearest(wanted_kw)
    swing = fleet.max_charge_kw + fleet.max_discharge_kw or 1.0
    gap = np.tanh((wanted_kw - guess) / (0.1 * swing))
    return np.concatenate([guess, gap, fleet.least_kwh[[0, -1]], fleet.most_kwh[[0, -1]]]), guess


def feature_count(choice: str, horizon: int, households: int) -> int:
    return {"paper": 2 * horizon + households, "mean": horizon + 1}.get(choice, 2 * horizon + 4)
