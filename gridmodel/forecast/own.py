"""Puts a user's forecaster in the place of a built-in one."""

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.interface import Forecaster
from gridmodel.settings import Settings
from user_input.errors import RunError
from user_input.own_code import LARGEST_KW, made


def own_or(built_in: Forecaster, settings: Settings) -> Forecaster:
    """Returns a new forecaster of the user's if the run has one, and else the built-in one."""
    return _Checked(settings.own_forecaster, settings) if settings.own_forecaster else built_in


class _Checked:
    """A user's forecaster. A forecast that no message could carry ends the run, with the cause."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._name = name
        self._forecaster: Forecaster = made(name, settings)

    def learn(self, step: int, value: float) -> None:
        self._forecaster.learn(step, value)

    def forecast(self, step: int, horizon: int) -> Floats:
        values = np.array(self._forecaster.forecast(step, horizon), dtype=float)
        if values.shape != (horizon,) or not (abs(values) <= LARGEST_KW).all():
            raise RunError(
                f"The forecaster {self._name} did not return {horizon} finite numbers of a "
                f"home's size for step {step}, but {np.array2string(values, threshold=6)}."
            )
        return values
