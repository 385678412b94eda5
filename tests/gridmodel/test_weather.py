import numpy as np
import pytest

from gridmodel.forecast.sun_and_heat import HEAT, SUN, WeatherForecaster

CLEAR = 5 * np.sin((np.arange(48) - 12) * np.pi / 24).clip(min=0)


def taught(climate, readings):
    forecaster = WeatherForecaster(1800, climate)
    for step, value in enumerate(readings):
        forecaster.learn(step, value)
    return forecaster.forecast(len(readings), 48)


def test_a_dull_morning_lowers_the_afternoon_more_than_tomorrow():
    ahead = taught(SUN, [*np.tile(CLEAR, 7), *0.2 * CLEAR[:22]])
    assert ahead[3] < 0.5 * CLEAR[25]
    assert 0.7 * CLEAR[20] < ahead[46] < CLEAR[20]


def test_a_bright_morning_promises_no_more_than_a_clear_day_gives():
    days = [CLEAR * share for share in (0.2, 1, 0.2, 0.2, 0.2, 0.2)]
    ahead = taught(SUN, [*np.concatenate(days), *1.5 * CLEAR[:18]])
    assert 0.8 * CLEAR[24] < ahead[6] <= CLEAR[24]


def test_a_cold_day_raises_the_next_days_heat():
    ahead = taught(HEAT, [1.0] * 48 * 7 + [2.0] * 48)[10:]
    assert 1.5 < ahead.min() <= ahead.max() < 2


@pytest.mark.parametrize("readings", [[], [0.7]])
def test_with_no_past_it_expects_the_last_reading(readings):
    assert taught(HEAT, readings) == pytest.approx(sum(readings))
