"""Power series, against scipy, theory and simulation."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import factorial

from lvlingam.stages.cumulants import series


def moments_of(X, order):
    return (X[:, None] ** series.exponents(X.shape[1], order)).prod(axis=-1).mean(axis=0)


@pytest.mark.parametrize("width", [1, 2, 5])
def test_position_inverts_exponents(width):
    powers = series.exponents(width, 6)
    assert series.position(powers).tolist() == list(range(series.size(width, 6)))


def test_an_exponentials_cumulants_are_factorials():
    moments = np.array([stats.expon.moment(k) for k in range(9)])
    np.testing.assert_allclose(series.to_cumulants(moments, 1, 8)[1:], factorial(np.arange(8)))


@pytest.mark.parametrize("seed", range(5))
def test_moments_and_cumulants_convert_back(seed):
    moments = moments_of(np.random.default_rng(seed).gamma(2, size=(50, 3)), 6)
    back = series.to_moments(series.to_cumulants(moments, 3, 6), 3, 6)
    np.testing.assert_allclose(back, moments, rtol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_transformed_moments_are_those_of_the_transformed_rows(seed):
    rng = np.random.default_rng(seed)
    X, matrix, shift = rng.normal(size=(40, 3)), rng.normal(size=(2, 3)), rng.normal(size=2)
    moved = series.transform(moments_of(X, 6), matrix, 6, shift)
    np.testing.assert_allclose(moved, moments_of(shift + X @ matrix.T, 6), rtol=1e-9)


def test_gaussian_cumulants_have_variance_alpha_factorial():
    cumulants = np.zeros(series.size(2, 8))
    cumulants[series.position(2 * np.eye(2, dtype=int))] = 1
    covariance = series.cumulant_covariance(series.to_moments(cumulants, 2, 8), 2, 4)
    expected = factorial(series.exponents(2, 4)[3:]).prod(axis=1)
    np.testing.assert_allclose(covariance, np.diag(expected), atol=1e-9)


def test_the_covariance_of_cumulants_matches_repeated_samples():
    samples = np.random.default_rng(0).beta(1, 3, size=(4000, 400, 2)) @ [[1, 0.5], [0, 1]]
    drawn = series.to_cumulants(np.array([moments_of(X, 3) for X in samples]), 2, 3)[:, 3:]
    predicted = series.cumulant_covariance(moments_of(samples[:500].reshape(-1, 2), 6), 2, 3) / 400
    spread = np.sqrt(np.outer(*[predicted.diagonal()] * 2))
    np.testing.assert_allclose(np.cov(drawn.T) / spread, predicted / spread, atol=0.12)
