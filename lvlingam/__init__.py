"""Causal structure with hidden confounders, from higher-order cumulants."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lvlingam.estimator import LvLiNGAM
    from lvlingam.result import Effect, Result

__all__ = ["Effect", "LvLiNGAM", "Result"]

# Imported on first use, so that `lvlingam --help` does not wait for NumPy and Dask.
_MODULES = {"Effect": "result", "LvLiNGAM": "estimator", "Result": "result"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
