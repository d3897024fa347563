import numpy as np
import pytest

from lvlingam.stages.errors import InputError
from tests.measuring import measured, mixed, pair_cumulants, table_of


def screened(rows, prepare="auto", method="refined", **options):
    names = "abcdefghijklmn"[: rows.shape[1]]
    return measured(
        table_of(*np.array_split(rows, 3), names=names, **options), prepare=prepare, method=method
    )


def with_column(values, rows=3000):
    return np.column_stack([mixed(rows, 3), np.broadcast_to(values, rows)])


def test_incomplete_rows_are_dropped_and_counted():
    rows = mixed(3000, 3)
    rows[:1000, 0] = rows[[5, 1500, 2999], 2] = np.nan  # all of the first part
    data, clean = screened(rows, method="paper"), screened(rows[~np.isnan(rows).any(axis=1)])
    assert vars(data.dropped) == {"rows": 1002, "by_column": {"a": 1000, "c": 3}}
    assert data.warnings == [
        "Dropped 1,002 of 3,000 rows with missing values ('a': 1,000, 'c': 3)."
    ]
    np.testing.assert_allclose(pair_cumulants(data), pair_cumulants(clean), 1e-9, 1e-12)


@pytest.mark.parametrize(
    "width, share, summed", [(4, 0.1, False), (6, 0.45, True), (12, 0.1, True)]
)
def test_the_default_method_keeps_many_incomplete_rows(width, share, summed):
    rows = mixed(3000, width)
    rows[np.random.default_rng(0).random(rows.shape) < share] = np.nan
    data = screened(rows)
    assert data.dropped.rows == np.count_nonzero((~np.isnan(rows)).sum(axis=1) < 2)
    assert ("serve in the covariance" in data.warnings[-1]) == summed
    np.testing.assert_allclose(
        data.source.correlation, np.corrcoef(mixed(3000, width).T), atol=0.07
    )


@pytest.mark.parametrize(
    "width, values", [(3, 0.1), (3, np.nan), (3, np.tile([1e9, np.nan], 150)), (6, 0.0), (10, 1.0)]
)
def test_a_constant_column_gives_exactly_the_table_without_it(width, values):
    rows = mixed(300, width)
    data, without = screened(np.column_stack([rows, np.broadcast_to(values, 300)])), screened(rows)
    assert data.warnings == [f"Left out as constant or empty: {'abcdefghijk'[width]!r}."]
    assert (data.names, data.dropped) == (without.names, without.dropped)
    np.testing.assert_array_equal(data.moments.moments, without.moments.moments)


def test_a_constant_column_that_was_asked_for_is_an_error():
    with pytest.raises(InputError, match="constant.*'d'"):
        screened(with_column(4.0), chosen=True)


def changed(where, value):
    rows = mixed(3000, 3)
    rows[where] = value
    return rows


@pytest.mark.parametrize(
    "rows, message",
    [
        (changed((2000, 1), -np.inf), "infinite values in 'b';"),
        (changed((7, 2), 1e300), "values beyond .* in 'c';"),
        (mixed(100, 3) * [1, 1e-200, 1], "differ by less .* in 'b';"),
        (changed(7, 1e30), "outliers swamp .* 'b' and 'a'"),
        (changed(np.s_[10:, 1], np.nan), r"too few rows: 10 are complete, of 3,000 .*'b': 2,990"),
        (changed(np.s_[:, 1:], 2.0), r"only 'a' is usable \(constant or empty: 'b', 'c'\)"),
        (mixed(3000, 1), "only 'a' is usable"),
        (mixed(4, 6), "too few rows: 4; 6 columns"),
        (mixed(1, 2), "too few rows: 1;"),
        (
            np.vstack([[0, 0, np.nan], changed(np.s_[:, :2], 1.0)]),
            "constant in the complete rows: 'a', 'b'",
        ),
    ],
)
def test_bad_tables_are_refused_by_name(rows, message):
    with pytest.raises(InputError, match=message):
        screened(rows)


WRITINGS = {
    "exact": lambda x: x,
    "float32": lambda x: (x + 1000).astype(np.float32),
    "two decimals": lambda x: x.round(2),
    "four digits": np.vectorize(lambda v: float(f"{v:.4g}")),
    "integers": lambda x: (x * 100).round(),
    "large mean": lambda x: x + 1e9,
    "tiny": lambda x: x * 1e-30,
}


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize(
    "weights, words",
    [([0, -2.54, 0], "a multiple .* of 'b',"), ([1, 0, 1], "a weighted sum of 'a', 'c',")],
)
def test_dependent_columns_are_refused_however_they_were_rounded(writing, weights, words):
    rows = WRITINGS[writing](with_column(mixed(3000, 3) @ weights))
    with pytest.raises(InputError, match=f"column 'd' is {words}"):
        screened(rows)


@pytest.mark.parametrize("noise, decimals", [(1e-4, 12), (0.01, 3), (0.05, 2)])
def test_a_column_with_little_noise_of_its_own_passes(noise, decimals):
    own = np.random.default_rng(5).uniform(-noise, noise, 3000)
    assert screened(with_column(mixed(3000, 3)[:, 0] + own).round(decimals)).warnings == []


RNG = np.random.default_rng(3)


@pytest.mark.parametrize(
    "values, words",
    [
        (RNG.integers(2, size=3000), "few-valued"),
        (RNG.integers(1, 8, size=3000), "few-valued"),
        (np.arange(3000) == 1234, "few-valued"),
        (np.arange(3000), "counter"),
        (np.arange(3000) % 100, "counter"),
        (1.7e9 + RNG.exponential(size=3000).cumsum().round(), "counter"),
        (np.where(np.arange(3000) == 17, 500, RNG.gamma(2, size=3000)), "outlier in 'd', 500,"),
        (np.where(np.arange(3000) % 999 == 5, -999, RNG.normal(size=3000)), "outlier in 'd', -999"),
    ],
)
def test_a_doubtful_column_gets_one_warning(values, words):
    [warning] = screened(with_column(values), prepare="none").warnings
    assert words in warning and "'d'" in warning and "'a'" not in warning


def test_lognormal_data_is_not_nagged_about():
    tables = (np.random.default_rng(seed).lognormal(0, 0.8, (2000, 2)) for seed in range(60))
    assert sum(bool(measured(table_of(rows)).warnings) for rows in tables) <= 1
