"""Event-triggered ADMM: a home answers a round only if its plan has changed enough."""

import numpy as np

import tieline


class Reticent(tieline.Policy):
    def speaks(self, power_kw: np.ndarray, told_kw: np.ndarray) -> bool:
        return abs(power_kw - told_kw).max() > self.settings.parameters["threshold_kw"]


event_triggered = tieline.Method(
    "event-triggered",
    policy=Reticent,
    control={"max_rounds": 10},
    parameters={"threshold_kw": 0.15},
)
plain = tieline.Method("ten-rounds", control={"max_rounds": 10})

if __name__ == "__main__":
    comparison = tieline.compare(modes=[plain, event_triggered], transport="memory", steps=24)
    print(comparison.table[["mode", "closed_loop_cost", "household_messages_each"]])
