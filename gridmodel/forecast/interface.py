"""What a forecaster of one series can do."""

from typing import Protocol

from gridmodel.arrays import Floats


class Forecaster(Protocol):
    """Forecasts a series, such as a home's net consumption."""

    def learn(self, step: int, value: float) -> None:
        """Takes in the value of a step that is over. Steps come in order, but may have gaps."""

    def forecast(self, step: int, horizon: int) -> Floats:
        """Returns the values that it expects from `step` on."""
