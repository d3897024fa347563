import numpy as np
import pytest

from lvlingam.flows.passes.bootstrap import replicate
from lvlingam.stages.model.graph import Graph
from tests.measuring import Interrupted, Keeper, noisy_graph

START = Graph(np.zeros((2, 2)), np.zeros((2, 0)))


def plain(graphs):
    return [(graph.B.tolist(), graph.Lambda.tolist()) for graph in graphs]


def expected(count, seed=0, penalty=1.0, start=START):
    rngs = (np.random.default_rng([seed, number]) for number in range(count))
    return plain(noisy_graph(start, rng, penalty=penalty) for rng in rngs)


def test_an_interrupted_bootstrap_resumes():
    keeper = Keeper()
    with pytest.raises(Interrupted):
        replicate(keeper(bootstrap=45, fail_after=2), "bootstrap", noisy_graph, START)
    graphs = replicate(run := keeper(bootstrap=45), "bootstrap", noisy_graph, START)
    assert plain(graphs) == expected(45)
    assert len(run.saved) == 3


def test_saved_batches_serve_only_the_same_seed_settings_and_inputs():
    keeper, other = Keeper(), Graph(np.eye(2), START.Lambda)
    for start, settings in [
        (START, {}),
        (START, {"seed": 1}),
        (START, {"penalty": 2}),
        (other, {}),
    ]:
        graphs = replicate(keeper(bootstrap=10, **settings), "bootstrap", noisy_graph, start)
        assert plain(graphs) == expected(10, start=start, **settings)
