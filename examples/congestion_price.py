"""Dual ascent under bills: a price rises wherever the homes' plans pass the street's limit."""

import numpy as np

import tieline


class CongestionPrice(tieline.Coordinator):
    price = np.zeros(1)

    def begin(self) -> None:
        later = self.price[1:] if self.fleet.plans_carried_over else []
        self.price = np.pad(later, (0, len(self.fleet.power_kw) - len(later)))

    async def solve(self, wanted_kw: np.ndarray) -> np.ndarray:
        fleet = self.fleet
        parameters = fleet.settings.parameters
        for _ in range(int(parameters["rounds"])):
            excess_kw = fleet.power_kw - fleet.room_kw[1]
            self.price = (self.price + parameters["step"] * excess_kw).clip(min=0)
            if excess_kw.max() < 0.01:
                break
            await fleet.broadcast(self.price, weighted=True)
        return self.price


congestion_price = tieline.Method(
    "congestion-price", coordinator=CongestionPrice, parameters={"rounds": 3, "step": 1.0}
)

if __name__ == "__main__":
    street = tieline.load_scenario(
        time={"start": "2025-01-13T12:00", "steps": 48, "horizon": 36},
        made_up={"home_kwh": 3500, "cars": 0.8, "batteries": 0.5},
        batteries={"capacity_kwh": 0, "spread": 0},
        tariff={"import": {"00:00": 0.2, "06:00": 0.32}, "export": 0.08},
        control={"aim": "bills", "forecast": "adaptive", "present": "measured"},
        microgrid=[{"name": "street", "households": 12, "import_limit_kw": 20}],
        line=[],
    )
    comparison = tieline.compare(street, ["selfish", "admm", congestion_price], transport="memory")
    print(comparison.table[["mode", "bill", "overload_kwh", "household_messages_each"]])
