"""Over-relaxed ADMM: each round goes further than the plans did, and so fewer rounds are needed.

Each home relaxes its own plan, and the central entity keeps the mean of that.
"""

import numpy as np

import tieline

RELAXATION = 1.6  # 1 is plain ADMM, and it must stay below 2.


def relaxed(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return RELAXATION * new + (1 - RELAXATION) * old


class RelaxedHome(tieline.Policy):
    def begin(self) -> None:
        self.anchor = np.zeros(self.settings.time.horizon)

    def plan(self, price: np.ndarray, step_size: float, near: np.ndarray) -> np.ndarray | None:
        self.anchor = relaxed(near, self.anchor)
        return super().plan(price, step_size, self.anchor)


class RelaxedAdmm(tieline.Coordinator):
    def begin(self) -> None:
        self.anchor = self.target = self.dual = np.zeros_like(self.fleet.forecast_kw)

    async def solve(self, wanted_kw: np.ndarray) -> None:
        fleet = self.fleet
        control = fleet.settings.tuned
        for _ in range(control.max_rounds):
            price = self.anchor - self.target + self.dual
            mean_kw = await fleet.broadcast(price, fresh=not fleet.round, weighted=True)
            self.anchor = relaxed(mean_kw, self.anchor)
            point = relaxed(mean_kw, self.target) + self.dual
            before = self.target
            self.target = (wanted_kw + control.penalty * point) / (1 + control.penalty)
            self.dual = point - self.target
            residuals = mean_kw - self.target, control.penalty * (self.target - before)
            if np.abs(residuals).max() < control.tolerance_kw:
                break


over_relaxed = tieline.Method("over-relaxed", coordinator=RelaxedAdmm, policy=RelaxedHome)

if __name__ == "__main__":
    comparison = tieline.compare(modes=["admm", over_relaxed], transport="memory", steps=24)
    print(comparison.table[["mode", "closed_loop_cost", "household_messages_each"]])
