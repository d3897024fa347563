"""From the loose forms in which Python users give names and knowledge, to the strict ones."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from lvlingam.stages.errors import InputError
from lvlingam.stages.settings import Knowledge, Pair
from lvlingam.storage.inputs.options import ReadOptions

PAIRS = ("required_edges", "forbidden_edges", "required_paths", "forbidden_paths")


def read_options(given: dict[str, Any]) -> ReadOptions:
    options = {key: value for key, value in given.items() if value is not None}
    for key in options.keys() & {"columns", "exclude", "missing"}:
        options[key] = tuple(map(str, _items(options[key])))
    return ReadOptions(**options)


def knowledge(given: dict[str, Any], columns: Sequence[str]) -> Knowledge:
    """Join the knowledge given by name with that of a `prior_knowledge` matrix."""

    def named(group: Any) -> tuple[str, ...]:
        # As in `Result.total_effect`, a number is a label if there is one, and else a position.
        at = {i: name for i, name in enumerate(columns) if str(i) not in columns}
        return tuple(at.get(int(x), str(x)) if isinstance(x, Integral) else str(x) for x in group)

    def pair(kind: str, item: Any) -> Pair:
        names = named(_items(item))
        if len(names) != 2:
            raise InputError(f"{kind} must be a list of (cause, effect) pairs, but holds {item!r}")
        return names[0], names[1]

    pairs = {kind: [pair(kind, item) for item in _items(given[kind])] for kind in PAIRS}
    if given["prior_knowledge"] is not None:
        matrix = _prior_matrix(given["prior_knowledge"], columns)
        for kind, mark in (("required_paths", 1), ("forbidden_paths", 0)):
            marked = np.argwhere(matrix == mark)
            pairs[kind] += [(columns[j], columns[i]) for i, j in marked if i != j]
    tiers = tuple(named(_items(tier)) for tier in _items(given["tiers"]))
    return Knowledge(tiers=tiers, **{kind: tuple(items) for kind, items in pairs.items()})


def _prior_matrix(prior: Any, columns: Sequence[str]) -> np.ndarray:
    if isinstance(prior, pd.DataFrame) and set(map(str, prior.columns)) >= set(columns):
        prior = prior.rename(index=str, columns=str)
        if not set(prior.index) >= set(columns):
            raise InputError("prior_knowledge has named columns, so its rows need the same names")
        prior = prior.loc[list(columns), list(columns)]
    try:
        matrix = np.asarray(prior, dtype=float)
    except (TypeError, ValueError):
        raise InputError("prior_knowledge must be a square matrix of 1, 0 and -1") from None
    if matrix.shape != (len(columns), len(columns)):
        raise InputError(
            f"prior_knowledge has shape {matrix.shape}, but needs a row and a column for each of "
            f"the {len(columns)} analysed columns, {list(columns)}"
        )
    if not (np.isin(matrix, (-1, 0, 1)) | np.isnan(matrix)).all():
        raise InputError("prior_knowledge may hold only 1 (path), 0 (no path) and -1 (unknown)")
    return matrix


def support(truth: Any) -> tuple[tuple[int, ...], ...] | None:
    """Where the true [B, Λ] is not zero."""
    if truth is None:
        return None
    try:
        B, Lambda = (np.asarray(matrix, dtype=float) for matrix in truth)
        return tuple(map(tuple, (np.hstack([B, Lambda]) != 0).astype(int).tolist()))
    except (TypeError, ValueError):
        raise InputError("truth must be a pair (B, Lambda), with a row for each column") from None


def has_names(data: Any) -> bool:
    """Whether the input is a file or a labelled table, and not a bare array."""
    if isinstance(data, pd.DataFrame):
        return all(isinstance(label, str) for label in data.columns)
    bare = hasattr(data, "ndim") and not hasattr(data, "coords") and not hasattr(data, "columns")
    return not (bare or (isinstance(data, list | tuple) and np.ndim(data[:1]) == 2))


def _items(value: Any) -> list[Any]:
    """A lone name counts as a list of one, not as its letters."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
