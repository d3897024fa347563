"""The estimators against statsmodels, linearmodels and PySensemakr."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from asking import ask, by_method, noises
from linearmodels.iv import IV2SLS, IVGMMCUE

from lvlingam.flows.passes import excerpts

ORDER = {"tiers": [["x", "w"], ["t"], ["y"]], "prepare": "none"}


def study(rows=600, strength=1.0, seed=0):
    """Heteroskedastic and confounded, with the instruments z and u."""
    rng = np.random.default_rng(seed)
    x, w, z, u, hidden, e, v = rng.normal(size=(7, rows))
    t = strength * (z + 0.5 * u) + 0.5 * x + 0.1 * w + hidden + v
    y = 2 * t + x - 0.3 * w + hidden + e * (1 + np.abs(t))
    return pd.DataFrame({"x": x, "w": w, "z": z, "u": u, "t": t, "y": y})


def same(ours, theirs):
    expected = [theirs.params["t"], theirs.bse["t"], *theirs.conf_int().loc["t"]]
    return [ours.estimate, ours.error, *ours.interval] == pytest.approx(expected, rel=1e-6)


def test_regressions_have_robust_errors():
    table = study().drop(columns=["z", "u"])
    answer = ask(table, **ORDER)
    for method, formula in (("raw", "y ~ t"), ("adjusted", "y ~ t + x + w")):
        assert same(by_method(answer, method), smf.ols(formula, table).fit("qr", "HC1", use_t=True))
    assert answer.interval == by_method(answer, "adjusted").interval


def test_groups_have_fixed_effects_and_clustered_errors():
    table = study().drop(columns=["z", "u"]).assign(g=np.arange(600) % 30)
    table[["t", "y"]] += np.random.default_rng(1).normal(size=(30, 1))[table.g]
    answer = ask(table, group="g", **ORDER)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": table.g}, "use_t": True}
    within = table - table.groupby("g").transform("mean")
    assert same(by_method(answer, "adjusted"), smf.ols("y ~ t + x + w", within).fit(**clustered))
    assert same(by_method(answer, "raw"), smf.ols("y ~ t", table).fit(**clustered))
    assert (answer.clusters, answer.controls) == ("groups", ["groups"])


def test_a_panel_has_period_effects():
    rng, (g, day) = np.random.default_rng(0), np.divmod(np.arange(600), 15)
    t = 1.0 * (day > rng.integers(3, 20, 40)[g])
    y = t + rng.normal(size=40)[g] + np.sqrt(day) + rng.normal(size=600)
    table = pd.DataFrame({"g": g, "day": day, "t": t, "y": y})
    answer = ask(table, group="g", time="day", prepare="none")
    assert answer.estimate == pytest.approx(smf.ols("y ~ t + C(g) + C(day)", table).fit().params.t)


def test_a_treatment_of_whole_groups_is_compared_between_them():
    g, (x, e) = np.arange(800) % 40, noises(2, 800)
    table = pd.DataFrame({"g": g, "x": x, "t": g % 2, "y": g % 2 + noises(1, 40)[0, g] + e})
    answer = ask(table, group="g", randomized=["t"])
    theirs = smf.ols("y ~ t", table).fit(cov_type="cluster", cov_kwds={"groups": g}, use_t=True)
    assert same(by_method(answer, "adjusted"), theirs) and answer.controls == []


@pytest.mark.parametrize("instruments", [["z"], ["z", "u"]])
def test_two_stage_least_squares(instruments):
    table = study()[["x", "w", *instruments, "t", "y"]]
    answer = ask(table, instruments=[(z, "t") for z in instruments], **ORDER)
    formula = f"y ~ 1 + x + w + [t ~ {' + '.join(instruments)}]"
    theirs = IV2SLS.from_formula(formula, table).fit(cov_type="robust", debiased=True)
    ours = by_method(answer, "instrument")
    first = smf.ols(f"t ~ x + w + {' + '.join(instruments)}", table).fit(cov_type="HC1")
    assert answer.estimate == pytest.approx(theirs.params["t"])
    assert ours.error == pytest.approx(theirs.std_errors["t"], rel=0.01)
    assert ours.first_stage_f == pytest.approx(float(first.f_test(instruments).fvalue))
    assert answer.interval == pytest.approx(theirs.conf_int().loc["t"].tolist(), abs=0.03)
    assert (answer.basis, answer.adjusted_for) == ("instrument", ["x", "w"])


def test_the_interval_ends_where_anderson_and_rubin_reject():
    table = study(strength=0.2).drop(columns="u")
    answer = ask(table, instruments=[("z", "t")], **ORDER)
    for end in answer.interval:
        fit = smf.ols("y ~ z + x + w", table.assign(y=table.y - end * table.t))
        assert fit.fit(cov_type="HC1", use_t=True).pvalues["z"] == pytest.approx(0.05)


@pytest.mark.parametrize("instruments", [["z"], ["z", "u"]])
def test_an_irrelevant_instrument_bounds_nothing(instruments):
    table = study(strength=0.0)[["x", "w", *instruments, "t", "y"]]
    answer = ask(table, instruments=[(z, "t") for z in instruments], **ORDER)
    assert answer.interval is None and "Weak instrument" in answer.notes[0]


def test_instruments_that_disagree_are_named():
    table = study(3000)
    table["y"] += 1.5 * table.u
    theirs = IVGMMCUE.from_formula("y ~ 1 + x + w + [t ~ z + u]", table).fit()
    answer = ask(table, instruments=[("z", "t"), ("u", "t")], **ORDER)
    assert theirs.j_stat.pval < 0.001 and "z, u give different answers" in answer.notes[0]


def test_sensitivity():
    table = study().drop(columns=["z", "u"])
    ours = ask(table, **ORDER).sensitivity
    outcome, treatment = (smf.ols(f, table).fit() for f in ("y ~ t + x + w", "t ~ x + w"))
    # What PySensemakr 0.0.8 gives for these regressions. It would install all of Jupyter.
    expected, moved = [0.724303094, 0.705227628], 2.19538568
    assert [ours.robustness_value, ours.robustness_value_interval] == pytest.approx(expected)
    r2 = [f.tvalues["x"] ** 2 / (f.tvalues["x"] ** 2 + f.df_resid) for f in (treatment, outcome)]
    assert list(vars(ours.strongest).values()) == pytest.approx(["x", *r2, moved])


def test_a_table_beyond_its_sample_is_read_whole(tmp_path, monkeypatch):
    table = study(6000).drop(columns=["z", "u"]).assign(g=np.arange(6000) % 25)
    table["x"] += 1e8
    table.loc[::50, "y"] = np.nan
    whole = ask(table, group="g", **ORDER)
    for k in range(4):
        table[1500 * k : 1500 * (k + 1)].to_parquet(tmp_path / f"{k}.parquet", index=False)
    monkeypatch.setattr(excerpts, "sample_rows", lambda width: 2000)
    parted = ask(str(tmp_path), group="g", **ORDER)
    assert parted.rows == whole.rows == 5880 and parted.interval == pytest.approx(whole.interval)
