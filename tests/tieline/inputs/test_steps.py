import numpy as np

from tieline.inputs.tables.steps import step_means


def test_a_step_has_a_mean_only_where_known_values_cover_all_of_it():
    starts, ends = np.array([0, 10, 20, 35, 40, 45]), np.array([10, 20, 30, 40, 45, 70])
    values = np.array([1.0, 3.0, 5.0, 7.0, np.nan, 9.0])
    means = step_means(starts, ends - starts, values, range(5, 75, 10))
    np.testing.assert_allclose(means, [2.0, 4.0, np.nan, np.nan, 9.0, 9.0, np.nan])


def test_values_count_as_zero_outside_their_span():
    starts, seconds, values = np.array([15, 25]), np.array([10, 10]), np.array([2.0, 4.0])
    means = step_means(starts, seconds, values, range(0, 60, 10), span=(15, 45))
    np.testing.assert_allclose(means, [0.0, 1.0, 3.0, np.nan, np.nan, 0.0])
