"""The key of a checkpoint or a piece: a hash of the values and of the code that make it."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from lvlingam.flows.runners import code
from lvlingam.flows.runners.plain import Runner
from lvlingam.storage.checkpoints import digest


def key_of(*values: Any, lineage: Callable[[Any], str | None] = lambda value: None) -> str:
    """A key for functions, partials, records, arrays, plain values and objects that have a `key`.

    A function counts with all the code that it uses, and an object with that of its class. What a
    closure has captured does not count, so use a partial.
    `lineage` gives the checkpoint that a record came from, if any, which then stands for it.
    """
    names: set[str] = set()

    def describe(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Runner):
            return None
        if checkpoint := lineage(value):
            return checkpoint
        if isinstance(value, np.ndarray):
            return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, partial):
            return describe([value.func, value.args, value.keywords])
        if hasattr(value, "__qualname__"):
            names.add(_name(value))
            return [_name(value), describe(getattr(value, "__self__", None))]
        if hasattr(value, "key"):
            names.update(_classes(value))
            return value.key
        if dataclasses.is_dataclass(value):
            names.add(_name(type(value)))
            return describe({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
        if isinstance(value, Mapping):
            return describe(list(value.items()))
        if isinstance(value, list | tuple | range):
            return [describe(item) for item in value]
        raise TypeError(f"a {type(value).__name__} cannot be part of a key")

    described = describe(values)
    return digest([described, code.installed().fingerprint(frozenset(names))])


def _name(definition: Any) -> str:
    return f"{definition.__module__}.{definition.__qualname__}"


def _classes(value: Any) -> set[str]:
    """Our classes that an object is made of, such as the readers in a table's parts."""
    if isinstance(value, list | tuple):
        return set().union(*map(_classes, value))
    if not type(value).__module__.startswith(f"{code.PACKAGE}."):
        return set()
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return {_name(type(value))} | _classes([getattr(value, f.name) for f in fields])
