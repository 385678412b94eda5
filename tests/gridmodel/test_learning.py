import numpy as np
import pytest

from gridmodel.forecast.series import Habits, ReplayedForecast
from gridmodel.settings import Control, Settings
from gridmodel.trace import Trace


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
