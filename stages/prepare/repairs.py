"""The frozen repairs: a small record of plain values, and how it applies to any rows."""

from dataclasses import dataclass, field

import numpy as np

from lvlingam.stages.prepare.dependence import Filter
from lvlingam.stages.prepare.glitches import Glitches
from lvlingam.stages.prepare.logs import exponential, logarithm
from lvlingam.stages.records import Floats, Ints


@dataclass(frozen=True)
class Repairs:
    """What is done to the rows, in this order. No value of any one row is in it."""

    variables: list[str]
    codes: dict[str, list[float]] = field(default_factory=dict)
    logs: dict[str, float] = field(default_factory=dict)  # each column's median
    glitches: Glitches | None = None
    group: str | None = None
    time: str | None = None
    filter: Filter = field(default_factory=Filter)
    unfiltered: list[str] = field(default_factory=list)  # such as counters: it would leave nothing
    weights: str | None = None

    @property
    def by_row(self) -> bool:
        """Whether each row is repaired without looking at any other."""
        return self.group is None and not self.filter.active

    @property
    def levelled(self) -> bool:
        """Whether each block of rows fits levels of its own."""
        return bool(self.group is not None or self.filter.drift or self.filter.periods)

    @property
    def filtered(self) -> list[int] | slice:
        """The variables that `filter` covers."""
        kept = [j for j, name in enumerate(self.variables) if name not in self.unfiltered]
        return kept if self.unfiltered else slice(None)

    def apply(self, values: Floats) -> Floats:
        """Rows (n, p) as measured, after codes, logarithms and glitches. NaN where missing."""
        columns = np.array(values, dtype=np.float64).T
        self.repair(columns)
        return columns.T

    def invert(self, values: Floats) -> Floats:
        """Repaired rows (..., p), on the scale on which they were measured."""
        measured = np.array(values, dtype=np.float64)
        for name, median in self.logs.items():
            j = self.variables.index(name)
            measured[..., j] = exponential(measured[..., j], median)
        return measured

    def measured_span(self, span: Floats) -> Floats:
        """`invert` for each column's ends (p, 2), less the rounding that a logarithm brought."""
        measured = self.invert(span.T).T
        return np.where(measured == span, span, measured.round(5))

    def on_log_scale(self, cause: str, effect: str, coefficient: float) -> float | None:
        """A slope at the medians, between the plain logarithms. None if neither end is one."""
        if cause not in self.logs and effect not in self.logs:
            return None
        return coefficient * self.logs.get(cause, 1.0) / self.logs.get(effect, 1.0)

    def repair(self, columns: Floats) -> Ints:
        """`apply` in place, on shape (p, n). Counts the cells that each step blanked: (3, p)."""
        counts = np.zeros((3, len(columns)), dtype=np.int64)
        for j, (name, column) in enumerate(zip(self.variables, columns, strict=True)):
            for code in self.codes.get(name, ()):
                counts[0, j] += np.count_nonzero(coded := column == code)
                column[coded] = np.nan
            if name in self.logs:
                counts[1, j] = np.count_nonzero(column <= 0)
                column[:] = logarithm(column, self.logs[name])
        if self.glitches:
            which, rows = self.glitches.find(columns)
            columns[which, rows] = np.nan
            counts[2] = np.bincount(which, minlength=len(columns))
        return counts


def all_errors(repairs: Repairs, errors: Floats) -> Floats:
    """The clusters' parts in the error of a filter's slopes (cluster, p, lags · p), likewise."""
    width, (clusters, count, _) = len(repairs.variables), errors.shape
    at, by_lag = np.arange(width)[repairs.filtered], errors.reshape(clusters, count, -1, count)
    every = np.zeros((clusters, width, by_lag.shape[2], width))
    every[np.ix_(np.arange(clusters), at, np.arange(by_lag.shape[2]), at)] = by_lag
    return every.reshape(clusters, width, -1)


def all_slopes(repairs: Repairs, filter: Filter) -> Floats:
    """A filter's slopes over all variables, shape (lag, effect, cause)."""
    width = len(repairs.variables)
    at, slopes = np.arange(width)[repairs.filtered], np.zeros((len(filter.slopes), width, width))
    slopes[:, at[:, None], at] = np.reshape(filter.slopes, (-1, len(at), len(at)))
    return slopes
