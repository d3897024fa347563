"""From the sources to rows: the equations solved for many chains side by side, and `sample`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.model.density import Density
from lvlingam.stages.model.model import Alternative, Model
from lvlingam.stages.prepare.logs import logarithm
from lvlingam.stages.query.categories import drawn_contrasts
from lvlingam.stages.query.units import measured
from lvlingam.stages.records import Floats, Ints

MOST_MEMORY = 2000  # rows, within which a series must forget where it started
FORGOTTEN = 1e-3  # of a difference between two starts
WIDEST = 2.0  # the median distance of a stationary series from its mean, in the data's deviations
DAMPINGS = (1.0, 0.997, 0.99, 0.98, 0.97, 0.95, 0.9, 0.8, 0.6, 0.3, 0.0)
BATCH_CELLS = 4_000_000  # that a simulation holds at once


@dataclass(frozen=True)
class Forcing:
    """An intervention: prepared values that are `held`, in one of the equivalent graphs."""

    held: Mapping[int, float] = field(default_factory=dict)
    graph: Sequence[Alternative] = ()

    @classmethod
    def of(cls, model: Model, values: Mapping[int, float]) -> "Forcing":
        """From values in the data's own units."""
        held = dict(values)
        for j, value in values.items():
            if (column := model.columns[j]).median is not None:
                if value <= 0:
                    raise InputError(f"{column.name!r} enters by its logarithm, so set it above 0")
                held[j] = float(logarithm(np.array([value], dtype=float), column.median)[0])
        return cls(held)


class Simulator:
    """The sources are the equations' noises, then the errors of the sensors that have one."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.lags = model.lags
        self.densities = [equation.noise for equation in model.equations]
        self._sensors: dict[int, int] = {}
        for equation in model.equations:
            if error := equation.response.error:
                self._sensors[equation.child] = len(self.densities)
                self.densities.append(Density.gaussian(0.0, error**2))

    def strata(self, chains: int) -> Floats:
        """Evenly spaced quantiles (sources, chains). Shuffled, they are draws with exact means."""
        chances = (np.arange(chains) + 0.5) / chains
        values = np.array([density.quantiles(chances) for density in self.densities])
        means = np.array([density.mean for density in self.densities])
        return values + (means - values.mean(axis=1))[:, None]

    def level_at(self, places: Floats) -> Ints:
        """The levels in order, each over its share of the places from 0 to 1."""
        return np.searchsorted(self.model.shares.cumsum()[:-1], places)

    def solve(
        self,
        sources: Floats,
        levels: Floats,
        earlier: Sequence[Floats],
        forcing: Forcing,
        scores: Floats | None = None,
    ) -> Floats:
        """The recorded row (p, ...) of each chain, from `sources` and `levels` (p, ...).

        `earlier` holds the rows before, latest first. `scores` are those of `Linear.perturbed`.
        """
        model = self.model
        shapes = [x.shape[1:] for x in (sources, levels, *earlier, scores) if x is not None]
        values = np.empty((len(model.equations), *np.broadcast_shapes(*shapes)))
        recorded = np.empty(values[: model.width].shape)
        rank = np.argsort(model.order) if forcing.graph else np.empty(0)
        shifts: dict[int, Floats] = {}
        drawn = drawn_contrasts(model, sources) if model.level_odds else {}
        # A reversed edge moves a variable that was solved already, and so takes a second turn.
        for turn in range(2):
            backwards: dict[int, Floats] = {}
            for j in [*range(model.width, len(values)), *model.order]:
                equation = model.equations[j]
                level = levels[j] + shifts.get(j, 0) if j < model.width else np.zeros(())
                y = equation.value([values, *earlier], sources[j], level, scores)
                if j >= model.width:
                    values[j] = y
                    continue
                y = drawn[j] - 0.5 if j in drawn else y
                values[j] = equation.response.passed_on(y)
                sensed = y + sources[self._sensors[j]] if j in self._sensors else y
                recorded[j] = equation.response.record(sensed)
                if j not in forcing.held:
                    continue
                gap = forcing.held[j] - values[j]
                values[j] = recorded[j] = forcing.held[j]
                for other in (each for each in forcing.graph if each.variable == j):
                    for i, shift in zip(other.others, other.shifts, strict=True):
                        moved = shifts if rank[i] > rank[j] else backwards
                        moved[i] = moved.get(i, 0) + shift * gap
            if turn or not backwards:
                break
            shifts = backwards
        return recorded


def stationary(model: Model) -> tuple[Model, int]:
    """The model that simulations use, and after how many rows it has forgotten its start.

    Lags that were fitted to a series near a random walk may explode, or wander far wider than the
    data did. Then each is multiplied by damping^lag, with the mildest damping that prevents it.
    """
    if not model.lags:
        return model, 0
    for damping in DAMPINGS:
        equations = [
            replace(
                each,
                terms=[replace(t, coefficient=t.coefficient * damping**t.lag) for t in each.terms],
            )
            for each in model.equations
        ]
        damped = replace(model, equations=equations)
        if memory := _memory(damped):
            return damped, memory
    return damped, model.lags


def _memory(model: Model, chains: int = 64) -> int | None:
    """The rows until chains with the same noise and different starts meet. None if they stray."""
    simulator, rng = Simulator(model), np.random.default_rng(0)
    centres, deviations = model.centres[:, None, None], model.deviations[:, None, None]
    levels = model.offsets[:, None, simulator.level_at((np.arange(chains) + 0.5) / chains)]
    starts = centres + deviations * [[0], [1]] * rng.normal(size=(model.width, 1, chains))
    earlier: list[Floats] = [starts] * simulator.lags
    strata = simulator.strata(chains)
    close = 0  # rows in succession
    for row in range(1, MOST_MEMORY + 1):
        now = simulator.solve(rng.permuted(strata, axis=1)[:, None], levels, earlier, Forcing())
        earlier, standard = [now, *earlier[:-1]], (now - centres) / deviations
        if not np.median(np.abs(standard[:, 0]), axis=1).max() < WIDEST:
            return None
        gap = np.abs(standard[:, 1] - standard[:, 0]).mean(axis=1).max()
        close = close + 1 if gap < FORGOTTEN else 0
        if close == simulator.lags:
            return row
    return None


def refuse_overflow(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise InputError("the model's values overflow; set values nearer to those in the data")


@np.errstate(over="ignore", invalid="ignore")
def sample(model: Model, count: int, seed: int, values: Mapping[int, float]) -> tuple[Floats, Ints]:
    """Rows (p, count) in the data's units, oldest first, and how many each of the `levels` has."""
    model, memory = stationary(model)
    simulator, forcing = Simulator(model), Forcing.of(model, values)
    rng = np.random.default_rng(seed)
    phase = rng.random()

    def draw(rows: int) -> Floats:
        return np.array([each.quantiles(rng.random(rows)) for each in simulator.densities])

    columns, sizes = np.empty((model.width, count)), np.zeros(len(model.levels), np.int64)
    sources, most = draw(memory), max(BATCH_CELLS // len(simulator.densities), 1)
    for start in range(0, count, most):
        stop = min(start + most, count)
        sources = np.hstack([sources[:, sources.shape[1] - memory :], draw(stop - start)])
        level = simulator.level_at((np.arange(start - memory, stop) + phase) / count)
        sizes += np.bincount(level[memory:], minlength=len(sizes))
        rows = _series(simulator, sources, model.offsets[:, level], memory, forcing)
        for j, column in enumerate(model.columns):
            columns[j, start:stop] = values.get(j, measured(column, rows[j]))
        refuse_overflow(columns[:, start:stop])
    return columns, sizes


def _series(
    simulator: Simulator, sources: Floats, levels: Floats, memory: int, forcing: Forcing
) -> Floats:
    """The rows after the first `memory`.

    The series is cut into chains that run side by side. Each first repeats the rows before it.
    """
    if not memory:
        return simulator.solve(sources, levels, [], forcing)
    count = sources.shape[1]
    starts, rows = np.arange(memory, count, memory), np.empty(levels.shape)
    earlier: list[Floats] = [simulator.model.centres[:, None]] * simulator.lags
    for step in range(-memory, min(memory, count - memory)):
        at = np.minimum(starts + step, count - 1)
        now = simulator.solve(sources[:, at], levels[:, at], earlier, forcing)
        earlier = [now, *earlier[:-1]]
        if step >= 0:
            inside = starts + step < count
            rows[:, at[inside]] = now[:, inside]
    return rows[:, memory:]
