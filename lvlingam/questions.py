"""The answers of `Result`, as DataFrames: interventions, paths and new rows."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from lvlingam import labels
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.model.model import Model
from lvlingam.stages.names import did_you_mean
from lvlingam.stages.prepare.screening import quoted
from lvlingam.stages.query import interventions, simulation
from lvlingam.stages.query.paths import paths as directed_paths
from lvlingam.stages.query.uncertainty import cancelled_edges

MOST_STEPS = 10_000
MOST_CELLS = 100_000_000  # of a sample, which is held in memory at 8 bytes each
LISTED = 20


def model_of(findings: Findings) -> Model:
    if findings.model is None:
        raise InputError(
            "this result is from an earlier release, which kept only the graph; "
            "run the analysis again"
        )
    return findings.model


def variable(findings: Findings, given: Any) -> int:
    """The position of a variable that is given by name or by position."""
    names = findings.variables
    if str(given) in names:  # a DataFrame's labels may be numbers, and come before positions
        return names.index(str(given))
    for each in (each for each in findings.categories if each.name == str(given)):
        raise InputError(
            f"{given!r} is a category; name a contrast: {quoted(each.variables, LISTED)}"
        )
    if isinstance(given, Integral) and 0 <= int(given) < len(names):
        return int(given)
    hint = ", which is a latent" if given in findings.latents else did_you_mean(str(given), names)
    raise InputError(f"unknown variable {given!r}{hint}; choose from {quoted(names, LISTED)}")


def _name(findings: Findings, given: Any) -> str:
    """Of a category, of a one-hot column for a base level, or else of a variable."""
    if any(str(given) in (each.name, each.base_column) for each in findings.categories):
        return str(given)
    return findings.variables[variable(findings, given)]


def _settings(findings: Findings, values: Any) -> dict[int, float]:
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(
            f"give the values to set as a dict, such as {{{findings.variables[0]!r}: 2}}"
        )
    settings = {}
    by_name = {_name(findings, given): value for given, value in values.items()}
    for name, value in labels.coded(findings.categories, by_name).items():
        j = variable(findings, name)
        if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
            raise InputError(f"{name!r} must be set to a finite number, not {value!r}")
        settings[j] = float(value)
    return settings


def _count(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        bounds = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}")
    return int(value)


def intervene(findings: Findings, values: Any, steps: Any, cancelling: bool) -> pd.DataFrame:
    settings, steps = _settings(findings, values), _count("steps", steps, 0, MOST_STEPS)
    model = model_of(findings)
    if cancelling:
        model = replace(model, alternatives=model.alternatives + cancelled_edges(model))
    outcome = interventions.intervene(model, settings, steps, findings.undetected)
    return pd.DataFrame(asdict(outcome), pd.Index(findings.variables, name="variable"))


def supposed(findings: Findings, do: Any) -> tuple[dict[int, float], list[str]]:
    """The values that a counterfactual sets, and a warning if the data does not settle it."""
    if not (settings := _settings(findings, do)):
        raise InputError("a counterfactual needs a variable to set")
    outcome = interventions.intervene(model_of(findings), settings, 0)
    unsure = np.compress(~outcome.identified, findings.variables).tolist()
    warning = (
        f"The effect on {quoted(unsure, LISTED)} is not identified. These values follow the "
        "reported graph, and `intervene` gives the range of the others."
    )
    return settings, [warning] * bool(unsure)


def paths(findings: Findings, cause: Any, effect: Any, lag: Any) -> pd.DataFrame:
    names, lag = findings.variables, _count("lag", lag, 0, 100)
    cause, effect = names[variable(findings, cause)], names[variable(findings, effect)]
    if cause == effect and not lag:
        raise InputError(f"cause and effect are both {cause!r}")
    order, edges = (
        [names[j] for j in findings.causal_order],
        [*findings.edges, *findings.lagged_edges],
    )
    share = findings.unclipped[names.index(effect)] if findings.unclipped else 1.0
    rows = [
        (
            tuple(name + f"[t-{back}]" * bool(back) for name, back in path.nodes),
            share * path.effect,
            share * path.low,
            share * path.high,
            path.identified,
        )
        for path in directed_paths(edges, order, cause, effect, lag)
    ]
    kinds = {"path": object, "effect": float, "low": float, "high": float, "identified": bool}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def sample(findings: Findings, n: Any, seed: Any, do: Any) -> pd.DataFrame:
    model, settings = model_of(findings), _settings(findings, {} if do is None else do)
    count = _count("the number of rows", n, 1, MOST_CELLS // len(model.equations))
    columns, sizes = simulation.sample(model, count, _count("seed", seed, 0), settings)
    frame = pd.DataFrame(columns.T, columns=model.variables, copy=False)
    frame = labels.labelled(frame, model.categories)
    if model.levels[0].group is not None:
        groups = pd.Series([each.group for each in model.levels]).array
        frame[model.ordering.group] = groups.repeat(sizes)
    return frame
