"""How a stage and its result declare themselves, so that any runner can cache them.

A stage is a function ``f(*records, **settings) -> record``. Its keyword-only parameters are named
after fields of `Settings`, and are the only settings in its checkpoint's key. A record is a frozen
dataclass. Its array fields name their dimensions with `dims`; every other field is plain JSON.
"""

import inspect
from collections.abc import Callable
from dataclasses import field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])

# These dimensions run over all the table's columns, and are labelled with their names when stored.
VARIABLE_DIMS = ("variable", "other_variable", "cause", "effect")


def dims(*names: str) -> Any:
    """Declare an array field of a record."""
    return field(metadata={"dims": names})


def stage(*, version: int) -> Callable[[F], F]:
    """Mark a function as a stage. Raise `version` whenever its result for an input changes."""

    def mark(function: F) -> F:
        function.version = version  # type: ignore[attr-defined]
        return function

    return mark


def settings_read(function: Callable[..., Any]) -> list[str]:
    """The names of the settings that a stage reads."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
