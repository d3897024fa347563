"""Whether repairs that were fitted to fewer rows still suit the table."""

import numpy as np

from lvlingam.stages.prepare.decide import DECIDING_ROWS, DECIDING_RUNS
from lvlingam.stages.prepare.dependence import cost
from lvlingam.stages.prepare.panels import is_short
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.rows import Rows, in_runs
from lvlingam.stages.prepare.screening import quoted

MISSED_SHARE = 0.2  # of the glitches that a fresh rule finds
FLAGGED_SHARE = 0.01  # of the rows, beyond those in which a fresh rule finds glitches
SAME_SLOPE = 0.005  # between standardised columns
LEAST_EXCESS = 0.002  # of a variance; two fits to a full sample may differ by less


def outgrown(frozen: Repairs, fresh: Repairs, rows: Rows, total: int) -> str | None:
    """Why `frozen` clearly no longer suits the sorted sample of `total` rows, if it does not."""
    if new := [k for k, codes in fresh.codes.items() if set(codes) - set(frozen.codes.get(k, ()))]:
        return f"there is a new code for a missing value in {quoted(new)}"
    if changed := sorted(frozen.logs.keys() ^ fresh.logs.keys()):
        return f"another scale now suits {quoted(changed)}"
    old, now = rows.columns.copy(), rows.columns.copy()
    flagged, found = frozen.repair(old)[2].sum(), fresh.repair(now)[2].sum()
    missed = np.count_nonzero(np.isnan(now) & ~np.isnan(old))
    if missed > MISSED_SHARE * found or flagged > found + FLAGGED_SHARE * len(rows):
        return "the glitches are of another kind"
    if not (frozen.filter.active or fresh.filter.active):
        return None
    if not 0.8 < frozen.filter.step / fresh.filter.step < 1.25:
        return "the time from row to row has changed"
    some = in_runs(len(rows), 5 * DECIDING_ROWS, 2 * DECIDING_RUNS)
    if frozen.filter.active and fresh.filter.active and frozen.unfiltered != fresh.unfiltered:
        return "other columns are counters now"
    if fresh.filter.period_effects and not frozen.filter.period_effects:
        return "the groups now share a shift in some period"
    at = (frozen if frozen.filter.active else fresh).filtered
    if is_short(rows.group):  # where wrong slopes may well leave less variance than right ones
        slopes = [np.array(each.filter.slopes) for each in (frozen, fresh)]
        scale = np.nanstd(now[at], axis=1)
        same = slopes[0].shape == slopes[1].shape
        if same and slopes[0].size:
            same = np.abs((slopes[0] - slopes[1]) * scale / scale[:, None]).max() < SAME_SLOPE
        return None if same else "the short panel has grown, and tells its lags better"
    before, after = (
        cost(repairs.filter, rows.with_columns(columns[at]).take(some)) / len(columns[at])
        for repairs, columns in ((frozen, old), (fresh, now))
    )
    # What a filter leaves acts as a latent of that variance, which enough rows would reveal.
    if before - after > max(3 / np.sqrt(total), LEAST_EXCESS):
        return "the rows depend on each other in another way"
    return None
