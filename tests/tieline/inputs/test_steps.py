import numpy as np

from tieline.inputs.tables.steps import step_means


def test_a_step_has_a_mean_only_where_known_values_cover_all_of_it():
    starts, ends = np.array([0, 10, 20, 35, 40, 45]), np.array([10, 20, 30, 40, 45, 70])
    values = np.array([1.0, 3.0, 5.0, 7.0, np.nan, 9.0])
    means = step_means(starts, ends, values, np.array([5, 25, 40, 50, 60, 80]))
    np.testing.assert_allclose(means, [3.0, np.nan, np.nan, 9.0, np.nan])
