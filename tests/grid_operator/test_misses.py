import numpy as np
import pytest

from grid_operator.congestion.misses import Misses
from grid_operator.records.journal import Decision, Measurement


def margins_after(misses_kw, slack=0.0):
    """Ten homes plan 10 kW at their import limit, and miss that by so much in each step."""
    misses = Misses(np.array([10.0]))
    for step, miss_kw in enumerate(misses_kw):
        planned = {"planned_kw": [1.0], "slack": [[1.0, slack]]}
        misses.enter(
            Decision(step, [], [{"apply": 1}], 0.0, [], False, 0, 0.0, 0.0, 0.0, **planned)
        )
        misses.enter(Measurement(step, [10], [10.0], [miss_kw], [0.0]))
    return misses.margins[:, 0]


def test_the_margin_becomes_two_deviations_of_the_misses_at_that_limit():
    first = margins_after([])
    below, above = margins_after(np.random.default_rng(0).normal(0, 4, 300))
    assert above == pytest.approx(8, rel=0.25)
    assert below == first[0]


def test_steps_far_from_the_limit_teach_nothing_and_a_false_reading_little():
    assert margins_after([9.0] * 50, slack=0.5).tolist() == margins_after([]).tolist()
    assert margins_after([1, -1] * 50 + [6553.5])[1] < 1.5 * margins_after([1, -1] * 50)[1]
