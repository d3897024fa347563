"""Each of the paper's steps against the statement that it implements."""

import numpy as np
import pytest
from exact_models import population, support

from lvlingam.stages.errors import InputError
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.records import settings_read
from lvlingam.stages.topdown.loop import begin, source_triples
from lvlingam.stages.topdown.paper import oracle, thresholds
from lvlingam.stages.topdown.paper.alignment import align
from lvlingam.stages.topdown.paper.no_edge import Terms, find_children, open_sets, vanishes
from lvlingam.stages.topdown.paper.rank_test import Relations, orders, rank_matrix
from lvlingam.stages.topdown.paper.sources import choose_source, pairwise_tests
from lvlingam.stages.topdown.paper.total_effects import SourceView, candidate_effects
from lvlingam.stages.topdown.variants import MODIFIED, ORACLE, ORIGINAL, PAPER

LOADINGS = np.array([0.9, -0.6, 0.4, -1.3])


def pair(effect, count):
    data = population(
        np.array([[0, 0], [effect, 0]]), np.vstack([np.ones(count), LOADINGS[:count]])
    )
    return data.pairs(np.diag(data.scale), 8)


def test_orders():
    assert [orders(count) for count in range(5)] == [(2, 3), (3, 4), (4, 6), (5, 7), (6, 8)]


def test_default_thresholds():
    assert [thresholds.rank_limit(None, d) for d in (1, 3)] == pytest.approx([0.002, 0.003])
    limits = [thresholds.edge_limit(None, n) for n in (10, 1000, 3162, 10**5, 10**9)]
    assert limits == pytest.approx([0.2, 0.2, 0.175, 0.125, 0.1], abs=1e-4)


@pytest.mark.parametrize("count", range(5))
def test_proposition_1(count):
    def ranks(effect):
        matrices = rank_matrix(pair(effect, count), count)
        return np.linalg.matrix_rank(matrices[[0, 1], [1, 0]], rtol=1e-10).tolist()

    assert ranks(0.7) == [count + 1, count + 2]
    assert ranks(0.0) == [count + 1, count + 1]


@pytest.mark.parametrize("count", range(5))
def test_proposition_2(count):
    expected = np.sort([0.7, *(0.7 + LOADINGS[:count])])
    np.testing.assert_allclose(candidate_effects(pair(0.7, count)[0, 1], count), expected)


def test_complex_roots_become_real_and_distinct():
    powers = np.arange(5)
    cumulants = ((1 + 0.5j) ** powers * (1 + 0.3j * powers[:, None] + 0.3j * powers)).real
    np.testing.assert_allclose(candidate_effects(cumulants, 1), [0.5, 1.5])


def test_proposition_3_and_alignment_when_all_third_cumulants_are_equal():
    B = np.array([[0, 0, 0], [0.7, 0, 0], [-0.5, 0, 0]])
    data = population(B, np.array([[1, 1], [0.6, 0], [0, 0.8]]))
    data.weights[:, 3] = 1.0
    state = begin(data, 6)
    tests = pairwise_tests(state, Constraints.none(3), max_latents=2, rank_threshold=1e-12)
    groups = align(SourceView.of(state, tests, source_triples(data, state, tests)), 1e-3)
    effects = groups.effects * data.scale[1:, None] / data.scale[0]
    order = np.argsort(effects.sum(axis=0))
    np.testing.assert_allclose(effects[:, order], data.mixing[1:, [0, 3, 4]])
    fourth = groups.cumulants[order, 4] * data.scale[0] ** 4
    np.testing.assert_allclose(fourth, data.weights[[0, 3, 4], 4])


def test_open_sets_follow_ancestry_and_survive_a_cycle():
    ancestor = np.zeros((4, 4), dtype=bool)
    ancestor[[0, 1, 0, 1, 2], [2, 2, 3, 3, 3]] = True
    assert list(open_sets([0, 1, 2, 3], ancestor)) == [[0, 1], [2], [3]]
    assert list(open_sets([0, 1, 2], np.roll(np.eye(3, dtype=bool), 1, axis=0))) == [[0, 1, 2]]


def test_the_search_does_not_take_the_product_of_all_candidate_sets():
    width, rng = 20, np.random.default_rng(0)  # that product would have 5¹⁹⁰ members
    ancestor = np.triu(np.ones((width, width), dtype=bool), 1)
    gamma = {(i, j): rng.normal(size=(5, 1)) for i, j in np.argwhere(ancestor).tolist()}
    terms = Terms(rng.normal(size=(width, 1)), gamma)
    assert len(find_children(terms, list(range(width)), ancestor, np.zeros(width)).found) == width


def test_the_bootstrap_interval_covers_99_percent():
    resamples = np.linspace(0, 1, 1001)
    direct = np.array([[0.5, *(resamples - shift)] for shift in (0.004, 0.006, 0.994, 0.996)])
    assert vanishes(direct, limit=9.0).tolist() == [False, True, True, False]


def test_a_cycle_of_pairwise_calls_still_gives_a_source():
    cycle, zeros = np.roll(np.eye(3, dtype=bool), 1, axis=0), np.zeros((3, 3), dtype=int)
    found = Relations(cycle, zeros, zeros == 0, np.diag([2.0, 1.0, 3.0]))
    tests = choose_source([0, 1, 2], found, Constraints.none(3))
    assert tests.source == 1 and not tests.ancestor[:, 1].any()
    assert "no source" in tests.warnings[0]


@pytest.mark.parametrize("method", [PAPER, ORACLE, ORIGINAL, MODIFIED])
def test_only_assembly_reads_the_latent_threshold(method):
    early = method.pairwise_tests, method.parent_child_search, method.residualize
    assert not any("latent_threshold" in settings_read(stage) for stage in early)
    assert "latent_threshold" in settings_read(method.assemble)


def test_the_oracle_counts_observed_confounders_until_they_are_removed():
    truth = support(np.tri(3, k=-1), np.ones((3, 2)))
    assert oracle.relations(truth, [0, 1, 2], 4).confounders[[0, 1], [1, 2]].tolist() == [2, 3]
    assert oracle.relations(truth, [1, 2], 4).confounders[0, 1] == 2


@pytest.mark.parametrize("truth", [((0, 1), (1, 0)), ((0, 0),), ((0,), (1,))])
def test_the_oracle_refuses_a_truth_that_is_no_dag_on_the_columns(truth):
    with pytest.raises(InputError, match="true graph"):
        oracle.check_truth(truth, 2)
