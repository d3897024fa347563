"""The analysis as a scikit-learn style estimator: in this process, with no server and no files."""

import inspect
import sys
import textwrap
import warnings
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lvlingam import arguments, rows
from lvlingam.flows.keywords import Keywords
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.sequence import check, discover
from lvlingam.questions import model_of
from lvlingam.rereading import as_in_run
from lvlingam.result import Result
from lvlingam.stages.errors import InputError
from lvlingam.stages.names import printable
from lvlingam.stages.options import choice, options
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import open_table
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.weights import weighted, with_array

OUTPUTS = choice(("default", "pandas", "polars"))


# scikit-learn's rule: the constructor stores its arguments untouched, and `fit` checks them.
@dataclass(kw_only=True, eq=False, repr=False)
class LvLiNGAM(Keywords):
    """Find the sparsest linear causal graph with latent confounders, X = ΛL + BX + e.

    Parameters
    ----------
    prior_knowledge : array of shape (p, p)
        As in the lingam package: ``[i, j]`` is 1 for a path from j to i, 0 for none, -1 if unknown.

    Attributes
    ----------
    result_ : Result
        Everything that was found, by name.
    adjacency_matrix_ : array of shape (p, p)
        ``[j, i]`` is the direct effect of variable i on j, in the order of ``result_.variables``.
    latent_matrix_ : array of shape (p, q)
        ``[j, h]`` is the effect of latent h on j. Each latent's first child has loading 1.
    causal_order_ : list of int
        Indices of the variables, causes first.
    n_features_in_ : int
        p, the number of columns analysed.
    feature_names_in_ : array of shape (p,)
        Their names. Absent when X is a bare array.

    Examples
    --------
    >>> from lvlingam.simulate import simulate
    >>> data, truth = simulate("instrument", rows=20_000)
    >>> model = LvLiNGAM().fit(data)
    >>> bool(((model.adjacency_matrix_ != 0) == (truth.B != 0)).all())
    True
    """

    prior_knowledge: ArrayLike | None = None

    def fit(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Analyse an array, DataFrame, Dask array, xarray object, or the path of a table.

        Rows are observations, and an array's columns are called x0, x1, … `sample_weight` holds a
        sampling weight for each row, in place of the column `weights`. A table or a setting that
        cannot be used raises ValueError.
        """
        given = self.get_params()
        given |= arguments.roles(given, X)
        settings = Settings.among(given, truth=arguments.support(self.truth))
        reading = ReadOptions.among(given)
        table = weighted(open_table(X, reading, settings.aside), settings.weights)
        if sample_weight is not None:
            if settings.weights is not None:
                raise InputError("give either the column `weights` or `sample_weight`, not both")
            table, name = with_array(table, sample_weight)
            settings = replace(settings, weights=name)
        table, columns = arguments.counted(given, table)
        knowledge = arguments.knowledge(given, columns)
        settings = replace(settings, knowledge=knowledge)
        check(table, settings)
        findings = discover(table, Runner(settings, scheduler=self.scheduler))
        findings = replace(findings, reading=reading.record(table.width))

        self.result_ = result = Result(findings)
        self.adjacency_matrix_ = np.array(findings.B, dtype=float)
        self.latent_matrix_ = np.array(findings.Lambda, dtype=float)
        self.causal_order_: list[int] = findings.causal_order
        self.n_features_in_ = len(result.variables)
        vars(self).pop("feature_names_in_", None)
        if arguments.has_names(X):
            self.feature_names_in_ = np.array(result.variables, dtype=object)

        fit = result.fit
        doubts = [f"the fit is {fit.verdict}. {fit.advice}"] if fit.verdict != "good" else []
        for message in [*result.warnings, *doubts]:
            warnings.warn(printable(message), UserWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> Any:
        """The latents' expected values in each row, as a DataFrame with a column for each.

        Each has mean 0, and the units of its first child.
        """
        findings, given = self._fitted()._findings, ReadOptions.among(self.get_params())
        read = as_in_run(findings, X, given.record(None))
        values = rows.together(rows.latents(model_of(findings), *read), X)
        return import_module("polars").from_pandas(values) if self._output() == "polars" else values

    def fit_transform(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> Any:
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The latents' names, which do not depend on `input_features`."""
        return np.array(self._fitted().latents, dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Have `transform` give a "polars" DataFrame, or a "pandas" one, as by "default"."""
        if transform is not None:
            # The attribute that scikit-learn's `clone` carries over.
            self._sklearn_output_config = {"transform": OUTPUTS.check("output", transform)}
        return self

    def _output(self) -> str:
        sklearn = sys.modules.get("sklearn")  # which has no configuration until it is imported
        usual = sklearn.get_config()["transform_output"] if sklearn else "default"
        return getattr(self, "_sklearn_output_config", {}).get("transform", usual)

    def _fitted(self) -> Result:
        if not hasattr(self, "result_"):
            raise InputError("this model is not fitted; call fit first")
        return self.result_

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change some of the constructor's arguments."""
        known = self._defaults()
        for name in sorted(params.keys() - known.keys()):
            raise InputError(f"unknown parameter {name!r}; choose from {', '.join(known)}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = self._defaults()
        changed = (
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags  # its own caller

        targets, inputs = TargetTags(required=False), InputTags(allow_nan=True)
        return Tags(None, targets, TransformerTags(), input_tags=inputs)

    @staticmethod
    def _defaults() -> dict[str, Any]:
        return {field.name: field.default for field in fields(LvLiNGAM)}


def _with_options(docstring: str) -> str:
    """The docstring, with each declared option at the top of its parameters."""
    heading, indent = "Parameters\n----------\n", " " * 4
    entries = (
        f"{each.name} : default={each.default!r}\n"
        f"{textwrap.fill(each.meaning, 88, initial_indent=indent, subsequent_indent=indent)}\n"
        for each in options(Keywords)
    )
    return docstring.replace(heading, heading + "".join(entries))


LvLiNGAM.__doc__ = _with_options(inspect.getdoc(LvLiNGAM) or "")
