"""Levels that vary along the rows: by group, by period, in steps, by drift and with seasons.

Every column is projected on the same functions of the row. Such a projection keeps X = BX + ΛL + e
true whatever its error is, so each block of rows can fit its own levels, in the one pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import gammainccinv

from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.rows import Rows, changes, since
from lvlingam.stages.records import Bools, Floats, Ints

STRETCH_ROWS = 4096  # longer stretches cost fewer parameters, but let a season's phase slip
LONG_GAP = 500  # steps without a row, after which a new stretch starts
MOST_CARRIED = 0.2  # a column that lacks this share of cells more than the fullest shows no steps
LEAST_SEGMENT = 5
LEAST_SLOPED = 50  # rows; a shorter segment gets no slope
CLIPPED = 3.0  # deviations from the running median, so that one extreme row makes no segment
MOST_PERIODS = 12
LEAST_CYCLES = 6  # in a stretch; slower seasons are followed as drift
PADDING = 8  # of the periodogram, which sets how finely a period is known
GRADIENT_STEPS, SOLVED = 200, 1e-18  # for period effects: at most, and the squared residual's share


@dataclass(frozen=True)
class Design:
    """The regressors: a mean for each segment, maybe a slope, and seasons for each stretch.

    With `date`, each period also has an effect that all the segments share.
    """

    segment: Ints  # (row,)
    sloped: bool = False
    ticks: Floats | None = None  # (row,): the time, in steps
    stretch: Ints | None = None  # (row,), ascending
    periods: Sequence[float] = ()
    weight: Floats | None = None  # (row,), for weighted least squares
    date: Ints | None = None  # (row,): which of the distinct times it has

    def levels(self, columns: Floats, known: Bools | None) -> Floats:
        """The fit to shape (p, n) on the `known` rows, or on each column's own. NaN if none."""
        if known is None:
            return np.vstack([self.levels(x[None], ~np.isnan(x)) for x in columns])
        if self.date is None:
            return self._own_levels(columns, known)
        shared = self.period_effects(columns, known)
        return shared + self._own_levels(columns - shared, known)

    def period_effects(self, columns: Floats, known: Bools) -> Floats:
        """The part of `levels` that the segments share, up to a constant. 0 without `date`.

        In an unbalanced panel it is not the periods' means, so it is found by conjugate gradients.
        """
        if (date := self.date) is None or not len(date):
            return np.zeros(columns.shape)
        weight = known * (1.0 if self.weight is None else self.weight / self.weight.max())

        def by_period(values: Floats) -> Floats:
            rest = np.where(known, values - self._own_levels(values, known), 0) * weight
            return np.array([np.bincount(date, x) for x in rest])

        def ratios(above: Floats, below: np.ndarray) -> Floats:
            return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)

        totals, left = np.bincount(date, weight), by_period(columns)
        effects, direction = np.zeros(left.shape), ratios(left, totals)
        size = (left * direction).sum(axis=1)
        spread = np.where(known, columns - columns[:, [known.argmax()]], 0)
        enough = SOLVED * spread**2 @ weight
        for _ in range(GRADIENT_STEPS):
            if not (moving := size > enough).any():
                break
            image = by_period(direction[:, date])
            step = ratios(size * moving, (direction * image).sum(axis=1))[:, None]
            effects, left, before = effects + step * direction, left - step * image, size
            size = (left * ratios(left, totals)).sum(axis=1)
            direction = ratios(left, totals) + ratios(size, before)[:, None] * direction
        return np.where(totals > 0, effects, np.nan)[:, date]

    @cached_property
    def by_date(self) -> "Design | None":
        """A mean for each period alone."""
        return None if self.date is None else Design(self.date, weight=self.weight)

    def _own_levels(self, columns: Floats, known: Bools) -> Floats:
        levels = self._lines(columns, known)
        if not self.periods:
            return levels
        assert self.ticks is not None and self.stretch is not None
        angles = 2 * np.pi * self.ticks / np.array(self.periods)[:, None]
        waves = np.vstack([np.cos(angles), np.sin(angles)])
        waves -= self._lines(waves, known)
        for start, stop in _spans(self.stretch):
            used = start + np.flatnonzero(known[start:stop])
            if len(used) >= 8 * len(waves):
                basis, rest = waves[:, used], columns[:, used] - levels[:, used]
                weighted = basis if self.weight is None else basis * self.weight[used]
                slopes = np.linalg.lstsq(weighted @ basis.T, weighted @ rest.T, rcond=1e-8)[0]
                levels[:, start:stop] += slopes.T @ waves[:, start:stop]
        return levels

    def sizes(self, known: Bools) -> Ints:
        """The number of known rows in each segment."""
        return self._lengths - np.bincount(self.segment[~known], minlength=len(self._lengths))

    def effective_sizes(self, known: Bools) -> np.ndarray:
        """The same by Kish's formula, (Σw)² / Σw²."""
        if self.weight is None:
            return self.sizes(known)
        weight = known * self.weight / self.weight.max(initial=1e-300)
        return self._sums(weight) ** 2 / np.maximum(self._sums(weight**2), 1e-300)

    def terms(self, known: Bools) -> Ints:
        """The number of means and slopes in each segment."""
        sizes = self.sizes(known)
        return (sizes > 0) * (1 + self.sloped * (sizes >= LEAST_SLOPED))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From shape (..., segments) to (..., n)."""
        if self._starts is None:
            return values.take(self.segment, axis=-1)
        return np.repeat(values, self._lengths, axis=-1)

    @cached_property
    def _lengths(self) -> Ints:
        if self._starts is None:
            return np.bincount(self.segment, minlength=1)
        return np.diff(self._starts, append=len(self.segment))

    @cached_property
    def _starts(self) -> Ints | None:
        """Of each segment, if they are runs of rows, whose sums are several times quicker."""
        if not len(self.segment) or (self.segment[1:] < self.segment[:-1]).any():
            return None
        return np.searchsorted(self.segment, np.arange(self.segment[-1] + 1))

    def _sums(self, values: Floats) -> Floats:
        if self._starts is None:
            return np.bincount(self.segment, values, len(self._lengths)).astype(np.float64)
        return np.add.reduceat(values, self._starts)

    def _lines(self, columns: Floats, known: Bools) -> Floats:
        sizes, unknown = self.sizes(known), np.flatnonzero(~known)
        totals = sizes if self.weight is None else self._sums(known * self.weight)

        def means(values: Floats) -> Floats:
            values = values.copy() if self.weight is None else values * self.weight
            values[unknown] = 0
            sums = self._sums(values)
            return np.divide(sums, totals, out=np.full(len(sizes), np.nan), where=sizes > 0)

        levels = self.spread(np.array([means(column) for column in columns]))
        if self.sloped:
            assert self.ticks is not None
            time = self.ticks - self.spread(means(self.ticks))
            variance = means(time**2)
            variance[(sizes < LEAST_SLOPED) | (variance == 0)] = np.inf
            for level, column in zip(levels, columns, strict=True):
                level += self.spread(means(time * (column - level)) / variance) * time
        return levels


def design_for(
    rows: Rows,
    step: float,
    periods: Sequence[float],
    *,
    drift: bool,
    known: Bools | None,
    period_effects: bool = False,
) -> Design:
    """The regressors for sorted rows. With `drift`, their change points cut the segments."""
    if period_effects:
        two_way = Design(rows.group, date=dates_of(rows.time))
        if drift:
            rows = rows.with_columns(rows.columns - two_way.levels(rows.columns, known))
        return replace(design_for(rows, step, periods, drift=drift, known=known), date=two_way.date)
    if not (drift or periods):
        return Design(rows.group)
    stretch, ticks = stretches(rows, step)
    design = Design(rows.group, False, ticks, stretch, periods)
    if not drift:
        return design
    columns = rows.columns
    if periods:
        columns = columns - Design(stretch, False, ticks, stretch, periods).levels(columns, known)
    return Design(np.cumsum(change_points(columns, stretch)) - 1, True, ticks, stretch, periods)


def dates_of(time: Floats) -> Ints:
    """Each row's index among the distinct times."""
    return np.unique(time, return_inverse=True)[1]


def stretches(rows: Rows, step: float) -> tuple[Ints, Floats]:
    """Each sorted row's stretch of one group's rows, and its time in steps."""
    starts = changes(rows.group)
    starts[1:] |= np.diff(rows.time) > LONG_GAP * step
    whole = np.cumsum(starts) - 1
    sizes = np.bincount(whole)[whole]
    piece = since(starts) * -(-sizes // STRETCH_ROWS) // sizes  # of equal length
    return np.cumsum(starts | changes(piece)) - 1, (rows.time - rows.time[starts][whole]) / step


def change_points(columns: Floats, stretch: Ints) -> Bools:
    """Where a segment starts: binary segmentation of the mean of all columns (p, n) at once."""
    starts = changes(stretch)
    rows = np.flatnonzero(~np.isnan(columns).all(axis=0))
    if len(rows) < 4 * max(LEAST_SEGMENT, len(columns)):
        return starts
    z = _white(_without_gaps(columns[:, rows], changes(stretch[rows])))
    sums = np.vstack([np.zeros(len(z)), np.cumsum(z.T, axis=0)])
    # Beyond what χ² reaches by chance at any of a stretch's rows.
    bound = 2 * gammainccinv(len(z) / 2, 1e-7)
    waiting = _spans(stretch[rows])
    while waiting:
        start, stop = waiting.pop()
        if (size := stop - start) < 2 * LEAST_SEGMENT:
            continue
        left = np.arange(LEAST_SEGMENT, size - LEAST_SEGMENT + 1)
        contrast = sums[start + left] - sums[start]
        contrast -= np.outer(left / size, sums[stop] - sums[start])
        gains = np.einsum("ni,ni->n", contrast, contrast) * size / (left * (size - left))
        if gains.max() > bound:
            cut = start + int(left[gains.argmax()])
            starts[rows[cut]] = True
            waiting += [(start, cut), (cut, stop)]
    return starts


def _without_gaps(columns: Floats, starts: Bools) -> Floats:
    """The fuller columns, filled in. A value carried over many rows would pass for a level."""
    missing = np.isnan(columns).mean(axis=1)
    return carried_forward(columns[missing <= missing.min() + MOST_CARRIED], starts)


def find_periods(rows: Rows, step: float) -> list[float]:
    """The periods, in steps, of the sharp peaks in the periodogram of sorted rows."""
    stretch, ticks = stretches(rows, step)
    spans = _spans(stretch)
    longest = max(stop - start for start, stop in spans)
    spans = [(start, stop) for start, stop in spans if stop - start >= max(longest / 2, 100)]
    if not spans:
        return []
    z = _white(_without_gaps(rows.columns, changes(stretch)), clipped=False)
    length = int(min(max(ticks[b - 1] - ticks[a] for a, b in spans) + 1.5, 2 * longest))
    length = next_fast_len(length, real=True)
    power = np.zeros(PADDING * length // 2 + 1)
    for start, stop in spans:
        at = np.round(ticks[start:stop] - ticks[start]).astype(np.int64)
        grid, part = np.zeros((len(z), length), np.float32), z[:, start:stop][:, at < length]
        at = at[at < length]
        grid[:, at] = (part - part.mean(axis=1, keepdims=True)) * np.hanning(at[-1] + 1)[at]
        power += (np.abs(rfft(grid, PADDING * length)) ** 2).sum(axis=0)
    around = median_filter(power, 30 * PADDING + 1, mode="mirror")
    shape = len(z) * len(spans)
    bound = 1.5 * gammainccinv(shape, 1e-9) / gammainccinv(shape, 0.5)
    peaks = (power > bound * around) & (power == maximum_filter1d(power, 8 * PADDING + 1))
    at = np.flatnonzero(peaks[LEAST_CYCLES * PADDING :]) + LEAST_CYCLES * PADDING
    strongest = np.sort(at[np.argsort(-power[at])[:MOST_PERIODS]])
    return (PADDING * length / strongest).tolist()


def carried_forward(columns: Floats, starts: Bools) -> Floats:
    """Shape (p, n), each missing cell taking the last value since a start, if there is one."""
    if not (absent := np.isnan(columns)).any():
        return columns
    source = np.maximum.accumulate(np.arange(len(starts)) * (~absent | starts), axis=1)
    return np.take_along_axis(columns, source, axis=1)


def _white(columns: Floats, *, clipped: bool = True) -> Floats:
    """In units of the noise, which neighbouring rows' differences show whatever the levels do."""
    if np.isnan(columns).any():  # at a start, so take the next value
        first = np.arange(columns.shape[1]) == 0
        columns = np.nan_to_num(carried_forward(columns[:, ::-1], first)[:, ::-1])

    def whitened(values: Floats) -> Floats:
        steps = values[:, 2:] - values[:, :-2]  # two apart, since a filled cell copies the last
        return whitener(steps @ steps.T / (2 * steps.shape[1])) @ values

    z = whitened(columns - columns.mean(axis=1, keepdims=True))
    if not clipped:
        return z
    middle = np.array([median_filter(x, 2 * LEAST_SEGMENT - 1, mode="mirror") for x in z])
    return middle + np.clip(z - middle, -CLIPPED, CLIPPED)


def _spans(codes: Ints) -> list[tuple[int, int]]:
    return list(pairwise([*np.flatnonzero(changes(codes)).tolist(), len(codes)]))
