"""The weighted fit, against exact cumulants, finite differences and the χ² law."""

import numpy as np
import pytest

from benchmarks.cases import GRAPHS, random_graph, sample
from lvlingam.stages.cumulants.moments import summarize
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.refine.fitting import adequacy
from lvlingam.stages.refine.fitting.conditions import gather_conditions
from lvlingam.stages.refine.fitting.fit import derivatives, edge_gains, fit_graph
from lvlingam.stages.refine.fitting.objective import Objective


def problem(graph, rows, seed, setting="uniform"):
    """The objective, and the true [B Λ] on standardised X."""
    X, B, Lambda = sample(graph, rows, seed, setting)
    data = Stored(summarize(X, 12 if graph.p <= 6 else 8))
    truth = Graph(B, Lambda).in_units(1 / data.scale)
    return Objective(gather_conditions(data, truth)), truth.stacked


@pytest.mark.parametrize("graph", [GRAPHS["instrument"], random_graph(7, 2, 0)])
def test_the_gradient_against_finite_differences(graph):
    objective, truth = problem(graph, 5000, 0, "signed")
    start, where = truth * 1.05, np.nonzero(truth)
    mixing, left, right = derivatives(start, *where)
    point, linear = objective.at(mixing)
    slope = objective.residual(point, linear) @ objective.jacobian(point, linear, left, right)

    def misfit(k, step):
        moved = start.copy()
        moved[where[0][k], where[1][k]] += step
        return objective.at(derivatives(moved, *where)[0])[0].misfit

    expected = np.array([(misfit(k, 1e-5) - misfit(k, -1e-5)) / 2e-5 for k in range(len(slope))])
    np.testing.assert_allclose(-2 * slope, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("graph", [GRAPHS["instrument"], random_graph(7, 2, 0)])
def test_the_true_graphs_statistic_is_near_its_degrees_of_freedom(graph):
    fits = [fit_graph(*problem(graph, 20_000, seed)) for seed in range(8)]
    assert 0.75 < np.mean([adequacy.statistic(fit) / fit.dof for fit in fits]) < 1.15


def test_a_fit_returns_to_the_truth_within_its_standard_errors():
    objective, truth = problem(GRAPHS["no_latent"], 20_000, 0)
    fit = fit_graph(objective, truth * 1.2)
    errors = np.sqrt(fit.covariance.diagonal())
    assert errors.max() < 0.01
    assert (np.abs(fit.coefficients - truth)[fit.free] < 4 * errors).all()


def test_a_missing_edge_is_inadequate_and_has_the_largest_gain():
    objective, truth = problem(GRAPHS["no_latent"], 20_000, 0)
    last, start = Graph(truth, truth[:, :0]).causal_order[-1], truth.copy()
    start[last, parent := np.flatnonzero(truth[last])[0]] = 0.0
    fit = fit_graph(objective, start)
    causes = np.flatnonzero((start[last] == 0) & (np.arange(4) != last))
    gains, _ = edge_gains(fit, np.full(len(causes), last), causes)
    assert causes[gains.argmax()] == parent
    assert not adequacy.is_adequate(fit) and adequacy.is_adequate(fit_graph(objective, truth))
