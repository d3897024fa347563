"""Each repair finds its flaw, and leaves alone what only looks like one."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from benchmarks.cases import random_graph, sample
from benchmarks.flawed import flawed
from lvlingam.flows.intake import measure
from lvlingam.flows.passes.measure import SECOND
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.findings.loading import load
from lvlingam.stages.prepare.gaussian import Gaussian
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.settings import Settings
from tests.measuring import mixed, table_of

ROWS = 5000
SEEDS = [101, 102]


def prepared(rows, **settings):
    return measure(table_of(rows), Runner(Settings(**settings)), SECOND)


def steps(rows, **settings):
    return [repair.step for repair in prepared(rows, **settings).preparation]


def linear(seed, draw):
    """Sums of uncentred sources, with positive weights and three latents."""
    _, B, Lambda = sample(random_graph(6, 3, seed), 10, seed)
    mixing = np.linalg.solve(np.eye(6) - B, np.hstack([np.eye(6), Lambda]))
    return draw(np.random.default_rng(seed), (ROWS, 9)) @ mixing.T


HARMLESS = {
    "heavy tails": lambda rng, size: rng.standard_t(2, size),
    "lognormal": lambda rng, size: rng.lognormal(0, 0.8, size),
    "exponential": lambda rng, size: rng.exponential(size=size),
    "Pareto": lambda rng, size: rng.pareto(3, size),
    "mostly zeros": lambda rng, size: rng.exponential(size=size) * (rng.random(size) < 0.1),
    "zeros and a gap": lambda rng, size: rng.gamma(50, size=size) * (rng.random(size) < 0.7),
    "counts": lambda rng, size: rng.poisson(2, size),
}


@pytest.mark.parametrize("kind", HARMLESS)
def test_linear_tables_are_left_alone(kind):
    assert [steps(linear(seed, HARMLESS[kind])) for seed in range(4)] == [[]] * 4


@pytest.mark.parametrize("kind", ["curve", "spread", "likert", "censored", "binary_cause", "short"])
def test_other_flaws_pass_untouched(kind):
    rows = flawed(kind, SEEDS[1], ROWS).X
    np.testing.assert_array_equal(prepared(rows).dataset.sample.residuals, rows)


def test_repeated_rows_are_no_lags():
    data = prepared(np.repeat(mixed(ROWS // 2, 3), 2, axis=0))
    assert not data.preparation and "50% of the rows only repeat" in data.warnings[0]


def test_a_sorted_table_is_no_drift():
    rows = mixed(ROWS, 4)
    data = prepared(rows[rows[:, 2].argsort()])
    assert not data.preparation and "seem sorted by 'x2'" in data.warnings[0]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "kind, step",
    [
        ("outliers", "glitches"),
        ("sentinel", "codes"),
        ("log_scale", "logs"),
        ("drift", "levels"),
        ("batches", "levels"),
        ("series", "lags"),
    ],
)
def test_a_repair_restores_the_clean_rows(kind, step, seed):
    data, clean = prepared(flawed(kind, seed, ROWS).X), flawed("clean", seed, ROWS).X
    assert [repair.step for repair in data.preparation] == [step]
    residuals = data.dataset.sample.residuals
    known = ~np.isnan(residuals).any(axis=1)
    related = (np.abs(np.corrcoef(clean.T)) > 0.1).sum(axis=0) > 1
    agreement = np.corrcoef(residuals[known].T, clean[known].T).diagonal(clean.shape[1])
    assert known.mean() > 0.95 and np.abs(agreement[related]).min() > 0.985


@pytest.mark.parametrize("code", [-999, 9999, -1, 0, 1234, -99.9, 1e30])
def test_other_codes(code):
    rows = mixed(ROWS, 3) + 50
    rows[coded := np.random.default_rng(0).random(ROWS) < 0.03, 1] = code
    [repair] = prepared(rows).preparation
    assert (repair.step, repair.columns, repair.cells) == ("codes", ["x1"], coded.sum())


@pytest.mark.parametrize("column", range(3))
def test_a_logarithm_in_one_column_only(column):
    rows = mixed(ROWS, 3)
    rows[:, column] = np.exp(rows[:, column] / 2)
    assert [*prepared(rows).dataset.repairs.logs] == [f"x{column}"]


def test_logarithms_are_found_under_moving_levels():
    rows = flawed("batches", 0, ROWS).X
    data = prepared(np.exp(0.6 * rows / rows.std(axis=0)))
    assert len(data.dataset.repairs.logs) == 4 and data.dataset.repairs.filter.drift


@pytest.mark.parametrize("period", [7, 24, 365.25, 2000])
def test_seasons_are_removed_without_lags(period):
    clean, wave = mixed(ROWS, 4), np.sin(2 * np.pi * np.arange(ROWS) / period)
    data = prepared(clean + np.outer(wave, [2, -1, 3, 2]))
    assert [repair.step for repair in data.preparation] == ["levels"]
    assert (data.dataset.sample.residuals - clean).std(axis=0).max() < 0.25


@pytest.mark.parametrize("lag", [3, 24])
def test_a_long_lag_is_found(lag):
    rows = mixed(ROWS, 6)
    for t in range(lag, ROWS):
        rows[t, 5] += 0.4 * rows[t - lag, 5]
    assert len(prepared(rows).dataset.repairs.filter.slopes) == lag


def test_only_the_steps_allowed_are_taken():
    rows = flawed("series", 0, ROWS).X
    rows[::40, 0] = -999
    assert steps(rows) == ["codes", "lags"]
    assert steps(rows, prepare="none") == steps(rows, method="paper") == []
    assert steps(rows, method="paper", prepare="codes", lags=1) == ["codes", "lags"]
    data = prepared(rows, prepare="codes")
    assert any("Neighbouring rows depend on each other" in warning for warning in data.warnings)


def test_frozen_repairs_are_json_and_can_be_undone():
    rows = flawed("log_scale", 2, ROWS).X
    rows[::100, 0] = -999
    repairs = prepared(rows).dataset.repairs
    again = load(Repairs, json.loads(json.dumps(asdict(repairs))))
    assert again == repairs and repairs.codes and repairs.logs
    np.testing.assert_allclose(again.invert(again.apply(rows)), np.where(rows < 0, np.nan, rows))


def test_missing_cells_are_filled_as_regression_says():
    rng = np.random.default_rng(0)
    columns = (rng.normal(size=(400, 6)) @ rng.normal(size=(6, 6))).T
    gaussian, holed = Gaussian.fit(columns), np.where(rng.random((6, 400)) < 0.4, np.nan, columns)
    z, C = gaussian.standardised(holed), np.array(gaussian.correlation)
    expected = np.cov(z, ddof=0)
    for row, m in zip(z.T, np.isnan(holed).T, strict=True):
        weights = np.linalg.solve(C[~m][:, ~m], C[~m][:, m])
        np.testing.assert_allclose(row[m], row[~m] @ weights, atol=1e-4)
        expected[np.ix_(m, m)] += (C[m][:, m] - C[m][:, ~m] @ weights) / 400
    found = gaussian.improved(holed).covariance / np.outer(gaussian.scale, gaussian.scale)
    np.testing.assert_allclose(found, expected, atol=1e-5)
