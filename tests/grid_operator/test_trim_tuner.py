import numpy as np
import pytest

from tests.support.grids import metered
from tieline import run


@pytest.mark.slow
def test_a_fleet_that_cannot_meet_every_surprise_is_kept_from_drifting(tmp_path, monkeypatch):
    """A kettle is beyond a battery's rate, and its absence is not. So the fleet would drift up."""
    kettles = np.random.default_rng(0).random((12, 330)) < 0.15
    sky = np.random.default_rng(1).normal(0, 0.3, 330)
    scenario = metered(
        tmp_path,
        0.3 + 3.0 * kettles + sky,
        time={"start": "2024-05-24", "steps": 120},
        batteries={"capacity_kwh": 50, "max_charge_kw": 0.6, "max_discharge_kw": 0.6},
        control={"forecast": "adaptive", "present": "own-meter"},
    )

    def bias_kw():
        results = run(scenario, "broadcast", transport="memory")
        return abs((results.microgrids["demand_kw"] - 12 * results.steps["reference_kw"]).mean())

    corrected = bias_kw()
    monkeypatch.setattr("grid_operator.forecast.trim_tuner._DRIFT_RATE", 0.0)
    assert corrected < 0.7 * bias_kw()
