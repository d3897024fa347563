"""A panel's levels in the stored model: those of its periods, and of groups too short to keep."""

import numpy as np

from lvlingam.stages.model.model import Level, Model, Period
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.levels import Design, dates_of
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.query.units import rounded
from lvlingam.stages.records import Bools, Floats

LEAST_PERIOD = 8  # rows, from which a new period's own mean serves as its effect
LEAST_STORED = 5  # rows behind a stored period, so that none gives a row away
MOST_OFFSETS = 50_000  # periods × variables, for the size of a result; the latest are kept
SIMULATED = 200  # groups that stand in for short ones


def fitted_periods(rows: Rows, shifted: Floats) -> list[Period]:
    """From each cell's level plus its noise (p, n), which is NaN where that is not known."""
    times, date = np.unique(rows.time, return_inverse=True)
    design, effects = Design(rows.group, date=date), np.zeros((len(shifted), len(times)))
    sizes = np.zeros(len(times), dtype=np.int64)
    for own, x in zip(effects, shifted, strict=True):
        if (known := ~np.isnan(x)).any():
            found = design.period_effects(x[None], known)[0, known]
            own[date[known]] = found - found.mean()
            sizes = np.maximum(sizes, np.bincount(date[known], minlength=len(times)))
    # A period that some equation cannot be fitted in, as the first under lags, is treated as new.
    kept = np.flatnonzero((sizes >= LEAST_STORED) & (effects != 0)[effects.any(axis=1)].all(axis=0))
    return [
        Period(time=float(times[k]), offsets=rounded(effects[:, k], 7))
        for k in kept[-(MOST_OFFSETS // len(shifted)) :]
    ]


def stored_periods(model: Model, rows: Rows) -> tuple[Floats, Bools]:
    """Each cell's period effect (p, n), or 0, and the rows whose period the model knows."""
    if not model.period_effects:
        return np.zeros((model.width, len(rows))), np.zeros(len(rows), dtype=bool)
    times = np.array([each.time for each in model.period_effects])
    at = np.searchsorted(times, rows.time).clip(max=len(times) - 1)
    known = times[at] == rows.time
    return np.array([each.offsets for each in model.period_effects]).T[:, at] * known, known


def new_periods(model: Model, rows: Rows) -> tuple[Bools, Floats]:
    """The rows that can show their new period's effect, and the variance (p, n) of the others'."""
    date, unknown = dates_of(rows.time), ~stored_periods(model, rows)[1]
    shown = unknown & (np.bincount(date)[date] >= LEAST_PERIOD)
    offsets = np.reshape([each.offsets for each in model.period_effects], (-1, model.width))
    spread = np.square(offsets).sum(axis=0) / max(len(offsets) - 1, 1)
    return shown, spread[:, None] * (unknown & ~shown)


def simulated_groups(means: Floats, sizes: np.ndarray, noise: Floats) -> list[Level]:
    """Made-up levels that vary as the groups' `means` (groups, p) do, less those means' own noise.

    `noise` (p, p) is the covariance of one row's. They give `sample` and `explain` the spread
    between groups whose real levels would tell too much of single rows.
    """
    shares, width = sizes / sizes.sum(), means.shape[1]
    centre = shares @ means
    between = ((means - centre).T * shares) @ (means - centre) - noise * len(sizes) / sizes.sum()
    unit = np.sqrt(np.abs(between.diagonal()) + noise.diagonal() + 1e-300)
    variances, axes = np.linalg.eigh(between / np.outer(unit, unit))
    z = np.random.default_rng(0).normal(size=(max(SIMULATED, width + 2), width))
    z -= z.mean(axis=0)
    z = z @ whitener(z.T @ z / len(z)).T
    offsets = centre + (z * np.sqrt(variances.clip(0))) @ axes.T * unit
    rows = max(round(sizes.sum() / len(z)), 1)
    return [
        Level(group=f"simulated {k}", rows=rows, offsets=rounded(each, 7))
        for k, each in enumerate(offsets, 1)
    ]
