"""From the loose forms in which Python users give names and knowledge, to the strict ones."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from lvlingam.stages.errors import InputError
from lvlingam.stages.options import items, options
from lvlingam.stages.prepare.screening import quoted
from lvlingam.stages.settings import Knowledge
from lvlingam.storage.inputs.table import Table


def roles(given: dict[str, Any], data: Any) -> dict[str, Any]:
    """The columns of `group`, `time`, and so on by name, where numbers stand for them."""

    def named(value: Any) -> Any:
        if not isinstance(value, Integral) or isinstance(value, bool):
            return value
        if not isinstance(data, pd.DataFrame):
            return f"x{value}"
        labelled = value in data.columns or not 0 <= int(value) < len(data.columns)
        return str(value if labelled else data.columns[int(value)])

    log = None if given["log"] is None else [named(name) for name in items(given["log"])]
    some = () if given["categories"] is None else items(given["categories"])
    asked = () if given["effects"] is None else items(given["effects"])
    effects = [[named(name) for name in items(pair)] for pair in asked]
    placing = {role: named(given[role]) for role in ("group", "time", "weights")}
    if isinstance(targets := given["targets"], Mapping):
        targets = {group: [named(name) for name in items(some)] for group, some in targets.items()}
    return (
        placing
        | {"categories": [named(name) for name in some]}
        | {"log": log, "effects": effects, "targets": targets}
    )


def counted(given: dict[str, Any], table: Table) -> tuple[Table, Sequence[str]]:
    """The table, and the columns that positions and a `prior_knowledge` matrix count.

    Programs were written when only plain columns were read. If what they give fits those, the
    other columns go last, so that the positions in the result are kept too.
    """
    plain, prior = table.plain, given["prior_knowledge"]
    if plain is None:
        return table, table.columns
    numbers = [n for each in options(Knowledge) for n in _numbers(given[each.name])]
    positions = [n for n in numbers if str(n) not in (*table.columns, *plain)]
    fits = bool(positions) and max(positions) < len(plain)
    if isinstance(prior, pd.DataFrame) and (labels := {*map(str, prior.columns)}) >= {*plain}:
        fits = not labels >= {*table.columns}
    elif isinstance(prior, Sized):
        fits = getattr(prior, "shape", None) != () and len(prior) == len(plain)
    if not fits:
        return table, table.columns
    kept = [name for name in plain if name in table.columns]
    columns = (*kept, *(name for name in table.columns if name not in plain))
    told = f"Prior knowledge was taken to count the columns {quoted(plain)}, and no others."
    return replace(table, columns=columns, warnings=(*table.warnings, told)), plain


def _numbers(value: Any) -> list[int]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [number for item in value for number in _numbers(item)]
    return [int(value)] if isinstance(value, Integral) else []


def knowledge(given: dict[str, Any], columns: Sequence[str]) -> Knowledge:
    """Join the knowledge given by name or position with that of a `prior_knowledge` matrix."""
    # As in `Result.total_effect`, a number is a label if there is one, and else a position.
    at = {i: name for i, name in enumerate(columns) if str(i) not in columns}

    def named(value: Any) -> Any:
        if isinstance(value, Iterable) and not isinstance(value, str):
            return [named(item) for item in value]
        return at.get(int(value), value) if isinstance(value, Integral) else value

    known = Knowledge.among({each.name: named(given[each.name]) for each in options(Knowledge)})
    if given["prior_knowledge"] is None:
        return known
    matrix = _prior_matrix(given["prior_knowledge"], columns)
    required, forbidden = (
        [(columns[j], columns[i]) for i, j in np.argwhere(matrix == mark) if i != j]
        for mark in (1, 0)
    )
    return replace(
        known,
        required_paths=[*known.required_paths, *required],
        forbidden_paths=[*known.forbidden_paths, *forbidden],
    )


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
    return not is_bare(data)


def is_bare(data: Any) -> bool:
    """Whether it is an array or a list of numbers, whose columns only their positions tell."""
    if isinstance(data, list | tuple):
        return np.ndim(data[:1]) == 2 or np.asarray(data[:1]).dtype.kind in "iuf"
    labelled = any(hasattr(type(data), labels) for labels in ("coords", "columns", "index"))
    return hasattr(data, "ndim") and not (labelled or getattr(data.dtype, "names", None))
