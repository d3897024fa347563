"""Earlier rows in a panel of short groups, where they cannot simply be regressors.

Beside each group's intercept they would bias every slope (Nickell, 1981). So their own slopes come
from instruments, what those predict is subtracted, and their error adds to the effect's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.prepare.clusters import sums_by
from lvlingam.stages.prepare.dependence import Filter
from lvlingam.stages.prepare.panels import has_instruments, instrumental_lags
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.records import Floats


@dataclass(frozen=True)
class Dynamics:
    """The slopes of m variables on k lagged ones."""

    slopes: Floats  # (m, k)
    errors: Floats  # (clusters, m, k): each cluster's part in their error
    groups: tuple[str, ...]  # group g is in cluster g modulo their number

    @classmethod
    def of(cls, rows: Rows, rule: Filter, order: int, wanted: Sequence[int]) -> "Dynamics | None":
        """For the `wanted` variables of sorted rows. Any that is −1 gets slopes of 0."""
        if not has_instruments(rows, order):
            return None
        design = rule.design(rows, rows.columns, None)
        fit = instrumental_lags(rows, rows.follows(rule.step), design, order)
        if fit.errors is None:
            return None
        known = (np.array(wanted) >= 0)[:, None]
        slopes = np.hstack(list(fit.slopes))[list(wanted)]
        return cls(slopes * known, fit.errors[:, list(wanted)] * known, rows.labels)

    def clustered(self, labels: Sequence[str], sums: Floats, gradients: Floats) -> Floats:
        """Some groups' summed scores (groups, s), by cluster and with the slopes' part added.

        `gradients` (s, m, k) are the scores' derivatives by the slopes.
        """
        count, index = len(self.errors), {label: g for g, label in enumerate(self.groups)}
        at = [index[x] % count if x in index else count + g for g, x in enumerate(labels)]
        pooled = sums_by(np.array(at), sums, count)
        pooled[:count] += np.tensordot(self.errors, gradients, ((1, 2), (1, 2)))
        return pooled
