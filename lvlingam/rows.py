"""A fitted model applied to the user's rows, a block at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lvlingam.flows.modelling import written_time
from lvlingam.flows.passes.parts import read
from lvlingam.flows.passes.reader import coded
from lvlingam.labels import open_variables
from lvlingam.stages.errors import InputError
from lvlingam.stages.model.model import Model
from lvlingam.stages.names import inert
from lvlingam.stages.prepare.rows import Rows, by_column, changes, joined, since
from lvlingam.stages.query.counterfactuals import counterfactual
from lvlingam.stages.query.residuals import residuals_of
from lvlingam.stages.query.sources import latent_values, oddness
from lvlingam.stages.records import Floats
from lvlingam.storage.inputs import ReadOptions
from lvlingam.storage.inputs.table import Part
from lvlingam.storage.inputs.times import TimeFormat, find_format

BLOCK_VALUES = 1_000_000  # cells taken at once, with their lags; each needs about ten copies
UNDATED = -1e9 - 0.25  # from which rows without a time are counted, so that they meet no period

Answer = Callable[[Rows], Floats]  # from sorted rows, a value for each name and row


def latents(model: Model, data: Any, reading: ReadOptions | None) -> Iterator[pd.DataFrame]:
    """The latents' expected values."""

    def answer(rows: Rows) -> Floats:
        return latent_values(model, residuals_of(model, rows))[0]

    return _answers(model, data, reading, answer, model.latents)


def explained(model: Model, data: Any, reading: ReadOptions | None) -> Iterator[pd.DataFrame]:
    """How much of each row's oddness arose at each variable and latent."""

    def answer(rows: Rows) -> Floats:
        return oddness(model, residuals_of(model, rows))

    return _answers(model, data, reading, answer, [*model.variables, *model.latents])


def counterfactuals(
    model: Model, data: Any, reading: ReadOptions | None, values: Mapping[int, float]
) -> Iterator[pd.DataFrame]:
    """What each row would have been, had some variables been set to these values."""
    answer = partial(counterfactual, model, values=values)
    return _answers(model, data, reading, answer, model.variables)


def places_of(
    model: Model, data: Any, reading: ReadOptions | None, wanted: Sequence[int]
) -> dict[str, dict[int, str]]:
    """The "group" and the "time" of each wanted row, as written, if the table has those columns."""
    roles = {"group": model.ordering.group, "time": model.ordering.time}
    names, start = [name for name in roles.values() if name is not None], 0
    if not (names and wanted):
        return {}
    parts, aside = open_variables(data, reading, model.variables, model.categories, [], names)
    at = {role: aside.index(name) for role, name in roles.items() if name in aside}
    found = {role: dict[int, str]() for role in at}
    for part in parts if at else ():
        values, cells = read(part, model.variables, aside)
        for k in (k for k in wanted if 0 <= k - start < len(values)):
            for role, column in at.items():
                write = written_time if role == "time" else _written_label
                found[role][k] = write(cells[column], k - start)
        start += len(values)
    return found


def _written_label(cells: pa.Array, row: int) -> str:
    return "".join(coded(cells.slice(row, 1))[1])


def together(blocks: Iterator[pd.DataFrame], data: Any) -> pd.DataFrame:
    """All the blocks, labelled like the rows of a DataFrame."""
    frame = pd.concat(list(blocks))
    if isinstance(data, pd.DataFrame):
        frame.index = data.index
    elif isinstance(data, pd.Series) and data.name is not None:
        frame.index = pd.Index([data.name])
    return frame


def _answers(
    model: Model, data: Any, reading: ReadOptions | None, answer: Answer, names: list[str]
) -> Iterator[pd.DataFrame]:
    start = 0
    before: Rows | None = None  # the last rows of each group, on which the next block's depend
    for block in _blocks(model, _tabular(model, data), reading):
        rows = joined([before, block]) if before else block
        timed = bool(rows.time.any()) or model.ordering.time is None
        order = np.arange(len(rows))[rows.order()]
        ordered = rows.take(order)
        if model.ordering.time is None or not timed:
            ticks = since(changes(ordered.group)) * model.ordering.step
            ordered = replace(ordered, time=ticks + UNDATED * model.ordering.period_effects)
        values = np.empty((len(rows), len(names)))
        values[order] = answer(ordered).T
        index = pd.RangeIndex(start, start := start + len(block))
        yield pd.DataFrame(values[len(rows) - len(block) :], index, names)
        last = since(changes(ordered.group[::-1]))[::-1] < model.lags
        before = rows.take(order[last]) if model.lags else None
    if not start:
        yield pd.DataFrame(columns=names, dtype=float)


def _tabular(model: Model, data: Any) -> Any:
    """Single rows, and arrays in the variables' order, in the forms that the readers take."""
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping) and not hasattr(data, "coords"):
        return pd.DataFrame([data] if all(map(np.isscalar, data.values())) else data)
    if isinstance(data, np.ndarray) and data.dtype.names is None:
        return pd.DataFrame(data, columns=model.variables)
    return data


def _blocks(model: Model, data: Any, reading: ReadOptions | None) -> Iterator[Rows]:
    """Rows in the table's order. Their `time` is 0 where the table has none."""
    ordering, waiting = model.ordering, list[Rows]()
    if isinstance(data, pd.DataFrame) and not len(data):
        return
    needed = [] if ordering.group is None else [ordering.group]
    timed = model.lags or ordering.moves or ordering.period_effects
    optional = [ordering.time] if ordering.time and timed else []
    parts, aside = open_variables(
        data, reading, model.variables, model.categories, needed, optional
    )
    most = max(BLOCK_VALUES // (len(model.columns) * (model.lags + 1)), 1000)
    for rows in (_read(part, model, aside) for part in parts):
        for start in range(0, len(rows), most):
            waiting.append(rows.take(slice(start, start + most)))
            if sum(map(len, waiting)) >= most:
                yield joined(waiting)
                waiting = []
    if waiting:
        yield joined(waiting)


def _read(part: Part, model: Model, aside: Sequence[str]) -> Rows:
    ordering, (values, cells) = model.ordering, read(part, model.variables, aside)
    group, labels = np.zeros(len(values), np.int64), tuple[str, ...]()
    time: Floats = np.zeros(len(values))
    if ordering.group is not None:
        group, labels = coded(cells[0])
        labels = _unguarded(labels, model)
        group, labels = group + 1, ("", *labels)  # a row with no group is of an unknown one
    if ordering.time in aside and len(values):
        try:
            time = TimeFormat(**ordering.time_format).numbers(cells[-1])  # type: ignore[arg-type]
        except (InputError, TypeError):  # written in another way than the analysed table's
            time = find_format(cells[-1], str(ordering.time)).numbers(cells[-1])
        time = np.nan_to_num(time, nan=-1e18)  # such a row follows no other
    return Rows(by_column(values), group, time, labels)


def _unguarded(labels: Sequence[str], model: Model) -> tuple[str, ...]:
    """A group such as -1 is known too by the form in which our own text files hold it."""
    known = {level.group for level in model.levels if level.group}
    meant = {inert(group): group for group in known}
    return tuple(label if label in known else meant.get(label, label) for label in labels)
