"""Simulated data obeys the truth that comes with it."""

import numpy as np
import pytest
from made_up import made_up

from lvlingam.simulate import GRAPHS, SETTINGS, Truth, sample, simulate


def test_seeds_give_the_data_that_the_published_figures_used():
    first_row = sample(GRAPHS["figure1"], 50, 3)[0][0]
    assert first_row == pytest.approx([2.1992914016702922, 2.105833648396584, -0.182855204856476])


@pytest.mark.parametrize(
    ("graph", "setting", "values"),
    [
        ("bow", "paper", [-0.462671035, -0.450862851]),
        ("no_latent", "signed", [1.837413302, 0.137687617]),
        ("figure1", "laplace", [-1.174248048, 1.32744716]),
        ("random", "uniform", [0.314831653, -0.067458021]),
    ],
)
def test_rows_against_the_first_release(graph, setting, values):
    data, _ = simulate(graph, rows=50, seed=3, setting=setting)
    assert data.iloc[7, :2].tolist() == pytest.approx(values)


@pytest.mark.parametrize("setting", SETTINGS)
def test_least_squares_recovers_the_truth_when_nothing_is_hidden(setting):
    data, truth = simulate("no_latent", rows=50_000, seed=1, setting=setting)
    assert len(truth.edges) == 4
    for effect in {effect for _, effect in truth.edges}:
        causes = [cause for cause, child in truth.edges if child == effect]
        slopes = np.linalg.lstsq(data[causes], data[effect])[0]
        assert slopes == pytest.approx([truth.edges[c, effect] for c in causes], abs=0.03)


def test_a_random_graph_has_the_size_asked_for():
    data, truth = simulate("random", rows=10, variables=7, latents=2)
    assert data.shape == (10, 7) and truth.Lambda.shape == (7, 2)
    assert not np.linalg.matrix_power(truth.B, 7).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"graph": "figure2"}, "figure2.*figure1"),
        ({"setting": "normal"}, "normal.*laplace"),
        ({"rows": 0}, "rows"),
        ({"rows": 1e3}, "rows"),
        ({"rows": 10**12}, "at most 83,333,333 for this graph"),
        ({"graph": "random", "variables": 10**6}, "at most 2,000"),
        ({"seed": -1}, "seed"),
        ({"graph": "random", "variables": 3, "latents": 3}, "fewer than the 3"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**arguments)


def test_beside_shows_what_was_missed_and_what_was_invented():
    truth = Truth(["a", "b", "c"], np.eye(3, k=-1) * 0.5, np.array([[0], [1], [1.0]]))
    found = made_up(truth.variables, [[0, 0, 0], [0.6, 0, 0], [2, 0, 0]], [1, 1, 0])
    assert [" ".join(line.split()) for line in truth.beside(found).splitlines()[2:]] == [
        "a → b 0.500 0.600 [0.500, 0.700]",
        "a → c absent 2.00 [1.90, 2.10]",
        "b → c 0.500 missed",
        "latents on a, b 0 1",
        "latents on b, c 1 0",
    ]
