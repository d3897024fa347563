"""The tests on all pairs of residuals, and how they cut a table into regions."""

import numpy as np
import pytest

from lvlingam.stages.cumulants.moments import summarize
from lvlingam.stages.cumulants.residuals import ResidualMoments, residual_sums
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.fit.slopes import Correlations
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.regions.cut import _cliques
from lvlingam.stages.regions.pairs import Start, regressions


def orthonormal_polynomials(x):
    basis, triangle = np.linalg.qr(np.vander(x, 4, increasing=True))
    return (basis * np.sign(triangle.diagonal()))[:, 2:].T * np.sqrt(len(x))


@pytest.mark.parametrize("route", ["pass", "shifted pass", "weighted pass", "stored"])
def test_shape_covariances_are_those_of_orthonormal_polynomials_of_the_rows(route):
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(3000, 4)) @ rng.normal(size=(4, 4)) * [1, 1e6, 1e-6, 3] + 5
    times = rng.integers(1, 4, len(X)) if route == "weighted pass" else np.ones(len(X), int)
    rows = np.repeat(X, times, axis=0)
    mean, scale = rows.mean(axis=0), rows.std(axis=0)
    standard, forms = (rows - mean) / scale, np.eye(4) + np.tril(rng.normal(size=(4, 4)), -1) / 3
    if route == "stored":
        moments = ResidualMoments.of_stored(Stored(summarize(X, 6)), forms)
    else:
        shift = np.full(4, 0.05 * (route == "shifted pass"))
        weights = times * 1e-3 if route == "weighted pass" else None
        sums = residual_sums(forms, mean - shift * scale, scale, X.T, weights)
        total = len(X) if weights is None else weights.sum()
        moments = ResidualMoments.of_means(forms, forms @ shift, sums / total)
    expected = [orthonormal_polynomials(r) @ standard / len(rows) for r in forms @ standard.T]
    assert moments.shape_covariances(np.corrcoef(rows.T)) == pytest.approx(
        np.array(expected), abs=2e-3
    )


def exact_regressions(B, Lambda, start):
    """On the covariances of the model itself, whose sources all have a variance of 1."""
    width = len(B)
    mixing = np.linalg.solve(np.eye(width) - B, np.hstack([np.eye(width), Lambda]))
    whole = Correlations(mixing @ mixing.T, np.ones(width), 10**8)
    none = Constraints.none(width)
    begun = Start(start, np.full(B.shape, 0.05**2), none.confounded, np.ones(width, bool), none)
    return {e.child: e for e in regressions(whole, begun, 25.0, np.zeros((width, 2, width)))}


def test_a_confounded_edge_gets_its_true_slope_through_instruments():
    B = np.zeros((4, 4))
    B[2, 0], B[2, 1], B[3, 2] = 0.8, 0.5, -0.7
    found = exact_regressions(B, np.array([[0, 0, 0.2, 0.2]]).T, B * 1.03)
    assert (found[3].parents, found[3].partners) == ([2], [2])
    assert found[3].slopes == pytest.approx([-0.7], abs=1e-4)


def test_a_weak_latent_is_told_from_a_weak_edge():
    B = np.zeros((6, 6))
    B[1, 0], B[3, 2], B[4, 3], B[5, 4] = 0.8, 0.6, 0.7, 0.5
    start = B.copy()
    B[5, 1] = 0.01
    found = exact_regressions(B, np.array([[0, 0.2, 0, 0.2, 0, 0]]).T, start)
    assert found[3].partners == [1] and found[3].slopes == pytest.approx([0.6], abs=1e-4)
    assert (found[5].parents, found[5].partners) == ([1, 4], [])
    assert found[5].slopes == pytest.approx([0.01, 0.5], abs=1e-4)


def test_regions_are_joined_by_triangles_and_may_share_one_variable():
    dependent = np.zeros((8, 8), dtype=bool)
    for i, j in [(0, 1), (1, 2), (0, 2), (2, 3), (1, 3), (3, 4), (4, 5)]:
        dependent[i, j] = dependent[j, i] = True
    assert _cliques(dependent) == [[0, 1, 2, 3], [3, 4], [4, 5]]
    assert _cliques(np.zeros((3, 3), dtype=bool)) == []
