"""A model's equations on arrays, solved from the sources to the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lvlingam.stages.prepare.logs import exponential, logarithm
from lvlingam.stages.records import Floats
from lvlingam.stages.structural.record import Alternative, StructuralModel


@dataclass(frozen=True)
class Forcing:
    """An intervention: the centred values that are `held`, in one of the equivalent graphs."""

    held: Mapping[int, float] = field(default_factory=dict)
    graph: Sequence[Alternative] = ()


class Equations:
    def __init__(self, model: StructuralModel) -> None:
        self.model, self.width = model, (width := len(model.columns))
        self.centres, self.deviations, self.noises = np.array(
            [(column.centre, column.deviation, column.noise) for column in model.columns]
        ).T
        self.coefficients = np.array([term.coefficient for term in model.terms])
        self.loadings = np.zeros((width, len(model.latents)))
        self.observed: list[list[int]] = [[] for _ in range(width)]  # each variable's terms
        self.hidden: list[list[int]] = [[] for _ in range(width)]
        for k, term in enumerate(model.terms):
            (self.observed if term.cause < width else self.hidden)[term.effect].append(k)
            if term.cause >= width:
                self.loadings[term.effect, term.cause - width] = term.coefficient
        self.curves, self.scales = (
            [[each for each in profiles if each.child == j] for j in range(width)]
            for profiles in (model.shapes.curves, model.shapes.scales)
        )
        self.gains = {each.child: each.gain for each in model.shapes.logistic}
        self.offsets = np.array([level.offsets for level in model.levels] or [[0.0] * width])
        counts = np.array([level.rows for level in model.levels] or [1])
        self.shares = counts / counts.sum()

    def centred(self, measured: Floats) -> Floats:
        """Columns (p, n) as measured, after codes and logarithms. NaN where missing."""
        values = np.where(np.isfinite(measured), measured, np.nan)
        for x, column in zip(values, self.model.columns, strict=True):
            x[np.isin(x, column.codes)] = np.nan
            x[:] = (x if column.median is None else logarithm(x, column.median)) - column.centre
        return values

    def measured(self, j: int, centred: Floats) -> Floats:
        """One variable's centred values, in the data's own units."""
        column = self.model.columns[j]
        values = centred + column.centre
        return values if column.median is None else exponential(values, column.median)

    def drive(self, j: int, rows: Sequence[Floats], coefficients: Floats) -> Floats:
        """What j's observed causes add. ``rows[lag][i]`` holds variable i."""
        terms = self.model.terms
        total = sum(coefficients[k] * rows[terms[k].lag][terms[k].cause] for k in self.observed[j])
        curves = (f(rows[0][f.parent] + self.centres[f.parent]) for f in self.curves[j])
        return np.asarray(sum(curves, start=total))

    def spread(self, j: int, now: Floats) -> Floats:
        """The factor by which j's causes widen its noise."""
        return np.exp(sum(f(now[f.parent] + self.centres[f.parent]) for f in self.scales[j]))

    def solve(
        self,
        sources: Floats,
        levels: Floats,
        earlier: Sequence[Floats],
        forcing: Forcing,
        coefficients: Floats | None = None,
    ) -> Floats:
        """One row of each chain, (p, ...), from `sources` (p + q, ...) and `levels` (p, ...).

        `earlier` holds the rows before, latest first, and `coefficients` is (terms, ...).
        """
        weights = self.coefficients if coefficients is None else coefficients
        shape = np.broadcast_shapes(sources.shape[1:], levels.shape[1:], weights.shape[1:])
        rank = np.argsort(self.model.order) if forcing.graph else None
        pushes: dict[int, Floats] = {}
        # A reversed edge moves a variable that was solved already, and so takes a second turn.
        for turn in range(2):
            now, again = np.empty((self.width, *shape)), dict[int, Floats]()
            for j in self.model.order:
                hidden = sum(
                    weights[k] * sources[self.model.terms[k].cause] for k in self.hidden[j]
                )
                drive = self.drive(j, [now, *earlier], weights) + levels[j] + pushes.get(j, 0)
                if j in self.gains:
                    low, high = np.array(self.model.columns[j].values) - self.centres[j]
                    now[j] = np.where(self.gains[j] * (drive + hidden) + sources[j] > 0, high, low)
                elif reach := self.model.columns[j].reach:
                    # The widest scale times the farthest draw would pass anything in the data.
                    now[j] = drive + (self.spread(j, now) * (hidden + sources[j])).clip(
                        -reach, reach
                    )
                else:
                    now[j] = drive + hidden + sources[j]
                if j not in forcing.held:
                    continue
                gap, now[j] = forcing.held[j] - now[j], forcing.held[j]
                for other in (each for each in forcing.graph if each.variable == j):
                    for i, shift in zip(other.others, other.shifts, strict=True):
                        moved = pushes if rank is not None and rank[i] > rank[j] else again
                        moved[i] = moved.get(i, 0) + shift * gap
            if turn or not again:
                break
            pushes = again
        return now
