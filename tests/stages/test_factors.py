"""Factors on the scales that questionnaires have, and with edges among their children."""

import numpy as np
import pandas as pd
import pytest
import semopy

from lvlingam import LvLiNGAM
from lvlingam.stages.search.confirmatory import FactorModel, climbed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHILDREN = {(0, 1, 2, 3), (4, 5, 6, 7), (8, 9, 10, 11)}
LOADINGS = np.repeat(np.eye(3), 4, axis=0) * np.tile([0.8, 0.7, 0.75, 0.65], 3)[:, None]
AMONG = np.array([[1, 0.4, 0.2], [0.4, 1, 0.5], [0.2, 0.5, 1]])


def items(rows, rng):
    factors = rng.multivariate_normal(np.zeros(3), AMONG, rows)
    return factors @ LOADINGS.T + 0.7 * rng.normal(size=(rows, 12))


def rated(X, rng):
    cuts = [-1.3, -0.45, 0.45, 1.3] + rng.uniform(-0.8, 0.8, (12, 1))
    return np.column_stack([1.0 + np.digitize(x, own) for x, own in zip(X.T, cuts, strict=True)])


def bent(X, rng):
    rates = rng.uniform(0.2, 0.45, 12) * rng.choice([-1, 1], 12)
    return np.expm1(rates * X) / rates


@pytest.mark.parametrize("scale", [rated, bent])
def test_factors_are_found_whatever_the_scale_of_their_children(scale):
    rng = np.random.default_rng(0)
    model = LvLiNGAM().fit(scale(items(800, rng), rng))
    assert {tuple(np.flatnonzero(own)) for own in model.latent_matrix_.T} == CHILDREN
    assert "firm" not in set(model.result_.edges.grade)


def test_the_confirmatory_fit_is_semopys():
    table = pd.DataFrame(items(500, np.random.default_rng(1))).add_prefix("x")
    table["x5"] += 0.4 * table.x0
    table = (table - table.mean()) / table.std(ddof=0)
    lines = [f"f{h} =~ " + " + ".join(f"x{4 * h + k}" for k in range(4)) for h in range(3)]
    theirs = semopy.Model("\n".join([*lines, "x5 ~ x0"]))
    theirs.fit(table)
    start = FactorModel.of(table.corr().to_numpy(), LOADINGS, AMONG)
    ours = start._with(5, 0, 0.1).fitted()
    slope = theirs.inspect().query("lval == 'x5' and rval == 'x0'").Estimate.item()
    assert ours.A[5, 0] == pytest.approx(slope, abs=0.005)
    saturated = 6 + np.linalg.slogdet(table.corr())[1] / 2
    assert 1000 * (ours.loss - saturated) == pytest.approx(
        semopy.calc_stats(theirs).chi2.item(), abs=0.2
    )


@pytest.mark.parametrize("backwards", [False, True])
def test_exact_correlations_give_the_edges_among_the_children_and_their_directions(backwards):
    B = np.zeros((12, 12))
    B[5, 0], B[9, 0], B[10, 6] = 0.5, 0.4, 0.6
    total = np.linalg.inv(np.eye(12) - B)
    covariance = total @ (LOADINGS @ AMONG @ LOADINGS.T + 0.4 * np.eye(12)) @ total.T
    deviations = np.sqrt(covariance.diagonal())
    start = FactorModel.of(covariance / np.outer(deviations, deviations), LOADINGS * 0.8, AMONG)
    start = start._with(6, 10, 0.3) if backwards else start
    found = climbed(start, np.zeros((12, 12), dtype=bool), 0.001)
    assert np.array_equal(found.A[:12] != 0, np.hstack([B, LOADINGS]) != 0)
    assert found.A[:12, :12] == pytest.approx(B * deviations / deviations[:, None], abs=0.005)
