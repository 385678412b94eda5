"""ADMM that asks only a random part of its homes in a round, and goes on with stale plans."""

import numpy as np

import tieline


class SampledAdmm(tieline.Coordinator):
    def begin(self) -> None:
        if self.fleet.plans_carried_over:
            self.mean, self.dual = (np.append(x[1:], x[-1]) for x in (self.mean, self.dual))
        else:
            self.mean = self.dual = np.zeros_like(self.fleet.forecast_kw)

    async def solve(self, wanted_kw: np.ndarray) -> None:
        fleet = self.fleet
        control = fleet.settings.tuned
        target = self.nearest(wanted_kw)
        for _ in range(control.max_rounds):
            # A home that is never asked has no plan to act on, so the first round is for all.
            part = fleet.settings.parameters["part"] if fleet.round else 1.0
            asked = self.random.permutation(fleet.homes)[: round(part * len(fleet.homes))]
            await fleet.ask(dict.fromkeys(asked, self.mean - target + self.dual), weighted=True)
            self.mean = fleet.power_kw
            before, target = target, self.nearest(wanted_kw)
            self.dual = self.dual + part * (self.mean - target)
            residuals = self.mean - target, control.penalty * (target - before)
            if np.abs(residuals).max() < control.tolerance_kw:
                break

    def nearest(self, wanted_kw: np.ndarray) -> np.ndarray:
        penalty = self.fleet.settings.tuned.penalty
        return (wanted_kw + penalty * (self.mean + self.dual)) / (1 + penalty)


sampled = tieline.Method(
    "sampled", coordinator=SampledAdmm, control={"max_rounds": 10}, parameters={"part": 0.2}
)
plain = tieline.Method("ten-rounds", control={"max_rounds": 10})

if __name__ == "__main__":
    comparison = tieline.compare(modes=[plain, sampled], transport="memory", steps=24)
    print(comparison.table[["mode", "closed_loop_cost", "household_messages_each"]])
