"""Counts and amounts with many zeros: their likelihoods and fits, and telling the kinds apart."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from lvlingam.stages.fit.imputation import completed
from lvlingam.stages.fit.observations import Slot
from lvlingam.stages.fit.regression import regress
from lvlingam.stages.fit.slopes import finished, graph_of
from lvlingam.stages.model.constraints import resolve
from lvlingam.stages.model.responses import Amount, Continuous, Count, Tobit
from lvlingam.stages.prepare.glitches import find_glitches
from lvlingam.stages.prepare.logs import find_logs
from lvlingam.stages.prepare.responses import responses
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.search.kinds import counts
from lvlingam.stages.settings import Settings

SHAPED = [
    Count(unit=3.0, level=4.0, shape=[0.3, -1.0, -0.4, 1.5, 0.7]),
    Count(unit=300.0, level=900.0, shape=[-9.0, -3.0, 0.0, 9.0, 0.0]),
    Amount(unit=30.0, level=40.0, shape=[1.0, -0.5, -0.5, 0.2, 1.0]),
    Tobit(unit=5.0, shape=[-0.7, 0.6, 0.2]),
]


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_the_likelihoods_are_scipys(precision):
    x, predictor = np.array([0, 1, 2, 7, 40, 3000]), np.array([0.5, -1, 0, 1, 2, 6])
    mean, given = 4 * np.exp(predictor), (x.astype(precision), predictor.astype(precision))
    for size in (0.2, 3.0, 1e6):
        shape = [-30.0, -np.log(size).item(), 0.0, 1.0, 0.0]
        both = [
            (Count, stats.nbinom.pmf(x, size, size / (size + mean))),
            (Amount, stats.gamma.pdf(x.clip(1), size, scale=mean / size) * (x > 0)),
        ]
        for kind, chance in both[: 1 + (size < 100)]:
            expected = np.log(expit(1) * chance + expit(-1) * (x == 0))
            found = kind(unit=4.0, level=4.0, shape=shape).scores(*given)[0]
            assert found == pytest.approx(expected, abs=2e-3, rel=5e-3)


@pytest.mark.parametrize("response", SHAPED, ids=lambda each: each.kind)
def test_scores_draws_and_moments_agree(response):
    noise = response.spread * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    predictor = np.full(len(noise), 0.4)
    x = response.value(predictor, noise)
    assert (x.mean(), x.var()) == pytest.approx(np.ravel(response.moments(predictor[:1])), rel=0.03)
    low, high = response.noise_bounds(x, predictor)
    assert ((low - 0.05 < noise) & (noise < high + 0.05)).mean() > 0.99
    loglik, scores = response.scores(x, predictor)
    assert np.abs(scores.mean(axis=1)).max() < 0.02  # as at the true parameters
    for k, step in enumerate(1e-5 * np.eye(len(scores))):
        moved = response.shaped(response.shape + step[1:]).scores(x, predictor + step[0])[0]
        assert (moved - loglik) / 1e-5 == pytest.approx(scores[k], abs=5e-3, rel=5e-3)


def fitted(kind, causes, y):
    """The mean slopes, their standard errors, and the loss by maximum likelihood."""
    sample, count = Sample.of(np.column_stack([causes, y])), causes.shape[1]
    data = completed(sample, [Continuous()] * count + [kind.of(y)], np.random.default_rng(0))
    slots = [Slot(count, "intercept"), *(Slot(count, "edge", i) for i in range(count))]
    fit = regress(data, slots, slice(None), robust=True)
    graph, covariance = graph_of(data, [finished(data, fit.district, None)], np.ones(count + 1))
    return graph.B[count, :count], np.sqrt(covariance.diagonal()), fit.loss


@pytest.mark.parametrize("model", ["Poisson", "NegativeBinomial"])
def test_a_count_is_fitted_as_by_statsmodels(model):
    sm, rng = pytest.importorskip("statsmodels.api"), np.random.default_rng(1)
    causes = rng.uniform(-2, 2, (4000, 2))
    spread = rng.gamma(3, 1 / 3, 4000) if model != "Poisson" else 1
    y = rng.poisson(spread * np.exp(1 + causes @ [0.4, -0.2])).astype(float)
    theirs = getattr(sm, model)(y, sm.add_constant(causes)).fit(disp=0)
    slopes, errors, loss = fitted(Count, causes, y)
    margins = theirs.get_margeff()
    assert slopes == pytest.approx(margins.margeff, abs=0.5 * errors.min())
    assert errors == pytest.approx(margins.margeff_se, rel=0.25)  # ours estimate the link too
    assert loss == pytest.approx(-theirs.llf / len(y), abs=0.002)


def test_an_amount_is_fitted_as_by_a_two_part_model():
    sm, rng = pytest.importorskip("statsmodels.api"), np.random.default_rng(2)
    causes = rng.uniform(-2, 2, (4000, 2))
    # The parts have unlike coefficients, which one predictor cannot express.
    y = (rng.random(4000) < expit(causes @ [0.8, 0.1])) * rng.gamma(2, np.exp(causes @ [0.1, 0.3]))
    design = sm.add_constant(causes)
    whether = sm.Logit(1.0 * (y > 0), design).fit(disp=0)
    gamma = sm.families.Gamma(sm.families.links.Log())
    much = sm.GLM(y[y > 0], design[y > 0], family=gamma).fit()
    chance, mean = whether.predict(design)[:, None], much.predict(design)[:, None]
    theirs = (chance * mean * ((1 - chance) * whether.params + much.params)).mean(axis=0)
    slopes, errors, _ = fitted(Amount, causes, y)
    assert slopes == pytest.approx(theirs[1:], abs=1.5 * errors.max()) and errors.max() < 0.08


def test_the_kind_follows_the_likelihood():
    rng, n = np.random.default_rng(3), 2000
    x = rng.uniform(-2, 2, n)
    behind, corner = x + rng.exponential(size=(2, n)) - 1
    columns = {
        "continuous": x,
        "count": rng.poisson(np.exp(1 + 0.5 * x)),
        "amount": (rng.random(n) < expit(x)) * rng.gamma(2, np.exp(0.3 * x)),
        "tobit": corner.clip(0),
        "continuous, after the corner": corner.clip(0) + rng.uniform(-1, 1, n),
        "interval, a detection limit": behind.clip(0),
        "continuous, after the limit": behind + rng.uniform(-1, 1, n),
        "interval, rounded": np.round(12 + 2 * x - rng.exponential(1, n)).clip(0),
        "interval, a rating": np.round(2 + x + rng.logistic(0, 0.3, n)).clip(0, 4),
    }
    sample = Sample.of(np.column_stack([*columns.values()]))
    found = counts(sample, responses(sample), resolve(Settings().knowledge, [*columns]))
    assert [each.kind for each in found.kinds] == [name.split(",")[0] for name in columns]


def test_rare_counts_above_one_are_no_glitches():
    rng = np.random.default_rng(5)
    x = rng.uniform(-2, 2, 1500)
    assert find_glitches(np.array([x, rng.poisson(np.exp(0.8 * x - 2.5))])) is None


def test_a_count_keeps_its_scale_unless_it_acts_by_its_logarithm():
    rng, group = np.random.default_rng(4), np.zeros(3000, int)
    x = rng.uniform(-2, 2, 3000)
    count = rng.poisson(np.exp(4 + 0.8 * x)).astype(float)
    assert find_logs(np.array([x, count]), group, []) == []
    assert find_logs(np.array([x, count + rng.uniform(0, 0.1, 3000)]), group, []) == [1]
    count = np.round(np.exp(4 + 0.8 * x))
    assert find_logs(np.array([count, np.log(count) + rng.uniform(-1, 1, 3000)]), group, []) == [0]


def test_a_fit_from_one_with_other_causes_ends_where_a_fresh_one_does():
    rng = np.random.default_rng(3)
    causes = rng.uniform(-2, 2, (3000, 3))
    y = rng.poisson(np.exp(causes @ [0.4, -0.3, 0.2] - 1)).astype(float)
    sample = Sample.of(np.column_stack([causes, y]))
    data = completed(sample, [Continuous()] * 3 + [Count.of(y)], rng)
    first, second = ([Slot(3, "intercept"), Slot(3, "edge", 0), Slot(3, "edge", i)] for i in (1, 2))
    near = regress(data, first, slice(None), robust=True).district
    warm, fresh = (regress(data, second, slice(None), True, start) for start in (near, None))
    assert warm.loss == pytest.approx(fresh.loss, abs=1 / len(y))
