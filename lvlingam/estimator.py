"""The analysis as a scikit-learn style estimator: in this process, with no server and no files."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lvlingam import arguments
from lvlingam.flows.passes.cluster import ambient
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.sequence import check, discover
from lvlingam.report.names import printable
from lvlingam.result import Result
from lvlingam.stages.errors import InputError
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import open_table
from lvlingam.storage.inputs.options import ReadOptions

Pairs = Iterable[tuple[str, str]]


class LvLiNGAM:
    """Find the sparsest linear causal graph with latent confounders, X = ΛL + BX + e.

    Parameters
    ----------
    method : "refined", "paper", "paper-oracle", "relvlingam" or "relvlingam-modified"
    max_latents : int
        The most latents that two variables may share.
    penalty : float
        What "refined" charges for an edge or a latent. Higher gives sparser graphs.
    rank_threshold, edge_threshold, latent_threshold : float or None
        The paper's τ_cs, τ₀ and τ₀L. None takes the paper's value for the number of rows.
    bootstrap, seed : int
        The number of resamples, and the seed of every random choice.
    tiers : lists of names
        Groups of variables, earliest first. None causes a variable of an earlier group.
    required_edges, forbidden_edges, required_paths, forbidden_paths : (cause, effect) pairs
    prior_knowledge : array of shape (p, p)
        As in the lingam package: ``[i, j]`` is 1 for a path from j to i, 0 for none, -1 if unknown.
    truth : (B, Lambda) or None
        The true graph, from which "paper-oracle" takes the ancestry and the confounder counts.
    columns, exclude : lists of names
        The columns to analyse, or to leave out. An array's are called x0, x1, …
    separator, decimal, encoding, header, missing, sheet
        How to read a file, where that cannot be detected. They mean what the flags mean.
    scheduler : str or None
        The address of a dask.distributed scheduler to compute on.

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

    def __init__(
        self,
        *,
        method: str = Settings.method,
        max_latents: int = Settings.max_latents,
        penalty: float = Settings.penalty,
        rank_threshold: float | None = None,
        edge_threshold: float | None = None,
        latent_threshold: float | None = None,
        bootstrap: int = Settings.bootstrap,
        seed: int = Settings.seed,
        tiers: Iterable[Iterable[str]] = (),
        required_edges: Pairs = (),
        forbidden_edges: Pairs = (),
        required_paths: Pairs = (),
        forbidden_paths: Pairs = (),
        prior_knowledge: ArrayLike | None = None,
        truth: tuple[ArrayLike, ArrayLike] | None = None,
        columns: Iterable[str] | None = None,
        exclude: Iterable[str] = (),
        separator: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        header: int | None = None,
        missing: Iterable[str | float] = (),
        sheet: str | None = None,
        scheduler: str | None = None,
    ) -> None:
        # scikit-learn's rule: store the arguments untouched, and check them in `fit`.
        given = locals()
        for name in self._defaults():
            setattr(self, name, given[name])

    def fit(self, X: Any, y: None = None) -> Self:
        """Analyse an array, DataFrame, Dask array, xarray object, or the path of a table.

        Rows are observations. A table or a setting that cannot be used raises ValueError.
        """
        given = self.get_params()
        options = {field.name: given[field.name] for field in fields(ReadOptions)}
        table = open_table(X, arguments.read_options(options))
        given["knowledge"] = arguments.knowledge(given, table.columns)
        given["truth"] = arguments.support(given["truth"])
        settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
        check(table, settings)
        with ambient(given["scheduler"]):
            content = discover(table, Runner(settings, scheduler=given["scheduler"]))

        self.result_ = result = Result(content)
        self.adjacency_matrix_ = np.array(content["B"], dtype=float)
        self.latent_matrix_ = np.array(content["Lambda"], dtype=float)
        self.causal_order_: list[int] = content["causal_order"]
        self.n_features_in_ = len(result.variables)
        vars(self).pop("feature_names_in_", None)
        if arguments.has_names(X):
            self.feature_names_in_ = np.array(result.variables, dtype=object)

        fit = result.fit
        doubts = [f"the fit is {fit.verdict}. {fit.advice}"] if fit.verdict != "good" else []
        for message in [*result.warnings, *doubts]:
            warnings.warn(printable(message), UserWarning, stacklevel=2)
        return self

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
        from sklearn.utils import InputTags, Tags, TargetTags  # only scikit-learn calls this

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))

    @staticmethod
    def _defaults() -> dict[str, Any]:
        parameters = inspect.signature(LvLiNGAM).parameters
        return {name: parameter.default for name, parameter in parameters.items()}
