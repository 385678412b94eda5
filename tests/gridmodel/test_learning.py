import numpy as np
import pytest

from gridmodel.forecast.series import Habits, ReplayedForecast
from gridmodel.forecast.spread import SpreadForecaster
from gridmodel.settings import Control, Settings
from gridmodel.trace import Trace

LEARNING = Settings(mode="none", scenario="", time={}, control={"forecast": "adaptive"})


@pytest.mark.parametrize(
    ("minutes", "days", "start", "glitch_kw", "is_at_once"),
    [
        (30, 21, "2024-05-20", 0, True),
        (15, 1, "2024-05-20", 0, True),
        (120, 2, "2024-05-20", 0, True),
        (30, 2.5, "2024-05-20", 0, False),
        (30, 21, "2024-04-10", 0, False),
        (30, 21, "2024-05-20", 6553, False),
        (1, 1, "2024-05-20", 0, False),
    ],
)
def test_a_history_learned_at_once_equals_one_learned_step_by_step(
    minutes, days, start, glitch_kw, is_at_once
):
    time = {"start": f"{start}T00:00+02:00", "step_minutes": minutes}
    settings = Settings(mode="none", scenario="", time=time, timezone="Europe/Berlin")
    steps = int(days * 1440 / minutes)
    history_kw = np.random.default_rng(minutes).normal(0, 1, steps).cumsum() % 7
    history_kw[steps // 2] += glitch_kw
    assert Habits(settings).learn_at_once(history_kw) == is_at_once
    quick = Habits(settings)
    slow = Habits(settings)
    learning = settings.model_copy(update={"control": Control(forecast="adaptive")})
    ReplayedForecast(Trace(np.zeros(1), 0, history_kw), learning, quick).ahead(0)
    for step, kw in enumerate(history_kw, start=-steps):
        slow.learn(step, kw)
    for step, kw in enumerate([1.0, 40.0, 3.0]):
        assert quick.forecast(step, 12) == pytest.approx(slow.forecast(step, 12), rel=1e-10)
        quick.learn(step, kw)
        slow.learn(step, kw)


def forecast_after(history_kw, learner):
    return ReplayedForecast(Trace(np.ones(9), 0, history_kw), LEARNING, learner).ahead(3)


def test_a_spread_learned_at_once_equals_one_learned_step_by_step():
    history_kw = np.random.default_rng(0).uniform(0, 3, 5 * 48)
    assert SpreadForecaster(1800).learn_at_once(history_kw)
    slow = SpreadForecaster(1800)
    for step, kw in enumerate([*history_kw, 1.0, 1.0, 1.0], start=-len(history_kw)):
        slow.learn(step, kw)
    quick_kw = forecast_after(history_kw, SpreadForecaster(1800))
    assert quick_kw == pytest.approx(slow.forecast(3, len(quick_kw)), rel=1e-12)


@pytest.mark.parametrize("place", [0, 1, 50])
def test_a_false_reading_is_not_learned_wherever_it_stands_in_the_history(place):
    history_kw = np.ones(5 * 48)
    history_kw[place] = 6553.0
    habits = Habits(LEARNING)
    assert forecast_after(history_kw, habits) == pytest.approx(1.0)
    assert forecast_after(history_kw, SpreadForecaster(1800)) == pytest.approx(0.0)


def test_a_copy_of_the_settings_forgets_what_followed_from_the_original():
    assert LEARNING.time.seconds == 1800
    assert LEARNING.time.model_copy(update={"step_minutes": 15}).seconds == 900
