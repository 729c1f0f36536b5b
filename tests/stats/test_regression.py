import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_sparse_inverse.stats.regression import Regression


def two_groups(marks, *covariates):
    design = np.column_stack([np.ones(len(marks)), *covariates, marks])
    return Regression(design, np.eye(design.shape[1])[-1:], marks)


def one_value(model, values):
    t, p = model.test(values[:, None, None], model.resampling(0.05))
    return t.item(), p.item()


def test_mean_is_scipy_s_exact_sign_flip_test():
    values = np.random.default_rng(0).normal(0.5, size=9)
    model = Regression(np.ones((9, 1)), np.ones((1, 1)), np.zeros(9, int))
    exact = stats.permutation_test((values,), np.mean, permutation_type="samples")
    expected = stats.ttest_1samp(values, 0).statistic, exact.pvalue
    assert_allclose(one_value(model, values), expected, rtol=1e-4)


@pytest.mark.parametrize("marks", [[0, 1, 1, 0, 1, 1, 0, 1, 1], [1, 0] * 4])
def test_groups_are_scipy_s_exact_test_of_welch_s_t(marks):
    marks = np.array(marks)
    values = np.random.default_rng(1).normal(marks, 1 + marks)
    sets = values[marks == 1], values[marks == 0]

    def welch(first, second, axis=0):
        return stats.ttest_ind(first, second, axis=axis, equal_var=False).statistic

    exact = stats.permutation_test(
        sets, lambda a, b, axis: np.abs(welch(a, b, axis)), alternative="greater"
    )
    expected = welch(*sets), exact.pvalue
    assert_allclose(one_value(two_groups(marks), values), expected, rtol=1e-4)


def test_t_with_a_covariate_is_that_of_the_sandwich():
    rng, marks = np.random.default_rng(2), np.arange(14) % 3 // 2
    model = two_groups(marks, covariate := rng.normal(marks))
    values, inverse = rng.normal(3 * covariate + marks), np.linalg.pinv(model.design)
    hat = model.design @ inverse
    variances = (values - hat @ values) ** 2 / (1 - np.diag(hat))
    expected = inverse[-1] @ values / np.sqrt(inverse[-1] ** 2 @ variances)
    assert one_value(model, values)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_small_group_with_more_variance_stays_near_the_rate():
    rng, marks = np.random.default_rng(3), (np.arange(48) < 16).astype(int)
    model = two_groups(marks)
    resampling, sizes = model.resampling(0.05), 1 + marks[:, None, None]
    draws = (sizes * rng.standard_normal((48, 2, 10)) for _ in range(400))
    rate = np.mean([model.test(each, resampling)[1].min() <= 0.05 for each in draws])
    assert rate < 0.09
