"""A wide table with latents that are too weak for the row sample."""

import numpy as np
import pandas as pd
import pytest

from lvlingam import LvLiNGAM, Result
from lvlingam.cli import main

WIDTH, PART = 12, 100_000
EDGES = {(0, 1): 0.7, (1, 2): -0.6, (3, 4): 0.8, (4, 5): 0.5, (2, 5): 0.6, (6, 7): 0.7, (8, 9): 0.6}
EDGES |= {(7, 10): 0.015, (9, 10): -0.7}  # one edge that the sample cannot show
LATENTS = {(1, 4): [0.2, -0.2], (7, 9, 11): [0.2, 0.25, 0.2], (4, 5): [0.8, 0.7]}


def rows(count, seed):
    B, Lambda = np.zeros((WIDTH, WIDTH)), np.zeros((WIDTH, len(LATENTS)))
    for (cause, effect), slope in EDGES.items():
        B[effect, cause] = slope
    for h, (children, loadings) in enumerate(LATENTS.items()):
        Lambda[list(children), h] = loadings
    sources = np.random.default_rng(seed).exponential(size=(count, WIDTH + len(LATENTS)))
    mixing = np.linalg.solve(np.eye(WIDTH) - B, np.hstack([np.eye(WIDTH), Lambda]))
    return pd.DataFrame(sources @ mixing.T).add_prefix("x")


def structure(result):
    found = result.to_dict()
    edges = {(i, j) for j, i in np.argwhere(found["B"]).tolist()}
    return edges, {tuple(np.flatnonzero(each).tolist()) for each in np.transpose(found["Lambda"])}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A first run, one with another penalty, and one after rows were appended."""
    folder, results = tmp_path_factory.mktemp("all_rows"), []
    (folder / "data").mkdir()
    for parts, flags in [(range(5), []), ([], ["--penalty", "1.5"]), ([5], [])]:
        for k in parts:
            rows(PART, k).to_parquet(folder / "data" / f"{k}.parquet")
        command = ["run", str(folder / "data"), "--out", str(folder / "run"), "--no-server"]
        assert main([*command, *flags]) == 0
        results.append(Result.load(folder / "run"))
    return results


def test_all_the_rows_find_the_weak_latents_and_the_weak_edge(runs):
    for result in runs:
        assert structure(result) == (set(EDGES), set(LATENTS))
        assert result.fit.verdict == "good"


def test_three_passes_at_first_then_none_then_only_the_new_rows(runs):
    assert [each.to_dict()["rows_read"] for each in runs] == [3 * 5 * PART, 0, 3 * PART]


def test_each_region_shows_the_papers_steps(runs):
    found = runs[0].to_dict()
    assert len(found["iterations"]) == 1 + 2 + 1
    stages = " ".join(stage["name"] for stage in found["stages"])
    for step in ("pairwise-tests-3.", "parent-child-search-3.", "residualize-3.", "assemble-3"):
        assert step in stages


@pytest.mark.filterwarnings("ignore:the fit is poor")
def test_every_interval_is_narrower_than_the_samples_and_near_the_truth(runs):
    few = LvLiNGAM().fit(rows(20_000, 0)).result_.edges.set_index(["cause", "effect"])
    for edge in runs[0].edges.itertuples():
        truth, width = EDGES[int(edge.cause[1:]), int(edge.effect[1:])], np.ptp(edge.interval)
        assert abs(edge.coefficient - truth) < width
        if (edge.cause, edge.effect) in few.index:
            assert width < 0.8 * np.ptp(few.interval[edge.cause, edge.effect])


def test_the_model_draws_rows_with_the_tables_correlations(runs):
    drawn = runs[0].sample(50_000)
    assert drawn.corr().to_numpy() == pytest.approx(rows(PART, 9).corr().to_numpy(), abs=0.03)


def test_a_region_mends_a_sample_that_took_the_latent_for_its_childs_noise():
    """That swap needs a false edge from x3 to x5, whose slope must not hold the true one back."""
    result = LvLiNGAM().fit(rows(300_000, 1)).result_
    assert structure(result) == (set(EDGES), set(LATENTS))
    assert result.total_effect("x4", "x5").value == pytest.approx(0.5, abs=0.03)
