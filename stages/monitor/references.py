"""The statistics of each equation by which new rows are compared with old ones.

Each is a mean over rows of a function of the equation's noise. New rows are held against its old
value, and not against 0, so a lack of fit that both share raises no alarm.
"""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.findings.change import LEAST_COMPARED
from lvlingam.stages.model.baseline import Reference
from lvlingam.stages.model.model import Model
from lvlingam.stages.model.responses import SingleIndex
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.query.assembly import inflation
from lvlingam.stages.query.residuals import residuals_of, stored_levels, working_residuals
from lvlingam.stages.records import Bools, Floats

WINSORISED = 0.005  # of the rows at either end, so that a few extreme ones decide nothing
LOCATION, SCALE, PRODUCTS = 0, 1, slice(2, None)  # among an equation's statistics


def winsorised(values: Floats, share: float = WINSORISED) -> Floats:
    """Shape (k, n), along its rows."""
    ordered, outside = np.sort(values), int(share * values.shape[1])
    return values.clip(ordered[:, [outside]], ordered[:, [-1 - outside]])


@dataclass(frozen=True)
class Statistics:
    """Of one equation with k observed terms, on its n usable `rows`.

    They are the noise's location, its scale, and its covariance with each of the `instruments`.
    """

    rows: Bools
    values: Floats  # (2 + k,)
    influence: Floats  # (2 + k, n): each row's, whose variance is n times the statistic's
    instruments: Floats  # (k, n): each cause's own noise, which no change upstream of it touches
    information: float  # the share of a change that shows, which is 1 unless cells are intervals


class Observed:
    """Sorted rows under a model, with levels of their own. Only those `tested` are usable."""

    def __init__(self, model: Model, rows: Rows, tested: Bools | bool = True) -> None:
        self.model, self.rows = model, rows
        self.residuals = residuals_of(model, rows, own_levels=True)
        self.noise = self.residuals.drawn(model)
        self.residuals.usable[:] &= tested
        self.shifts = self.residuals.levels - stored_levels(model, rows)[0]

    def statistics(self, j: int) -> Statistics | None:
        """None if j has too few rows."""
        if np.count_nonzero(rows := self.residuals.usable[j]) < LEAST_COMPARED:
            return None
        causes = (np.roll(self.noise[t.cause], t.lag) for t in self.model.equations[j].terms)
        raw = np.array([x[rows] for x in (self.noise[j], *causes)])
        # The limits are estimated too, which weighs about as much as winsorising less.
        tight, loose = winsorised(raw), winsorised(raw, WINSORISED / 5)
        location = tight[0].mean()
        tight, loose = (x - x.mean(axis=1, keepdims=True) for x in (tight, loose))
        values = [location, np.abs(tight[0]).mean(), *(tight[1:] @ tight[0] / tight.shape[1])]
        sizes = np.abs(loose[0]) - np.sign(loose[0]).mean() * loose[0]  # the centre moves with it
        information = max(float(self.residuals.information[j, rows].mean()), 0.01)
        widened = np.sqrt(1 / information + 1 - information)  # by the level's error, and the draws
        influence = np.vstack([loose[0] * widened, sizes, loose[1:] * loose[0]])
        if isinstance(self.model.equations[j].response, SingleIndex):  # its level fits its mean
            working, shown = working_residuals(self.model, self.residuals, j, self.rows.group)
            values[LOCATION], influence[LOCATION] = (
                0.0,
                working[rows] / max(shown[rows].mean(), 0.1),
            )
        return Statistics(rows, np.array(values), influence, tight[1:], information)

    def reference(self, j: int) -> Reference | None:
        """For the rows that the model was fitted to."""
        if (found := self.statistics(j)) is None:
            return None
        values, levels, drift = found.values.copy(), self.residuals.levels[j], None
        if self.model.ordering.moves:  # they may go on as they did, from where they last were
            reach = np.ptp(levels) / 2 + found.influence[LOCATION].std() / 10
            drift = [float(levels[-LEAST_COMPARED:].mean()), float(reach)]
        else:
            values[LOCATION] += self.shifts[j, found.rows].mean()
        return Reference(
            rows=int(found.rows.sum()),
            values=values.tolist(),
            variances=[float(x.var() * inflation(x)) for x in found.influence],
            drift=drift,
        )
