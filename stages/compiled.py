"""Inner loops compiled by Numba. It is slow to import, so that waits for the first call."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Free of the GIL, and cached on disk where a folder can be written."""

    @cache
    def machine_code() -> Callable[..., Any]:
        from numba import njit

        options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # nowhere to keep it
            return njit(**options)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return machine_code()(*arguments)

    return cast(F, call)
