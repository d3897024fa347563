"""The search over orders and its trace, against exhaustive search."""

from collections import defaultdict
from functools import cache
from itertools import combinations, permutations

import numpy as np
import pytest

from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.equivalence import compelled
from lvlingam.stages.search.explore import explore, without_latents
from lvlingam.stages.search.fits import Fits
from lvlingam.stages.search.gaussian import GaussianScore, gaussian_search
from lvlingam.stages.search.order import OrderSearch
from lvlingam.stages.search.score import Score
from tests.stages.districts import observations, skewed


def random_rows(seed, width=5, rows=2000):
    """The edges [effect, cause] of a random DAG in a random order, and its rows."""
    rng = np.random.default_rng(seed)
    B = rng.uniform(0.4, 0.9, (width, width)) * rng.choice([-1, 1], (width, width))
    order = rng.permutation(width)
    B = np.tril(B * (rng.random(B.shape) < 0.5), -1)[np.ix_(order, order)]
    return B != 0, np.linalg.solve(np.eye(width) - B, skewed(rng, width, rows))


def least_score(local, width):
    """Over every DAG, as each is some order with some of each variable's predecessors."""

    @cache
    def best(child, allowed):
        sizes = range(len(allowed) + 1)
        return min(local(child, own) for k in sizes for own in combinations(sorted(allowed), k))

    orders = permutations(range(width))
    return min(sum(best(j, frozenset(order[:k])) for k, j in enumerate(order)) for order in orders)


def test_the_likelihoods_search_against_every_dag():
    gaps, right = [], []
    for seed in range(12):
        edges, values = random_rows(seed)
        score = Score(Fits(observations(values)))
        found = OrderSearch(score, Constraints.none(5)).around((), range(5))
        assert found.score == pytest.approx(sum(each.score for each in found.parts(score)))
        gaps.append(found.score - least_score(lambda *own, s=score: s.family(*own).score, 5))
        right.append(np.array_equal(found.edges, edges))
    assert min(gaps) > -1e-9 and np.mean(np.array(gaps) < 1e-9) >= 0.8 and np.mean(right) >= 0.8


def test_the_gaussian_search_against_every_dag():
    gaps, price = [], np.log(2000) / 4000
    for seed in range(20):
        correlation = np.corrcoef(random_rows(seed)[1])

        def local(child, parents, r=correlation):
            precision = np.linalg.inv(r[np.ix_([child, *parents], [child, *parents])])
            return price * len(parents) - np.log(precision[0, 0]) / 2

        once = OrderSearch(GaussianScore(correlation, price), Constraints.none(5)).around(
            (), range(5)
        )
        again = gaussian_search(correlation, price, Constraints.none(5), restarts=20)
        assert again.score == pytest.approx(sum(map(local, again.parents, again.parents.values())))
        gaps.append(np.array([once.score, again.score]) - least_score(local, 5))
    once, again = (np.array(gaps) < 1e-9).mean(axis=0)
    assert np.min(gaps) > -1e-9 and once >= 0.7 and again >= 0.9


def test_knowledge_against_every_dag_that_obeys_it():
    gaps = []
    for seed in range(10):
        edges, values = random_rows(seed, 4)
        known, score = Constraints.none(4), Score(Fits(observations(values)))
        known.required_edges[0, 1] = known.forbidden_edges[3, 2] = True

        def local(child, parents, score=score):
            breaks = (child == 0 and 1 not in parents) or (child == 3 and 2 in parents)
            return np.inf if breaks else score.family(child, parents).score

        found = OrderSearch(score, known).around((), range(4))
        assert found.edges[0, 1] and not found.edges[3, 2]
        gaps.append(found.score - least_score(local, 4))
    assert min(gaps) > -1e-9 and np.mean(np.array(gaps) < 1e-9) >= 0.7


@cache
def markov_classes(width):
    """Every DAG, grouped by its skeleton and its unshielded colliders (Verma and Pearl)."""
    pairs, classes = list(combinations(range(width), 2)), defaultdict(list)
    dags = {
        frozenset((order[a], order[b]) for (a, b), on in zip(pairs, kept, strict=True) if on)
        for kept in np.ndindex(*[2] * len(pairs))
        for order in permutations(range(width))
    }
    for dag in sorted(dags, key=sorted):
        skeleton = frozenset(map(frozenset, dag))
        colliders = frozenset(
            (a, b, j) for a, j in dag for b, k in dag if j == k and a < b and {a, b} not in skeleton
        )
        edges = np.zeros((width, width), dtype=bool)
        for cause, effect in dag:
            edges[effect, cause] = True
        classes[skeleton, colliders].append(edges)
    return [np.array(members) for members in classes.values()]


@pytest.mark.parametrize(
    ("width", "count"), [(4, 185), (5, 8782)]
)  # Gillispie and Perlman's counts
def test_compelled_edges_are_those_that_the_whole_markov_class_shares(width, count):
    assert len(markov_classes(width)) == count
    for members in markov_classes(width):
        for edges in members[:: max(len(members) // 2, 1)]:
            assert np.array_equal(compelled(edges), members.all(axis=0))


def test_a_known_direction_compels_only_what_follows_from_it():
    complete = []
    for members in markov_classes(4):
        for edges in members:
            for j, i in np.argwhere(edges):
                known = np.zeros((4, 4), dtype=bool)
                known[j, i] = True
                found, shared = compelled(edges, known), members[members[:, j, i]].all(axis=0)
                assert found[j, i] and not (found & ~shared).any()
                complete.append(np.array_equal(found, shared))
    assert np.mean(complete) > 0.95  # the rest need Meek's fourth rule


@pytest.mark.parametrize("rows", [2500, 6000])  # the moves are tried on part of the larger
@pytest.mark.parametrize("seed", range(3))
def test_a_traces_score_is_its_districts_and_no_rival_beats_it(seed, rows):
    rng = np.random.default_rng(seed)
    z, latent, *own = skewed(rng, 6, rows)
    x = 0.8 * z + latent + own[0]
    y = 0.5 * x + 0.9 * latent + own[1]
    data = observations([z, x, y, 0.3 * z**2 + own[2], 0.7 * y + own[3]])
    trace = explore(without_latents(data, Constraints.none(5), None, 1.0), data)
    assert trace.best.latents == [(1, 2)] and not trace.exhausted
    assert trace.best.pattern.edges == {(0, 1), (1, 2), (0, 3), (2, 4)}
    parts = trace.best.parts(trace.score)
    assert sorted(j for each in parts for j in each.district.members) == list(range(5))
    assert trace.best.score == pytest.approx(sum(each.score for each in parts), abs=1e-9)
    assert min(rival.score for rival in trace.rivals) > trace.best.score - 1e-9
    assert any(not rival.latents for rival in trace.rivals)
    assert (
        0
        < trace.odds.link[trace.best.edges].min()
        <= trace.odds.link[trace.best.edges].max()
        < np.inf
    )


def test_a_parent_whose_paths_cancel_is_still_found():
    """It has no partial correlation with its child, given all the other variables."""
    rng, width = np.random.default_rng(0), 14
    B = np.tril(rng.uniform(0.4, 1, (width, width)) * rng.choice([-1, 1], (width, width)), -1)
    B *= rng.random(B.shape) < 0.6
    for j, i in [(6, 1), (8, 3)]:  # each cancels the path through their common children
        B[j, i] = B[:, j] @ B[:, i]
    total = np.linalg.inv(np.eye(width) - B)
    deviations = np.sqrt((total @ total.T).diagonal())
    correlation = total @ total.T / np.outer(deviations, deviations)
    assert B[6, 1] and np.linalg.inv(correlation)[6, 1] == pytest.approx(0, abs=1e-8)
    search = OrderSearch(GaussianScore(correlation, 1e-4), Constraints.none(width))
    assert np.array_equal(search.around((), range(width)).edges, B != 0)
