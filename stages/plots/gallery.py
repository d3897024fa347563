"""Which plots a result gets: of its flaws, its edges, its repairs and its latents."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from lvlingam.stages.findings.plots import Plot
from lvlingam.stages.model.categories import Category
from lvlingam.stages.model.model import Model
from lvlingam.stages.model.responses import Bernoulli, SingleIndex
from lvlingam.stages.names import arrow, shown
from lvlingam.stages.plots.binning import Scale, density, histogram
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.query.residuals import Residuals
from lvlingam.stages.query.units import measured
from lvlingam.stages.records import Bools, Floats

# Of each topic. A plot takes about 3 kB of the page.
MOST_PLOTS = {"flaw": 40, "edge": 200, "repair": 48, "latent": 40}
MOST_GROUPS = 24  # in a plot; the largest are taken
LEAST_ROWS = 20
OTHER_VALUES = 20  # of the rest of a predictor, over which a count's mean is averaged


@dataclass(frozen=True)
class Wanted:
    """What the findings call for, the most important first."""

    flaws: list[tuple[str, list[str]]]  # each one's kind and variables
    edges: list[tuple[int, int, int]]  # each one's child, cause and lag
    repairs: list[tuple[str, list[str]]]  # each one's step and columns


@dataclass(frozen=True)
class Gallery:
    """Some sorted rows of the sample, and all that the model makes of them."""

    model: Model
    raw: Floats  # (p, n), before any repair
    rows: Rows
    residuals: Residuals
    noise: Floats  # (p, n), as `Residuals.drawn` gives it
    latents: Floats  # (q, n)
    moments: Sequence[str]  # (n,): each row's time as it was written, or its number

    def plots(self, wanted: Wanted) -> list[Plot]:
        model = self.model
        topics = {
            "flaw": chain.from_iterable(self._flaw(*flaw) for flaw in wanted.flaws),
            "edge": chain.from_iterable(self._edge(*edge) for edge in wanted.edges),
            "repair": self._repairs(wanted.repairs),
            "latent": chain.from_iterable(map(self._latent, range(len(model.latents)))),
        }
        return [
            plot for topic, plots in topics.items() for plot in islice(plots, MOST_PLOTS[topic])
        ]

    def _usable(self, j: int) -> np.ndarray:
        return self.residuals.usable[j]

    def _present(self, j: int) -> Floats:
        values = self.residuals.recorded[j]
        return values[~np.isnan(values)]

    def _own_noise(self, j: int) -> Floats:
        return self.noise[j] - self.model.loadings[j] @ self.latents

    def _scale(self, j: int, values: Floats, suffix: str = "") -> Scale:
        column = self.model.columns[j]
        label = shown(column.name) + suffix + " (log)" * (column.median is not None)
        return Scale.of(label, values, partial(measured, column))

    def _edge(self, j: int, i: int, lag: int) -> Iterator[Plot]:
        """The effect j less its other causes, against cause i (a partial residual plot)."""
        if np.count_nonzero(rows := self._usable(j)) < LEAST_ROWS:
            return
        equation, x = self.model.equations[j], self.residuals.causes[lag][i, rows]
        name = self.model.variables[i]
        if category := next((c for c in self.model.categories if name in c.variables), None):
            if name == category.variables[0] and not lag:
                yield from self._by_level(j, category)
            if category.contrasts or not lag:
                return
        terms = [term for term in equation.terms if (term.cause, term.lag) == (i, lag)]
        curves = [curve for curve in equation.curves if curve.cause == i and not lag]

        def part(x: Floats) -> Floats:
            return sum([term(x) for term in terms] + [curve(x) for curve in curves], start=0 * x)

        y, fitted = self._partial_residuals(j, rows, part(x))
        names, earlier = self.model.variables, f"[t-{lag}]" * bool(lag)
        up = self._scale(j, y, self._link(j))
        title = arrow(names[i] + earlier, names[j])
        yield density(
            "edge", title, x, y, self._scale(i, x, earlier), up, lambda x: fitted(part(x))
        )

    def _partial_residuals(
        self, j: int, rows: Bools, part: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """What one `part` of the predictor gives plus the noise, and that function of the part.

        For a count or an amount it is the mean over the other causes, in the data's units.
        """
        equation, response = self.model.equations[j], self.model.equations[j].response
        rest = (equation.mean(self.residuals.causes) + self.residuals.levels[j])[rows] - part
        if not isinstance(response, SingleIndex):
            noise = (self._own_noise(j) * self.residuals.scales[j])[rows]
            return part + rest.mean() + noise, lambda part: part + rest.mean()
        rest = rest + (self.model.loadings[j] @ self.latents)[rows]
        others = np.quantile(rest, (np.arange(OTHER_VALUES) + 0.5) / OTHER_VALUES)[:, None]

        def fitted(part: Floats) -> Floats:
            return response.mean(part + others).mean(axis=0)

        return fitted(part) + self.residuals.recorded[j, rows] - response.mean(rest + part), fitted

    def _by_level(self, j: int, category: Category) -> Iterator[Plot]:
        """The effect j less its other causes, in each level of a category."""
        at, equation = (
            [*map(self.model.variables.index, category.variables)],
            self.model.equations[j],
        )
        rows = self._usable(j) & ~np.isnan(self.residuals.recorded[at[0]])
        if np.count_nonzero(rows) < LEAST_ROWS:
            return
        causes = self.residuals.causes[0][:, rows]
        terms = [term for term in equation.terms if term.cause in at and not term.lag]
        part = sum(term(causes[term.cause]) for term in terms)
        bend = sum(f(causes[f.cause]) for f in equation.curves if f.cause in at)
        y = self._partial_residuals(j, rows, np.asarray(part + bend))[0]
        x = category.levels_in(self.residuals.recorded[at][:, rows]).astype(np.float64)
        up = self._scale(j, y, self._link(j))
        title, across = (
            arrow(category.name, self.model.variables[j]),
            _named(category.name, category.levels),
        )
        yield density("edge", title, x, y, across, up, groups=len(category.levels))

    def _link(self, j: int) -> str:
        return " (log odds)" * isinstance(self.model.equations[j].response, Bernoulli)

    def _spread(self, i: int, j: int) -> Iterator[Plot]:
        """The size of an effect's noise, against the cause that changes it."""
        names = self.model.variables
        if np.count_nonzero(rows := self._usable(j)) < LEAST_ROWS:
            return
        splines = [f for f in self.model.equations[j].scales if f.cause == i]
        x, sizes = self.residuals.causes[0][i, rows], np.abs(self.noise[j, rows])

        def factor(x: Floats) -> Floats:
            return np.exp(sum((f(x) for f in splines), start=0 * x))

        y, title = sizes * factor(x), f"spread: {arrow(names[i], names[j])}"
        scales = self._scale(i, x), Scale.of("size of the noise", y)
        yield density("flaw", title, x, y, *scales, lambda x: sizes.mean() * factor(x))

    def _together(self, i: int, j: int) -> Iterator[Plot]:
        if (
            np.count_nonzero(rows := ~np.isnan(self.residuals.recorded[[i, j]]).any(axis=0))
            >= LEAST_ROWS
        ):
            (x, y), names = self.residuals.recorded[[i, j]][:, rows], self.model.variables
            title = f"several latents: {shown(names[i])} and {shown(names[j])}"
            yield density("flaw", title, x, y, self._scale(i, x), self._scale(j, y))

    def _flaw(self, kind: str, names: list[str]) -> Iterator[Plot]:
        model, values = self.model, self.noise
        at = [model.variables.index(name) for name in names if name in model.variables]
        if kind == "spread" and len(at) == 2:
            yield from self._spread(*at)
        elif kind == "twins":
            yield from self._together(*at)
        elif kind == "curve" and len(at) == 2:
            for plot in self._edge(at[1], at[0], 0):
                yield replace(plot, topic="flaw", title=f"{kind}: {plot.title}")
        elif len(at) == 1 or kind in ("levels", "limit", "gaussian"):
            for j in at[:2]:
                x, title = self._present(j), f"{kind}: "
                own = values[j, self._usable(j)]
                if kind not in ("levels", "limit") and len(own) >= LEAST_ROWS:
                    across = Scale.of(f"noise of {shown(model.variables[j])}", x := own)
                else:
                    across = self._scale(j, x)
                yield histogram("flaw", title + shown(model.variables[j]), x, across)
        elif (
            at and np.count_nonzero(rows := self._usable(at[0]) & self._usable(at[1])) >= LEAST_ROWS
        ):
            pair = [shown(model.variables[j]) for j in at[:2]]
            x, y = (self._own_noise(j)[rows] for j in at[:2])
            scales = Scale.of(f"noise of {pair[0]}", x), Scale.of(f"noise of {pair[1]}", y)
            yield density("flaw", f"{kind}: {pair[0]} and {pair[1]}", x, y, *scales)

    def _repairs(self, repairs: list[tuple[str, list[str]]]) -> Iterator[Plot]:
        """For each column, a pair of plots for the repairs of its cells, and one for its rows'."""
        for j, name in enumerate(self.model.variables):
            steps = [step for step, columns in repairs if name in columns]
            by_cell = [step for step in steps if step in ("codes", "glitches", "logs")]
            by_level = [step for step in steps if step in ("groups", "levels")]
            if by_cell:
                yield from self._cells(j, ", ".join(by_cell))
            if by_level:
                yield from self._levels(j, ", ".join(by_level))
            if "lags" in steps:
                yield from self._lags(j)

    def _pair(self, j: int, steps: str) -> tuple[str, str]:
        name = shown(self.model.variables[j])
        return f"{name}, before", f"{name}, after {steps}"

    def _cells(self, j: int, steps: str) -> Iterator[Plot]:
        before, after = self._pair(j, steps)
        raw = self.raw[j, ~np.isnan(self.raw[j])]
        repaired = self._present(j)
        if len(repaired) < LEAST_ROWS:
            return
        column = self.model.columns[j]
        across = Scale.of(shown(column.name), measured(column, repaired), margin=0.3)
        yield histogram("repair", before, raw, across)
        logged = column.median is not None
        yield histogram("repair", after, repaired, self._scale(j, repaired) if logged else across)

    def _levels(self, j: int, steps: str) -> Iterator[Plot]:
        if np.count_nonzero(rows := self._usable(j)) >= LEAST_ROWS:
            recorded, noise = self.residuals.recorded[j], self.noise[j]
            ups = self._scale(j, recorded[rows]), Scale.of("its noise", noise[rows])
            for title, y, up in zip(self._pair(j, steps), (recorded, noise), ups, strict=True):
                yield self._along("repair", title, y, rows, up)

    def _lags(self, j: int) -> Iterator[Plot]:
        """Each row against the one before it."""
        follows = self.rows.follows(self.model.ordering.step)
        if (
            np.count_nonzero(rows := self._usable(j) & np.roll(self._usable(j), 1) & follows)
            < LEAST_ROWS
        ):
            return
        recorded, noise = self.residuals.recorded[j], self.noise[j]
        ups = self._scale(j, recorded[rows]), Scale.of("its noise", noise[rows])
        for title, y, up in zip(self._pair(j, "lags"), (recorded, noise), ups, strict=True):
            across = replace(up, label="the row before")
            yield density("repair", title, np.roll(y, 1)[rows], y[rows], across, up)

    def _latent(self, h: int) -> Iterator[Plot]:
        name, y = shown(self.model.latents[h]), self.latents[h]
        yield self._along("latent", name, y, np.ones(len(y), dtype=bool), Scale.of(name, y))

    def _along(self, topic: str, title: str, y: Floats, rows: np.ndarray, up: Scale) -> Plot:
        """By group if there are groups, and else along the rows."""
        ordering, count = self.model.ordering, len(y)
        if ordering.group is None:
            ends = [(k, self.moments[k].removeprefix("row ")) for k in (count // 6, 5 * count // 6)]
            across = Scale(shown(ordering.time or "row"), 0, count, named=ends)
            return density(topic, title, np.flatnonzero(rows) + 0.5, y[rows], across, up)
        sizes = np.bincount(self.rows.group)
        kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST_GROUPS])
        rows = rows & np.isin(self.rows.group, kept)
        across = _named(ordering.group, [self.rows.labels[g] for g in kept.tolist()])
        x = kept.searchsorted(self.rows.group[rows]).astype(np.float64)
        return density(topic, title, x, y[rows], across, up, groups=len(kept))


def _named(column: str, labels: Sequence[str]) -> Scale:
    """An axis with a place for each label, of which up to four are written."""
    every, named = -(-len(labels) // 4), list(enumerate(map(shown, labels)))
    return Scale(shown(column), -0.5, len(labels) - 0.5, named=named[every // 2 :: every])
