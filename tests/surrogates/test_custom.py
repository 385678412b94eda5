import runpy

import numpy as np
import pytest

import tieline
from examples.rate_limits import RateLimits
from tests.support.audit import assert_sound
from tests.support.grids import small
from tests.support.processes import ROOT


def run_with(answer):
    class Broken:
        def predict(self, situation, wanted_kw):
            return answer(wanted_kw)

    results = tieline.run(small(), "custom", surrogate=Broken, transport="memory")
    assert_sound(results.folder, small())
    return results


@pytest.mark.thorough
@pytest.mark.parametrize(
    "answer",
    [lambda d: d * np.nan, lambda d: d + 100, lambda d: d[:2], lambda d: None, lambda d: 1 // 0],
    ids=["not finite", "far off", "too short", "nothing", "raises"],
)
def test_nonsense_is_not_followed_and_the_results_say_so(answer):
    results = run_with(answer)
    assert results.steps["fallbacks"].tolist() == [2] * 6
    assert results.cost == pytest.approx(
        tieline.run(small(), "admm", transport="memory").cost, 0.02
    )


def test_a_plausible_but_wrong_surrogate_still_gives_feasible_controls():
    assert run_with(lambda d: -0.1 * np.sign(d)).summary["fallback_steps"] == 0


@pytest.mark.slow
def test_the_example_runs(capsys):
    path = ROOT / "examples" / "rate_limits.py"
    runs = runpy.run_path(str(path), run_name="__main__")["comparison"].runs
    assert runs["envelope"].cost < runs["rate-limits"].cost < runs["rate-limits"].idle_score
    assert "rate-limits" in capsys.readouterr().out


@pytest.mark.slow
def test_a_surrogate_from_a_module_runs_in_the_central_entities_processes():
    tcp, memory = (
        tieline.run(small(), "custom", surrogate=RateLimits, transport=t) for t in ("tcp", "memory")
    )
    assert tcp.cost == memory.cost
