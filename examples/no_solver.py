"""A household policy of one's own: a rule for a device that is too small for a solver."""

import numpy as np

import tieline


class StepByStep(tieline.Policy):
    """Does in each step what it can of its wish, and saves nothing for later."""

    def plan(self, price: np.ndarray, step_size: float, near: np.ndarray) -> np.ndarray:
        battery = self.assets[0]
        now = self.ahead.first
        stored_kwh = self.states[0]
        powers = []
        for wish_kw in near - step_size * price:
            record = battery.step(stored_kwh, [wish_kw], now)
            stored_kwh = battery.state_after(record, now.hours)
            powers.append(battery.power_of(record))
        return np.array([powers])


no_solver = tieline.Method("no-solver", mode="broadcast", policy=StepByStep)

if __name__ == "__main__":
    comparison = tieline.compare(modes=["broadcast", no_solver], transport="memory")
    print(comparison.table[["mode", "closed_loop_cost", "household_messages_each"]])
