"""How a stage and its result declare themselves, so that any runner can cache them.

A stage is a function ``f(*records, **settings) -> record``. Its keyword-only parameters are named
after fields of `Settings`, and are the only settings in its checkpoint's key. One more may be
``parallel: Parallel = in_turn``, through which the runner lends it Dask's workers.

A record is a frozen dataclass. Its array fields name their dimensions with `dims`; every other
field is plain JSON, or a record.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Runs independent tasks, which must pickle, and returns their results in order.
Parallel = Callable[[Sequence[Callable[[], Any]]], list[Any]]

# These dimensions run over all the table's columns, and are labelled with their names when stored.
VARIABLE_DIMS = ("variable", "other_variable", "cause", "effect")


def dims(*names: str) -> Any:
    """Declare an array field of a record."""
    return field(metadata={"dims": names})


def in_turn(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The `Parallel` that runs each task here."""
    return [task() for task in tasks]


def settings_read(function: Callable[..., Any]) -> list[str]:
    """The names of the settings that a stage reads."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "parallel"]
