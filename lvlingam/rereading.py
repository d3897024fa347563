"""Rows that are put to a fitted model are read as its run read its own."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from lvlingam.arguments import is_bare
from lvlingam.labels import open_variables
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import Findings
from lvlingam.storage.inputs import ReadOptions
from lvlingam.storage.inputs.urls import absolute, without_secrets


def as_in_run(
    findings: Findings, data: Any, given: Mapping[str, Any] | None = None
) -> tuple[Any, ReadOptions]:
    """The rows and the options to read them with, among which those `given` win."""
    chosen = {name: value for name, value in (given or {}).items() if value is not None}
    return _labelled(findings, data), _options(findings, data, chosen)


def _options(findings: Findings, data: Any, given: dict[str, Any]) -> ReadOptions:
    """Another file may be laid out in another way, so there detection goes first."""

    def taking(*names: str) -> ReadOptions:
        run = findings.reading
        return ReadOptions.among({name: run[name] for name in names if name in run} | given)

    if not isinstance(data, str | os.PathLike):
        return taking("missing", "decimal")
    if absolute(without_secrets(os.fsdecode(data))) == absolute(findings.input):
        return taking(*findings.reading)
    tries = taking("missing", "sheet"), taking(*findings.reading.keys() - {"columns", "exclude"})
    for options in tries if tries[0] != tries[1] else ():
        with suppress(InputError):
            for part in open_variables(data, options, findings.variables, findings.categories)[0][
                :1
            ]:
                part.read(findings.variables)
            return options
    return tries[0]


def _labelled(findings: Findings, data: Any) -> Any:
    """A bare array has the columns of the fitted one, or else the variables in their order."""
    try:
        if not is_bare(data):
            return data
        array = data if getattr(data, "ndim", 0) == 2 else np.atleast_2d(data)
    except ValueError:
        raise InputError("the rows of the data differ in length") from None
    width, count = findings.reading.get("width"), len(findings.variables)
    if array.shape[1:] == (width,):  # the readers call a lazy array's columns x0, x1, … too
        return pd.DataFrame(array).add_prefix("x") if isinstance(array, np.ndarray) else array
    if array.shape[1:] == (count,):
        return np.asanyarray(array)
    fitted = f"the {width} columns that were fitted, or " * (width not in (None, count))
    raise InputError(
        f"an array needs {fitted}a column for each of the {count} variables, but has shape "
        f"{array.shape}; give a DataFrame to match them by name"
    )
