"""A coordinator of one's own: dual ascent, which moves one price until the fleet meets it."""

import numpy as np

import tieline

SOFTNESS = 0.05  # What a battery's effort costs, against missing the reference.


class DualAscent(tieline.Coordinator):
    def begin(self) -> None:
        self.price = np.zeros_like(self.fleet.forecast_kw)

    async def solve(self, wanted_kw: np.ndarray) -> None:
        for _ in range(30):
            power_kw = await self.fleet.broadcast(self.price, fresh=True, weighted=True)
            slope = power_kw - wanted_kw - SOFTNESS * self.price
            if abs(slope).max() < 0.005:
                break
            self.price = self.price + 1.5 * slope


dual_ascent = tieline.Method("dual-ascent", coordinator=DualAscent)

if __name__ == "__main__":
    comparison = tieline.compare(modes=["admm", dual_ascent], transport="memory", steps=24)
    print(comparison.table[["mode", "closed_loop_cost", "household_messages_each"]])
