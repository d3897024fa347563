"""New rows from the model."""

from collections.abc import Mapping

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.logs import logarithm
from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.structural.equations import Equations, Forcing
from lvlingam.stages.structural.laws import draw
from lvlingam.stages.structural.memory import memory
from lvlingam.stages.structural.record import StructuralModel


def forced(model: StructuralModel, values: Mapping[int, float]) -> dict[int, float]:
    """The centred values of variables that are set in the data's own units."""
    held = {}
    for j, value in values.items():
        if (column := model.columns[j]).median is not None:
            if value <= 0:
                raise InputError(f"{column.name!r} enters by its logarithm, so set it above 0")
            value = float(logarithm(np.array([value], dtype=float), column.median)[0])
        held[j] = value - column.centre
    return held


def refuse_overflow(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise InputError("the model's values overflow; set values nearer to those in the data")


@np.errstate(over="ignore", invalid="ignore")
def sample(
    model: StructuralModel, count: int, seed: int, values: Mapping[int, float]
) -> tuple[Floats, Ints]:
    """Rows (p, count) in the data's units, oldest first, and which of the `levels` each has."""
    equations, rng = Equations(model), np.random.default_rng(seed)
    forcing, lead = Forcing(forced(model, values)), memory(model)
    place = (np.arange(count) + rng.random()) / count
    level = np.searchsorted(equations.shares.cumsum()[:-1], place)
    sources = draw(model.laws, count + lead, rng, even=False)
    # A series is cut into chains that run side by side. Each first repeats the rows before it.
    length = min(max(lead, 1), count)
    starts = np.arange(0, count, length)
    centred = np.empty((equations.width, count))
    earlier: list[Floats] = [np.zeros((equations.width, len(starts)))] * model.lags
    for step in range(-lead, length):
        at = np.minimum(starts + step, count - 1)
        levels = equations.offsets.T[:, level[at.clip(0)]]
        now = equations.solve(sources[:, at + lead], levels, earlier, forcing)
        earlier = [now, *earlier][: model.lags]
        if step >= 0:
            inside = starts + step < count
            centred[:, at[inside]] = now[:, inside]
    for j, (x, column) in enumerate(zip(centred, model.columns, strict=True)):
        x[:] = np.clip(equations.measured(j, x), column.floor, column.ceiling)
        if len(known := np.array(column.values)):
            x[:] = known[np.searchsorted((known[1:] + known[:-1]) / 2, x)]
        x[:] = values.get(j, x)
    refuse_overflow(centred)
    return centred, level
