"""Latents that overlap in a wide table, against the graph that made the rows."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import random_graph, score
from benchmarks.common import fitted
from benchmarks.flawed import flawed
from lvlingam import Result
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.untangle.region import Region

WIDTH, MEMBERS = 12, np.arange(2, 7)
UNITS = 2.0 ** np.arange(-5, WIDTH - 5)


def chained():
    """x0 → x1 → x2 and x6 → … → x11. Four latents link x2 to x6, and a fifth joins x9 and x11."""
    B, Lambda = np.zeros((WIDTH, WIDTH)), np.zeros((WIDTH, 5))
    for cause in (0, 1, *range(6, WIDTH - 1)):
        B[cause + 1, cause] = 0.7
    B[4, 1] = -0.6
    for h, children in enumerate([(2, 3), (3, 4), (4, 5), (5, 6), (9, 11)]):
        Lambda[children, h] = 1.0, 0.8
    return Graph(B, Lambda)


def rows_of(graph, count=4000):
    """(variable, row), from components of unit variance."""
    return graph.mixing @ (np.random.default_rng(0).exponential(size=(WIDTH + 5, count)) - 1)


def cut(graph, values, known=None):
    return Region.cut(graph, MEMBERS, values, known or Constraints.none(WIDTH), 2000)


def test_a_region_obeys_the_true_equations_though_its_own_edges_are_wrong():
    true = chained()
    wrong = Graph(true.B + 0.5 * np.diag(np.isin(np.arange(11), MEMBERS[:-1]), -1), true.Lambda)
    values = rows_of(true, 200_000)
    region = cut(wrong, values)
    assert region.columns.tolist() == [*MEMBERS, 1]
    # The parent stands for its own disturbance, so nothing of x0 is left in the table.
    mixing = true.mixing[region.columns, 1:]
    table = region.data.values * region.deviations[:, None]
    assert np.cov(table) == pytest.approx(mixing @ mixing.T, abs=0.04)
    assert np.abs(table @ values[0] / 200_000).max() < 0.02


def test_a_region_put_back_unchanged_gives_the_same_graph():
    true = chained()
    region = cut(true, rows_of(true))
    again = region.graph(true, region.start)
    assert pytest.approx(true.B) == again.B
    assert again.Lambda == pytest.approx(true.Lambda[:, [4, 0, 1, 2, 3]])


def test_a_region_needs_complete_rows_in_its_own_columns_alone():
    true = chained()
    values = rows_of(true)
    values[11] = values[3, :1000] = np.nan
    assert cut(true, values).data.values.shape == (6, 3000)
    values[0, 1000:2500] = np.nan
    assert cut(true, values) is None


def test_a_region_may_not_close_a_cycle_through_the_rest():
    true = chained()
    B = true.B.copy()
    B[6, 0] = B[0, 3] = 0.5  # x3 → x0 → x6, outside the members
    B[1, 0] = 0.0
    region = cut(Graph(B, true.Lambda), rows_of(true))
    place, edges = region.columns.tolist().index, np.zeros((7, 7), dtype=bool)
    edges[place(6), place(0)] = edges[place(3), place(5)] = True
    assert region.constraints.permits(edges)
    edges[place(3), place(6)] = True
    assert not region.constraints.permits(edges)


def test_prior_knowledge_binds_a_region():
    true, known = chained(), Constraints.none(WIDTH)
    known.forbidden_edges[5, 4] = known.required_edges[2, 1] = True
    region = cut(true, rows_of(true), known)
    edges = region.start.B != 0
    assert region.constraints.holds(edges)
    for effect, cause in [(5, 4), (2, 1), (1, 6)]:  # forbidden, required, and into a parent
        changed, place = edges.copy(), region.columns.tolist().index
        changed[place(effect), place(cause)] ^= True
        assert not region.constraints.holds(changed)


def test_a_chain_of_four_latents_is_found_in_the_datas_units(tmp_path, cli):
    true, folder = chained(), tmp_path / "run"
    pd.DataFrame(rows_of(true).T * UNITS).add_prefix("x").to_parquet(tmp_path / "X.parquet")
    cli("run", tmp_path / "X.parquet", "--out", folder, "--no-server")
    result = Result.load(folder).to_dict()
    assert score(true.B, true.Lambda, result["B"], result["Lambda"])["exact"]
    assert result["fit"]["verdict"] == "good" and not result["fit"]["flaws"]
    for edge in result["edges"]:
        j, i = int(edge["effect"][1:]), int(edge["cause"][1:])
        low, high = np.array(edge["interval"]) * UNITS[i] / UNITS[j]
        assert 0.01 < high - low < 0.2 and abs((low + high) / 2 - true.B[j, i]) < high - low
        assert edge["grade"] == "firm"

    cli("run", tmp_path / "X.parquet", "--out", folder, "--no-server", "--bootstrap", 1)
    again = Result.load(folder).to_dict()
    assert {"name": "untangle", "status": "cached"} in again["stages"]
    found = {(each["cause"], each["effect"]) for each in again["bootstrap"]["edges"]}
    assert found == {(each["cause"], each["effect"]) for each in result["edges"]}


@pytest.mark.parametrize(("bend", "flaw"), [(0.02, "dependence"), (0.06, "curve")])
def test_a_curve_in_a_wide_table_does_not_become_latents(bend, flaw):
    X = np.random.default_rng(0).exponential(size=(10_000, WIDTH)) - 1
    if flaw == "curve":
        X[:, 0] = rows_of(chained(), 10_000)[0]
        X[:, 1] = X[::-1, 0]
    X[:, 1] += X[:, 0] + bend * X[:, 0] ** 2
    X[:, 3:5] += X[:, [2]]  # so that most edges are linear
    result = fitted(X).result_
    edges = result.edges[["cause", "effect"]].to_numpy().tolist()
    assert sorted(edges) == [["x0", "x1"], ["x2", "x3"], ["x2", "x4"]]
    assert not result.latents and result.fit.flaws[0].kind == flaw


def test_overlapping_latents_do_not_replace_a_curve_beside_a_true_latent():
    case = flawed("curve", 108, graph=random_graph(14, 2, 108))
    model = fitted(case.X)
    assert score(case.B, case.Lam, model.adjacency_matrix_, model.latent_matrix_)["exact"]
