import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sigmapiv.core.errors import InputError
from sigmapiv.core.statistics.multi_dt import Sweep, correct_locking, regress

pytestmark = pytest.mark.filterwarnings("error")
DT = np.arange(10, 31, 2) * 1e-6
ONE_SIGMA = stats.norm.cdf(1)


def locked(velocity, noise=0.002, amplitude=0.08):
    true = np.outer(DT, velocity)
    means = (
        true - amplitude * np.sin(2 * np.pi * true) + np.random.default_rng(0).normal(0, noise, true.shape)
    )
    return correct_locking(DT, means, noise, 100)


def rms(values):
    return np.sqrt(np.mean(values**2))


@given(st.integers(0, 2**32 - 1), st.integers(0, len(DT) - 3))
def test_each_point_matches_a_plain_fit_of_what_it_has(seed, missing):
    rng = np.random.default_rng(seed)
    values = 1e5 * DT + rng.normal(0, 0.1, len(DT))
    values[rng.permutation(len(DT))[:missing]] = np.nan
    t, d = DT[np.isfinite(values)], values[np.isfinite(values)]
    plain, student = stats.linregress(t, d), stats.t.ppf(ONE_SIGMA, len(t) - 2)
    fit = regress(DT, values)
    assert fit.slope == pytest.approx(plain.slope)
    assert fit.line(0) == pytest.approx(plain.intercept)
    assert fit.sigma_line(0) == pytest.approx(student * plain.intercept_stderr, rel=1e-4)
    assert fit.velocity == pytest.approx(d.mean() / t.mean())


def test_three_points_by_hand():
    # The line is 1/3 + dt, with residuals -1/3, 2/3, -1/3.
    result = correct_locking([1, 2, 3], [1, 3, 3], [0.3, 0.3, np.nan], [5, 5, 1])
    systematic = stats.t.ppf(ONE_SIGMA, 1) * np.sqrt(2 / 3)
    precision = np.array([0.3, 0.3, 0]) * stats.t.ppf(ONE_SIGMA, 4)
    assert result.velocity == pytest.approx(7 / 6)
    assert result.sigma_velocity == pytest.approx(systematic / np.sqrt(3) / 2)
    assert result.measured == pytest.approx([1, 1.5, 1])
    assert result.sigma_measured == pytest.approx(np.hypot(systematic, precision) / [1, 2, 3])


@pytest.mark.parametrize("count", [3, 5, 11])
def test_the_sigma_covers_68_percent_of_random_errors(count):
    dt = DT[:count]
    fit = regress(dt, 1e5 * dt[:, None] + np.random.default_rng(1).normal(0, 0.05, (count, 20000)))
    assert np.mean(abs(fit.velocity - 1e5) <= fit.sigma_velocity) == pytest.approx(0.683, abs=0.012)


def test_locking_is_removed_far_better_than_by_the_slope():
    true = np.linspace(0.8e5, 1.3e5, 500)
    result = locked(true)
    assert (result.flag == Sweep.CORRECTED).all()
    assert rms(result.velocity - true) < rms(result.measured - true) / 6
    assert rms(result.velocity - true) < rms(result.regression.slope - true) / 3
    assert 0.55 < np.mean(abs(result.measured - true) <= result.sigma_measured) < 0.75
    np.testing.assert_array_equal(result.sigma_velocity, result.regression.sigma_velocity)


def test_a_short_span_is_flagged_and_its_sigma_covers_the_locking_that_remains():
    slow = np.linspace(500, 2e4, 200)
    result = locked(np.concatenate([slow, np.linspace(0.8e5, 1.3e5, 200)]))
    error = abs(result.velocity[:200] - slow)
    assert (result.flag[:200] == Sweep.SHORT_SPAN).all()
    assert np.mean(error <= result.regression.sigma_velocity[:200]) < 0.1
    assert (error <= 2 * result.sigma_velocity[:200]).all()
    assert 0.5 < rms(error) / rms(result.sigma_velocity[:200]) < 1.3


def test_without_locking_a_short_span_keeps_a_small_sigma():
    result = locked(np.repeat([0, 1e5], 500), amplitude=0)
    assert rms(result.sigma_velocity[:500]) < 1.5 * rms(result.velocity[:500])


def test_under_three_dt_gives_nan_and_a_flag():
    values = np.outer(DT, [1e5, 1e5, 1e5])
    values[2:, 0] = values[:, 1] = np.nan
    result = correct_locking(DT, values, 0.01, 10)
    assert list(result.flag) == [Sweep.TOO_FEW_DT, Sweep.TOO_FEW_DT, Sweep.CORRECTED]
    assert list(result.regression.count) == [2, 0, 11]
    np.testing.assert_allclose(result.velocity, [np.nan, np.nan, 1e5])
    assert np.isnan(result.sigma_velocity[:2]).all()


@pytest.mark.parametrize("dt", [[1, 1, 2], [0, 1, 2], [1, 2, np.nan], [1, 2]])
def test_unusable_dt_are_refused(dt):
    with pytest.raises(InputError, match="Δt"):
        regress(dt, [1, 2, 3])
