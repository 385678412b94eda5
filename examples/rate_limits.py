"""A surrogate of one's own: it knows the fleet's rates, and nothing of its charge."""

import numpy as np

import tieline


class RateLimits:
    def predict(self, situation: tieline.Situation, wanted_kw: np.ndarray) -> np.ndarray:
        fleet = situation.fleet
        return np.clip(wanted_kw, -fleet.max_discharge_kw, fleet.max_charge_kw)


rate_limits = tieline.Method("rate-limits", surrogate=RateLimits)

if __name__ == "__main__":
    modes = ["admm", "envelope", rate_limits]
    comparison = tieline.compare(modes=modes, transport="memory", steps=24)
    print(comparison.table[["mode", "closed_loop_cost", "household_messages_each"]])
