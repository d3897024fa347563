"""Which plots a result gets: of its flaws, its edges, its repairs and its latents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from lvlingam.stages.names import arrow, shown
from lvlingam.stages.plots.binning import Scale, density, histogram
from lvlingam.stages.plots.record import Plot
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.records import Floats
from lvlingam.stages.structural.equations import Equations
from lvlingam.stages.structural.noise import Noise
from lvlingam.stages.structural.record import Term

# Of each topic. A plot takes about 3 kB of the page.
MOST_PLOTS = {"flaw": 40, "edge": 200, "repair": 48, "latent": 40}
MOST_GROUPS = 24  # in a plot; the largest are taken
LEAST_ROWS = 20


@dataclass(frozen=True)
class Wanted:
    """What the findings call for, the most important first."""

    flaws: list[tuple[str, list[str]]]  # each one's kind and variables
    terms: list[int]
    repairs: list[tuple[str, list[str]]]  # each one's step and columns


@dataclass(frozen=True)
class Gallery:
    """Some sorted rows of the sample, and all that the model makes of them."""

    equations: Equations
    raw: Floats  # (p, n), before any repair
    rows: Rows
    noise: Noise
    latents: Floats  # (q, n)
    moments: Sequence[str]  # (n,): each row's time as it was written, or its number

    def plots(self, wanted: Wanted) -> list[Plot]:
        model = self.equations.model
        topics = {
            "flaw": chain.from_iterable(self._flaw(*flaw) for flaw in wanted.flaws),
            "edge": chain.from_iterable(self._edge(model.terms[k]) for k in wanted.terms),
            "repair": self._repairs(wanted.repairs),
            "latent": chain.from_iterable(map(self._latent, range(len(model.latents)))),
        }
        return [
            plot for topic, plots in topics.items() for plot in islice(plots, MOST_PLOTS[topic])
        ]

    def _sure(self, j: int) -> np.ndarray:
        return self.noise.sure(j, self.equations)

    def _scale(self, j: int, centred: Floats, suffix: str = "") -> Scale:
        column = self.equations.model.columns[j]
        label = shown(column.name) + suffix + " (log)" * (column.median is not None)
        return Scale.of(label, centred, partial(self.equations.measured, j))

    def _edge(self, term: Term) -> Iterator[Plot]:
        """The effect less its other causes, against this one."""
        equations, j, i = self.equations, term.effect, term.cause
        if np.count_nonzero(rows := self._sure(j)) < LEAST_ROWS:
            return
        curves = [f for f in equations.curves[j] if f.parent == i and not term.lag]

        def fit(x: Floats) -> Floats:
            return term.coefficient * x + sum(f(x + equations.centres[i]) for f in curves)

        own = self.noise.values[j] - equations.loadings[j] @ self.latents
        x = self.noise.centred[term.lag][i, rows]
        y = fit(x) + (own * equations.spread(j, self.noise.centred[0]))[rows]
        names, earlier = equations.model.variables, f"[t-{term.lag}]" * bool(term.lag)
        title = arrow(names[i] + earlier, names[j])
        yield density("edge", title, x, y, self._scale(i, x, earlier), self._scale(j, y), fit)

    def _spread(self, i: int, j: int) -> Iterator[Plot]:
        """The size of an effect's noise, against the cause that changes it."""
        equations, names = self.equations, self.equations.model.variables
        if np.count_nonzero(rows := self._sure(j)) < LEAST_ROWS:
            return
        profiles = [f for f in equations.scales[j] if f.parent == i]
        x, sizes = self.noise.centred[0][i, rows], np.abs(self.noise.values[j, rows])

        def factor(x: Floats) -> Floats:
            return np.exp(sum((f(x + equations.centres[i]) for f in profiles), start=0 * x))

        y, title = sizes * factor(x), f"spread: {arrow(names[i], names[j])}"
        scales = self._scale(i, x), Scale.of("size of the noise", y)
        yield density("flaw", title, x, y, *scales, lambda x: sizes.mean() * factor(x))

    def _together(self, i: int, j: int) -> Iterator[Plot]:
        if np.count_nonzero(rows := self.noise.present[[i, j]].all(axis=0)) >= LEAST_ROWS:
            (x, y), names = self.noise.centred[0][[i, j]][:, rows], self.equations.model.variables
            title = f"several latents: {shown(names[i])} and {shown(names[j])}"
            yield density("flaw", title, x, y, self._scale(i, x), self._scale(j, y))

    def _flaw(self, kind: str, names: list[str]) -> Iterator[Plot]:
        model, values = self.equations.model, self.noise.values
        at = [model.variables.index(name) for name in names if name in model.variables]
        if kind == "spread" and len(at) == 2:
            yield from self._spread(*at)
        elif kind == "twins":
            yield from self._together(*at)
        elif kind == "curve" and len(at) == 2:
            terms = (t for t in model.terms if [t.cause, t.effect, t.lag] == [*at, 0])
            for plot in self._edge(next(terms, Term(cause=at[0], effect=at[1], coefficient=0))):
                yield replace(plot, topic="flaw", title=f"{kind}: {plot.title}")
        elif len(at) == 1 or kind in ("levels", "limit", "gaussian"):
            for j in at[:2]:
                x, title = self.noise.centred[0][j, self.noise.present[j]], f"{kind}: "
                own = values[j, self._sure(j)]
                if kind not in ("levels", "limit") and len(own) >= LEAST_ROWS:
                    across = Scale.of(f"noise of {shown(model.variables[j])}", x := own)
                else:
                    across = self._scale(j, x)
                yield histogram("flaw", title + shown(model.variables[j]), x, across)
        elif at and np.count_nonzero(rows := self._sure(at[0]) & self._sure(at[1])) >= LEAST_ROWS:
            pair = [shown(model.variables[j]) for j in at[:2]]
            x, y = (values[at[:2]] - self.equations.loadings[at[:2]] @ self.latents)[:, rows]
            scales = Scale.of(f"noise of {pair[0]}", x), Scale.of(f"noise of {pair[1]}", y)
            yield density("flaw", f"{kind}: {pair[0]} and {pair[1]}", x, y, *scales)

    def _repairs(self, repairs: list[tuple[str, list[str]]]) -> Iterator[Plot]:
        """For each column, a pair of plots for the repairs of its cells, and one for its rows'."""
        for j, name in enumerate(self.equations.model.variables):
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
        name = shown(self.equations.model.variables[j])
        return f"{name}, before", f"{name}, after {steps}"

    def _cells(self, j: int, steps: str) -> Iterator[Plot]:
        before, after = self._pair(j, steps)
        raw = self.raw[j, ~np.isnan(self.raw[j])]
        repaired = self.noise.centred[0][j, self.noise.present[j]]
        if len(repaired) < LEAST_ROWS:
            return
        column = self.equations.model.columns[j]
        across = Scale.of(shown(column.name), self.equations.measured(j, repaired), margin=0.3)
        yield histogram("repair", before, raw, across)
        logged = column.median is not None
        values = repaired if logged else repaired + column.centre
        yield histogram("repair", after, values, self._scale(j, values) if logged else across)

    def _levels(self, j: int, steps: str) -> Iterator[Plot]:
        if np.count_nonzero(rows := self._sure(j)) >= LEAST_ROWS:
            centred, noise = self.noise.centred[0][j], self.noise.values[j]
            ups = self._scale(j, centred[rows]), Scale.of("its noise", noise[rows])
            for title, y, up in zip(self._pair(j, steps), (centred, noise), ups, strict=True):
                yield self._along("repair", title, y, rows, up)

    def _lags(self, j: int) -> Iterator[Plot]:
        """Each row against the one before it."""
        follows = self.rows.follows(self.equations.model.ordering.step)
        if (
            np.count_nonzero(rows := self._sure(j) & np.roll(self._sure(j), 1) & follows)
            < LEAST_ROWS
        ):
            return
        centred, noise = self.noise.centred[0][j], self.noise.values[j]
        ups = self._scale(j, centred[rows]), Scale.of("its noise", noise[rows])
        for title, y, up in zip(self._pair(j, "lags"), (centred, noise), ups, strict=True):
            across = replace(up, label="the row before")
            yield density("repair", title, np.roll(y, 1)[rows], y[rows], across, up)

    def _latent(self, h: int) -> Iterator[Plot]:
        name, y = shown(self.equations.model.latents[h]), self.latents[h]
        yield self._along("latent", name, y, np.ones(len(y), dtype=bool), Scale.of(name, y))

    def _along(self, topic: str, title: str, y: Floats, rows: np.ndarray, up: Scale) -> Plot:
        """By group if there are groups, and else along the rows."""
        ordering, count = self.equations.model.ordering, len(y)
        if ordering.group is None:
            ends = [(k, self.moments[k].removeprefix("row ")) for k in (count // 6, 5 * count // 6)]
            across = Scale(shown(ordering.time or "row"), 0, count, named=ends)
            return density(topic, title, np.flatnonzero(rows) + 0.5, y[rows], across, up)
        sizes = np.bincount(self.rows.group)
        kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST_GROUPS])
        rows = rows & np.isin(self.rows.group, kept)
        every = -(-len(kept) // 4)
        named = [(k, shown(self.rows.labels[g])) for k, g in enumerate(kept.tolist())]
        across = Scale(
            shown(ordering.group), -0.5, len(kept) - 0.5, named=named[every // 2 :: every]
        )
        x = kept.searchsorted(self.rows.group[rows]).astype(np.float64)
        return density(topic, title, x, y[rows], across, up, groups=len(kept))
