"""The test of a maximum and its parts, against SciPy and plain algebra."""

from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from mne_sparse_inverse.stats.linear import Residuals, one_sample_t, welch_t
from mne_sparse_inverse.stats.maximum import MaximumTest
from mne_sparse_inverse.stats.resampling import (
    block_size,
    permutations,
    shared_drift,
    sign_flips,
    units_needed,
)
from mne_sparse_inverse.stats.tail import Tail, chance_of


def highest_t(values):
    return lambda rows: np.abs(one_sample_t(rows, values)).max(axis=1)[None, :, None]


@pytest.mark.parametrize("shift", [0, 0.8, 3])
def test_signs_give_scipy_s_exact_p_value(shift):
    values = np.random.default_rng(0).normal(shift, 1, (10, 6))
    expected = stats.permutation_test(
        [values],
        lambda x, axis: np.abs(stats.ttest_1samp(x, 0, axis=axis).statistic),
        permutation_type="samples",
    ).null_distribution.max(axis=1)
    recorded = np.abs(stats.ttest_1samp(values, 0).statistic).max()
    p_value = MaximumTest(highest_t(values), sign_flips(10, 0.999)).p_value()
    assert p_value == pytest.approx(np.mean(expected >= recorded * (1 - 1e-4)))


@pytest.mark.parametrize("count", [2, 3, 8, 12])
def test_no_p_value_is_lower_than_the_signs_allow(count):
    values = np.random.default_rng(0).normal(100, 1, (count, 3))
    test = MaximumTest(highest_t(values), sign_flips(count, 0.01))
    assert test.p_value(np.array([np.inf])) == test.p_value() == 2.0 ** (1 - count)
    assert (test.resampling.level == 0.01) == (count >= units_needed(0.01))


@given(st.integers(2, 7), st.integers(2, 7))
def test_few_labels_are_dealt_in_every_way_once(first, second):
    rows = permutations(first, second, 0.01).rows
    assert len(np.unique(rows, axis=0)) == len(rows)
    assert len(rows) == comb(first + second, first) // (1 + (first == second))
    assert rows[0, :first].all() and (rows.sum(axis=1) == first).all()


def test_kinds_of_any_scale_share_the_rate_and_keep_their_power():
    rng, resampling = np.random.default_rng(0), sign_flips(9, 0.2)

    def p_value(shift):
        first, second = (highest_t(rng.normal(s, 1, (9, 5))) for s in (shift, 0))
        return MaximumTest(
            lambda rows: np.vstack([first(rows), 1e3 * second(rows) ** 3]), resampling
        ).p_value()

    assert 0.15 < np.mean([p_value(0) <= 0.2 for _ in range(600)]) < 0.25
    assert max(p_value(5) for _ in range(20)) <= 2 / 256


def test_a_strong_effect_elsewhere_hides_a_weak_one_until_the_test_steps_down():
    values = np.random.default_rng(0).normal([50, 2], 1, (12, 2))
    test = MaximumTest(lambda rows: np.abs(rows @ values)[None], sign_flips(12, 0.01))
    weak, within = np.abs(values[:, 1:].sum(axis=0)), np.array([1])
    assert test.p_value(weak) > 0.5 and test.p_value(weak, within) < 0.002


@given(st.integers(5, 30), st.integers(1, 4), st.integers(0, 99))
def test_residuals_are_uncorrelated_and_keep_the_slope(count, n_covariates, seed):
    rng = np.random.default_rng(seed)
    covariates = np.linalg.qr(rng.standard_normal((count, n_covariates)))[0]
    regressor, values = rng.standard_normal((2, count))
    regressor -= covariates @ covariates.T @ regressor
    residuals = Residuals.of(covariates, regressor)
    mixing = residuals(np.eye(count))
    assert_allclose(mixing @ mixing.T, np.eye(count - n_covariates), atol=1e-9)
    assert_allclose(residuals(covariates), 0, atol=1e-9)
    assert residuals(regressor) @ residuals(values) == pytest.approx(regressor @ values)


def test_welch_s_t_is_scipy_s():
    values = np.random.default_rng(0).standard_normal((12, 4))
    expected = stats.ttest_ind(values[:4], values[4:], equal_var=False).statistic
    assert_allclose(welch_t((np.arange(12) < 4)[None], values)[1][0], expected)


@pytest.mark.parametrize(("correlation", "sizes"), [(0, [1]), (0.3, range(5, 9))])
def test_blocks_grow_with_the_correlation_of_neighbours(correlation, sizes):
    noise = np.random.default_rng(0).standard_normal((200, 20))
    series = lfilter([1], [1, -correlation], noise, axis=0)
    assert block_size(series - series.mean(axis=0)) in sizes


@pytest.mark.parametrize("is_shared", [True, False])
def test_drift_needs_blocks_unless_both_conditions_share_it(is_shared):
    rng = np.random.default_rng(0)
    runs, other_runs = rng.standard_normal((2, 4, 20))
    first = np.repeat(runs, 8, axis=0)
    second = np.repeat(runs if is_shared else other_runs, 15, axis=0)
    series = [x - x.mean(0) + rng.standard_normal(x.shape) for x in (first, second)]
    sizes = [block_size(x, shared_drift(*series)) for x in series]
    assert sizes == ([1, 1] if is_shared else [4, 7])


def test_heavy_law_is_recovered_from_its_samples():
    law = stats.invweibull(2.5, scale=7)
    fitted = Tail.fit(law.rvs(20_000, random_state=0), 0.2)
    assert fitted.value_at(0.01) == pytest.approx(law.isf(0.01), rel=0.05)
    assert chance_of(fitted.standardised(fitted.value_at(0.2))) == pytest.approx(0.2)
    best = fitted.best_of(3).standardised(fitted.value_at(0.2))
    assert chance_of(best) == pytest.approx(1 - 0.8**3)
