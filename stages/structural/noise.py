"""From rows back to the noise of their equations, ΛL + e."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.prepare.levels import design_for
from lvlingam.stages.prepare.rows import Rows, since
from lvlingam.stages.records import Bools, Floats, Ints
from lvlingam.stages.structural.equations import Equations

UNKNOWN = 1e6  # the variance of a missing cell's error, over that of its column
LEAST_GROUP = 8  # rows, from which a new group's own mean serves as its level
LEAST_DRIFTING = 200  # rows, from which they show their own drift


@dataclass(frozen=True)
class Noise:
    """Rows taken apart by the equations. Arrays have shape (p, n)."""

    centred: list[Floats]  # u, then u at each lag. Unknown cells hold what is expected of them.
    levels: Floats
    values: Floats  # ΛL + e
    blur: Floats  # the variance that missing cells and unknown levels add to `values`
    present: Bools

    def sure(self, j: int, equations: Equations) -> Bools:
        """The rows in which j's noise is all but exactly known."""
        return self.blur[j] <= 0.1 * equations.noises[j] ** 2

    def take(self, rows: Ints) -> "Noise":
        levels, values, blur = (x[:, rows] for x in (self.levels, self.values, self.blur))
        return Noise(
            [x[:, rows] for x in self.centred], levels, values, blur, self.present[:, rows]
        )


def noise_of(equations: Equations, rows: Rows, *, own_levels: bool = False) -> Noise:
    """For sorted rows as measured. Their levels are the model's where it knows them."""
    model, now = equations.model, equations.centred(rows.columns)
    present, variances = ~np.isnan(now), equations.deviations[:, None] ** 2
    depth = since(~rows.follows(model.ordering.step))
    centred, doubts = [now], [np.zeros(now.shape)]
    for lag in range(1, model.lags + 1):
        unknown = (depth < lag) | np.isnan(before := np.roll(now, lag, axis=1))
        centred.append(np.where(unknown, 0.0, before))
        doubts.append(unknown * variances)
    residuals, blur = np.empty(now.shape), np.zeros(now.shape)
    for j in model.order:
        drive = equations.drive(j, centred, equations.coefficients)
        for term in (model.terms[k] for k in equations.observed[j]):
            blur[j] += term.coefficient**2 * doubts[term.lag][term.cause]
        residuals[j] = now[j] - drive
        if not present[j].all():
            now[j] = np.where(present[j], now[j], drive)
            doubts[0][j] = np.where(present[j], 0.0, blur[j] + equations.noises[j] ** 2)

    levels, unsure, wanting = _stored_levels(equations, rows)
    values = residuals - levels
    if (wanting := wanting | own_levels).any():
        found = _own_levels(equations, rows, residuals, blur)
        sizes = np.bincount(rows.group)[rows.group]
        usable = wanting & (sizes > 1) & ~np.isnan(found)
        levels, unsure = np.where(usable, found, levels), np.where(usable, 0.0, unsure)
        # A group's own mean takes some of its variance.
        values = np.where(usable, (residuals - found) / np.sqrt(1 - 1 / sizes.clip(2)), values)
    blur += unsure + ~present * UNKNOWN * variances
    values[~present] = 0.0
    for j in (j for j, profiles in enumerate(equations.scales) if profiles):
        spread = equations.spread(j, now)
        values[j], blur[j] = values[j] / spread, blur[j] / spread**2
    return Noise(centred, np.broadcast_to(levels, now.shape), values, blur, present)


def group_levels(equations: Equations, rows: Rows) -> Ints:
    """Each row's index into the model's `levels`, or −1 if its group has none."""
    stored = {level.group: k for k, level in enumerate(equations.model.levels)}
    labels = rows.labels or [None]
    return np.array([stored.get(label, -1) for label in labels])[rows.group]


def _stored_levels(equations: Equations, rows: Rows) -> tuple[Floats, Floats, Bools]:
    """Each cell's level, the variance of its error, and the rows that can fit a better one."""
    ordering, offsets = equations.model.ordering, equations.offsets
    usual = equations.shares @ offsets
    varies = (equations.shares @ np.square(offsets - usual))[:, None]
    sizes = np.bincount(rows.group)[rows.group]
    if ordering.group is None:
        wanting = (sizes >= LEAST_DRIFTING) & ordering.moves
        return usual[:, None], varies, wanting
    at = group_levels(equations, rows)
    wanting = ((at < 0) & (sizes >= LEAST_GROUP)) | ((sizes >= LEAST_DRIFTING) & ordering.moves)
    return np.vstack([offsets, usual]).T[:, at], varies * (at < 0), wanting


def _own_levels(equations: Equations, rows: Rows, residuals: Floats, blur: Floats) -> Floats:
    """As `prepare` would fit them to these rows. NaN where it could not."""
    ordering = equations.model.ordering
    sure = np.where(
        blur <= blur.min(axis=1, keepdims=True) + equations.noises[:, None] ** 2, residuals, np.nan
    )
    sure[ordering.unlevelled] = np.nan
    found, kept = np.full(sure.shape, np.nan), np.flatnonzero(~np.isnan(sure).all(axis=1))
    if len(kept):
        some, gaps = rows.with_columns(sure[kept]), np.isnan(sure[kept])
        known = ~gaps[0] if (gaps == gaps[0]).all() else None
        design = design_for(
            some, ordering.step, ordering.periods, drift=ordering.drift, known=known
        )
        found[kept] = design.levels(some.columns, known)
    return found
