from itertools import product

import numpy as np
import pytest
from scipy import linalg

from benchmarks.extended import extended_cumulant
from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.fused import fused_sums
from lvlingam.stages.cumulants.moments import far_reaching_sample, merge, pool, summarize
from lvlingam.stages.cumulants.powers import local_sums, power_sums
from lvlingam.stages.cumulants.source import Stored
from tests.measuring import measured, mixed, table_of


@pytest.mark.parametrize("width, order", [(1, 4), (2, 16), (3, 7), (5, 6), (7, 4), (14, 2), (3, 1)])
def test_power_sums_against_their_definition(width, order):
    rng = np.random.default_rng(width)
    z, weights = rng.uniform(0.5, 1.5, (width, 300)), rng.uniform(size=300)
    terms = (z.T[:, None] ** series.exponents(width, order)).prod(axis=-1)
    np.testing.assert_allclose(power_sums(z, order, weights), weights @ terms, rtol=1e-12)
    many_blocks = power_sums(np.tile(z, 30), order)
    np.testing.assert_allclose(many_blocks, 30 * terms.sum(axis=0), rtol=1e-12)


@pytest.mark.parametrize("width, order", [(2, 12), (3, 5), (10, 4), (6, 8)])
def test_the_fused_kernel_against_long_doubles(width, order):
    rng = np.random.default_rng(0)
    z, weights = rng.lognormal(size=(width, 700)), rng.random(700)
    terms = np.ones((series.size(width, order), 700), np.longdouble)
    for column, powers in zip(
        z.astype(np.longdouble), series.exponents(width, order).T, strict=True
    ):
        terms *= np.vander(column, order + 1, increasing=True).T[powers]
    np.testing.assert_allclose(fused_sums(z, order), terms.sum(axis=1), rtol=1e-14)
    np.testing.assert_allclose(fused_sums(z, order, weights), terms @ weights, rtol=1e-14)


@pytest.mark.parametrize("anchored", [False, True])
def test_local_sums_against_their_definition(anchored):
    anchor, *forms = z = np.random.default_rng(0).uniform(0.5, 1.5, (4, 9000))
    sums = local_sums(anchor if anchored else None, z[1:], 5)
    for i, j in product(range(3), repeat=2):
        for t, (*a, b, c) in enumerate(series.exponents(2 + anchored, 5)):
            expected = (anchor ** sum(a) * forms[i] ** b * forms[j] ** c).sum()
            assert sums[i, j, t] == pytest.approx(expected, rel=1e-12)


FORMS = {
    "plain": lambda x: x,
    "float32": lambda x: (x + 100).astype(np.float32),
    "integers": lambda x: (x * 1000).astype(np.int32),
    "large mean": lambda x: x + [1e9, 0, -1e9],
    "extreme units": lambda x: x * [1e-30, 1, 1e30],
    "sorted": lambda x: x[x[:, 0].argsort()],
    "constant in a part": lambda x: (
        np.where(np.arange(len(x))[:, None] < 700, [0, 1, 1], 1) * x / 1e30
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_order_six_against_extended_precision(form):
    rows = FORMS[form](mixed(3000, 3))
    table = table_of(*np.split(rows, [1, 3, 700, *range(1000, 3000, 150)]))
    source = measured(table, prepare="none").source
    cumulants = series.to_cumulants(source.joint(np.eye(3), 6), 3, 6)
    for powers in ([6, 0, 0], [0, 3, 3], [2, 2, 2], [1, 4, 1], [0, 0, 6]):
        expected = extended_cumulant(rows, powers)
        assert cumulants[series.position(np.array(powers))] == pytest.approx(expected, rel=1e-9)


def test_merging_equals_summarizing_at_once():
    rows = mixed(2000, 4)
    whole, parts = summarize(rows, 9), merge([summarize(x, 9) for x in np.split(rows, [5, 900])])
    np.testing.assert_allclose(parts.covariance, np.cov(rows.T, bias=True), rtol=1e-12)
    np.testing.assert_allclose(
        *(Stored(m).joint(np.eye(4), 9) for m in (parts, whole)), 1e-9, 1e-12
    )


@pytest.mark.parametrize("noise", ["lognormal", "uniform"])
def test_sampled_moments_give_the_cumulants_covariance(noise):
    rows = getattr(np.random.default_rng(1), noise)(0, 0.8, (500_000, 3))
    moments = summarize(rows, 12, sampled_order=12)
    full, sampled = (
        series.cumulant_covariance(m, 3, 6) for m in (moments.moments, moments.sampled)
    )
    ratios = linalg.eigvalsh(sampled, full)
    # The mean of the reciprocals is the factor by which the test of fit is inflated.
    assert ratios.min() > 0.1
    assert [np.mean(ratios), np.mean(1 / ratios)] == pytest.approx([1, 1], abs=0.1)


def test_the_sample_is_small_and_keeps_the_farthest_rows():
    z = np.random.default_rng(2).standard_t(5, (4, 400_000))
    kept, weights = far_reaching_sample(z)
    assert len(kept) < 400_000 / 50
    assert weights.sum() == pytest.approx(400_000, rel=0.02)
    assert set(np.argsort((z**2).sum(axis=0))[-300:]) <= set(kept[weights == 1])


def test_pooling_keeps_the_total_and_evens_the_sizes():
    groups = [np.array([size, 1.0]) for size in np.repeat([5, 10, 20], 150)]
    pooled = pool(groups)
    assert pooled.sum(axis=0).tolist() == [35 * 150, 450]
    assert len(pooled) == 100 and np.ptp(pooled[:, 0]) <= 20
