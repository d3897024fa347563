"""The estimator, against the truth and against scikit-learn's own tools."""

import inspect
import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted

from lvlingam import LvLiNGAM, arguments

NAMES = ["slip", "rain", "wet"]


@pytest.fixture(scope="module")
def data():
    rain, hidden, noise, more = np.random.default_rng(0).exponential(size=(4, 20_000))
    wet = 0.8 * rain + hidden + noise
    return pd.DataFrame({"slip": 0.5 * wet + 0.9 * hidden + more, "rain": rain, "wet": wet})


@pytest.fixture(scope="module")
def model(data):
    return LvLiNGAM().fit(data)


def pairs(model):
    return set(model.result_.edges[["cause", "effect"]].itertuples(index=False, name=None))


def test_attributes_against_the_truth(model):
    truth = [[0, 0, 0.5], [0, 0, 0], [0, 0.8, 0]]
    np.testing.assert_allclose(model.adjacency_matrix_, truth, rtol=0.1)
    np.testing.assert_allclose(model.latent_matrix_, [[0.9], [0], [1]], rtol=0.1)
    assert model.causal_order_ == [1, 2, 0]
    assert (model.feature_names_in_.tolist(), model.n_features_in_) == (NAMES, 3)
    assert model.result_.total_effect("rain", "slip").value == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize("kind", ["numpy", "dask", "xarray", "path"])
def test_every_kind_of_input_gives_the_same_model(kind, data, model, tmp_path):
    data.to_parquet(tmp_path / "data.parquet")
    given = {
        "numpy": data.to_numpy(),
        "dask": da.from_array(data.to_numpy(), chunks=(7000, 2)),
        "xarray": xr.Dataset({name: ("row", data[name].to_numpy()) for name in data}),
        "path": tmp_path / "data.parquet",
    }[kind]
    refitted = pickle.loads(pickle.dumps(model)).fit(given)
    np.testing.assert_allclose(refitted.adjacency_matrix_, model.adjacency_matrix_, rtol=1e-4)
    assert hasattr(refitted, "feature_names_in_") == (kind in ("xarray", "path"))


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_valid_tag_types,
    ],
)
def test_scikit_learn_check(check):
    check("LvLiNGAM", LvLiNGAM())


def test_clone_keeps_the_settings_and_pickle_keeps_the_fit(model):
    unfitted = clone(LvLiNGAM(penalty=2).set_params(tiers=[["rain"], ["wet"]]))
    assert repr(unfitted) == "LvLiNGAM(penalty=2, tiers=[['rain'], ['wet']])"
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(model))
    with pytest.raises(ValueError, match="'penalti'"):
        unfitted.set_params(penalti=1)
    assert pickle.loads(pickle.dumps(model)).result_.to_dict() == model.result_.to_dict()


def test_the_signature_and_the_docstring_show_every_keyword():
    parameters = inspect.signature(LvLiNGAM).parameters
    assert parameters.keys() == LvLiNGAM().get_params().keys() >= {"seed", "tiers", "sheet"}
    assert parameters["max_latents"].default == 4
    assert all(f"\n{name} : " in LvLiNGAM.__doc__ for name in parameters)
    assert len({LvLiNGAM(), LvLiNGAM()}) == 2


def test_ends_a_pipeline(data, model):
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), LvLiNGAM())
    assert pairs(pipeline.fit(data)[-1]) == pairs(model) == {("rain", "wet"), ("wet", "slip")}


def test_feature_names_label_the_matrix_when_columns_are_left_out(data):
    with pytest.warns(UserWarning, match="site"):
        model = LvLiNGAM(exclude="slip").fit(data.assign(site="north")[["site", *NAMES]])
    assert model.feature_names_in_.tolist() == ["rain", "wet"]
    assert model.adjacency_matrix_[1, 0] == pytest.approx(0.8, rel=0.1)


def test_a_fit_that_cannot_be_trusted_warns():
    with pytest.warns(UserWarning) as caught:
        LvLiNGAM().fit(np.random.default_rng(0).normal(size=(2000, 2)) @ [[1, 1], [0, 1]])
    assert "the fit is uninformative" in str(caught[-1].message)


def test_knowledge_overrules_the_data_by_name_and_by_matrix(data):
    by_name = LvLiNGAM(required_paths=[("wet", "rain")]).fit(data)
    by_matrix = LvLiNGAM(prior_knowledge=[[-1, -1, -1], [-1, -1, 1], [-1, -1, -1]]).fit(data)
    assert by_name.result_.total_effect("wet", "rain").value != 0
    assert pairs(by_name) == pairs(by_matrix)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize(
    ("shorthand", "spelt_out"),
    [
        ({"roots": "wet"}, {"forbidden_paths": [("rain", "wet"), ("slip", "wet")]}),
        ({"sinks": [1]}, {"forbidden_paths": [("rain", "wet"), ("rain", "slip")]}),
        ({"unlinked": [["rain", "wet"]]}, {"forbidden_edges": [("rain", "wet"), ("wet", "rain")]}),
    ],
)
def test_a_shorthand_against_what_it_stands_for(data, method, shorthand, spelt_out):
    short, long = (
        LvLiNGAM(method=method, **given).fit(data[:2000]) for given in (shorthand, spelt_out)
    )
    assert pairs(short) == pairs(long) and ("rain", "wet") not in pairs(short)
    assert f"<td>{next(iter(shorthand))}</td>" in short.result_.to_html()


def test_knowledge_takes_positions_lone_names_and_labelled_matrices():
    prior = pd.DataFrame(-1, index=NAMES[::-1], columns=sorted(NAMES))
    prior.loc["rain", "slip"] = 0
    model = LvLiNGAM(tiers=["rain", [2, "slip"]], required_edges=[(1, 2)], prior_knowledge=prior)
    knowledge = arguments.knowledge(model.get_params(), NAMES)
    assert knowledge.tiers == (("rain",), ("wet", "slip"))
    assert knowledge.required_edges == (("rain", "wet"),)
    assert knowledge.forbidden_paths == (("slip", "rain"),)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "best"}, "'best'"),
        ({"method": "paper-oracle", "truth": np.eye(3)}, r"pair \(B, Lambda\)"),
        ({"penalty": -1}, "penalty"),
        ({"columns": ["rain", "snow"]}, "snow"),
        ({"tiers": [["snow"], ["rain"]]}, "snow"),
        ({"roots": ["snow"]}, "snow"),
        ({"unlinked": ["rain", "wet"]}, "two or more"),
        ({"sinks": ["rain"], "required_paths": [("rain", "slip")]}, "contradicts"),
        ({"required_edges": ("rain", "wet")}, r"list of \(cause, effect\) pairs"),
        ({"prior_knowledge": -np.ones((2, 2))}, r"shape \(2, 2\)"),
        ({"prior_knowledge": np.full((3, 3), 2)}, "may hold only"),
        ({"prior_knowledge": np.ones((3, 3))}, "contradicts"),
    ],
)
def test_bad_settings_are_value_errors(data, settings, message):
    with pytest.raises(ValueError, match=message):
        LvLiNGAM(**settings).fit(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.assign(both=data.rain + data.wet), "both"),
        (lambda data: data.assign(wet=data.wet.where(data.index != 5, np.inf)), "wet"),
        (lambda data: data.set_axis(["rain", "rain", "wet"], axis=1), "rain"),
        (lambda data: data[["rain"]], "rain"),
        (lambda data: data.head(2), "rows"),
    ],
)
def test_bad_tables_are_value_errors_that_name_the_cause(data, spoil, message):
    with pytest.raises(ValueError, match=message):
        LvLiNGAM().fit(spoil(data))


def test_fitting_needs_neither_prefect_nor_scikit_learn_and_writes_nothing(tmp_path):
    script = """
import sys, lvlingam
assert "numpy" not in sys.modules
from lvlingam.simulate import simulate
lvlingam.LvLiNGAM().fit(simulate("bow", rows=2000)[0])
assert not {"prefect", "sklearn", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert not list(tmp_path.iterdir())


def test_the_papers_methods_refuse_a_table_too_wide_for_their_memory():
    with pytest.raises(ValueError, match="at most 100 columns, not 101; use the default"):
        LvLiNGAM(method="paper").fit(np.random.default_rng(0).exponential(size=(200, 101)))
