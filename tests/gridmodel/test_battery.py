import numpy as np
import pytest

from gridmodel.aims import Flatness
from gridmodel.assets.battery import Battery
from gridmodel.assets.store_table import StoreTable
from gridmodel.assets.sums import Stores, layered
from gridmodel.network.grid import Grid, Line
from tests.support.grids import random_battery


def test_the_applied_control_keeps_every_limit_whatever_the_plan():
    random = np.random.default_rng(0)
    for _ in range(3000):
        b = random_battery(random)
        charge, discharge = b.first_control(b.initial_soc_kwh, random.normal(0, 3, 4), 0.5)
        soc = b.retention * b.initial_soc_kwh + 0.5 * (b.charge_efficiency * charge - discharge)
        assert -1e-12 <= soc <= b.capacity_kwh + 1e-12
        assert -1e-12 <= charge <= b.max_charge_kw
        assert -1e-12 <= discharge <= b.max_discharge_kw
        joint = charge * b.max_discharge_kw + discharge * b.max_charge_kw
        assert joint <= b.max_charge_kw * b.max_discharge_kw + 1e-12


def test_the_envelope_is_what_rates_and_capacity_allow():
    least, most = Battery(2, 1, 0.5, 1, 0.8, 1).envelope(0.6, 4, 0.5)
    assert least == pytest.approx([-0.25, -0.5, -0.6, -0.6])
    assert most == pytest.approx([0.4, 0.8, 1.2, 1.4])


def test_the_reference_is_a_moving_mean_that_starts_with_the_run():
    assert Flatness().reference(np.zeros(0), np.array([3.0, 6, 9]), 3) == pytest.approx([3, 4.5, 6])
    assert Flatness().reference(np.array([99, 1.0, 2]), np.array([3.0, 7, 8]), 3) == pytest.approx(
        [2, 4, 6]
    )


@pytest.mark.parametrize(
    ("losses", "total", "arrives"),
    [("paper", 10, 8), ("paper", -10, -8), ("physical", 10, 12.5), ("physical", -10, -8)],
)
def test_each_loss_model_scales_what_moves(losses, total, arrives):
    grid, shares = Grid(2, (Line(0, 1, 0.8),), losses), np.array([1.0, 0])
    assert grid.after_exchange(np.array([total, 0.0]), shares) == pytest.approx([0, arrives])


def test_the_layers_of_a_sum_add_up_to_it_and_tell_an_empty_battery_from_a_full_one():
    table = StoreTable([Battery(2.0, 1.0, 1.0, 0.99, 0.9, 0.95)] * 2, 6, 0.5, False)
    empty, full = table.rows([0.0, 2.0], np.zeros((2, 6)))
    layers = layered((empty + full)[None], 2, 6, 0.5)
    np.testing.assert_allclose(layers.sum(axis=0), empty + full, atol=1e-12)
    np.testing.assert_allclose(Stores.of(layers, 6).least, [full[6:12], empty[6:12]], atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_forms_of_the_limits_agree_with_the_plain_one(seed):
    random = np.random.default_rng(seed)
    capacity, up, down = random.uniform(0.5, 3, 3)
    soc, reserve = random.uniform(0, capacity, 2)
    fractions = random.uniform(0.8, 1, 3)
    battery = Battery(capacity, up, down, *fractions, min_soc_kwh=reserve, one_way=seed % 2 == 1)
    lower, upper, slope, most_lower = battery.moving_limits(5)
    quick = np.minimum(lower - soc * slope, most_lower), upper - soc * slope
    np.testing.assert_allclose(quick, battery.limits(battery.leeway(soc, np.zeros(5), 0.5)))
    row = StoreTable([battery], 5, 0.5, False).rows([soc], np.zeros((1, 5)))[0]
    np.testing.assert_allclose(row[6:].reshape(2, 5), battery.envelope(soc, 5, 0.5))
