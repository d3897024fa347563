"""Available-case cumulants, for tables in which many rows are incomplete.

A sparse form, such as a variable's residual on its parents, needs only a few cells of a row. So
each form counts on the rows whose missing cells hardly enter it. Imputing those cells and using
every row would bias the higher cumulants. This needs cells to be missing completely at random.
"""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants.source import STORED_WIDTH
from lvlingam.stages.prepare.gaussian import Gaussian
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.records import Bools, Floats

NEEDED_COLUMNS = 8  # about as many as two residuals involve
# A narrow table's complete rows give joint cumulants in one pass, so they are preferred, unless
# there are not plenty of them, and the available cases are some times as many.
PLENTY, LEAST_GAIN = 5000, 2
MOST_LOST = 0.05  # the share of a wide table's rows that may be dropped, which is quicker
UNKNOWN_SHARE = 0.02  # of a form's variance: more would bias it, less would leave few rows
LEAST_PRESENT = 0.5  # of the rows; a dense form takes those where it is best known
LEAST_ROWS = 100
FITTED_ROWS = 30_000


@dataclass(frozen=True)
class Available:
    guess: Gaussian  # of the residuals
    share: float  # of the rows, on which a pair of residuals can be expected to be present

    def forms(self, forms: Floats, residuals: Floats) -> tuple[Floats, Bools]:
        """Forms (m, p) of standardised residuals (p, n): their values, and where each counts."""
        z, variances = self.guess.standardised(residuals)
        total = np.einsum("mi,ij,mj->m", forms, np.array(self.guess.correlation), forms)
        unknown = forms**2 @ variances / total[:, None]
        bound = np.quantile(unknown, LEAST_PRESENT, axis=1, keepdims=True)
        return forms @ z, unknown <= np.maximum(bound, UNKNOWN_SHARE)


def available_cases(residuals: Floats, rows: int, *, lenient: bool) -> Available | None:
    """From a sample (p, n) of a table with so many rows; None if its complete rows will do.

    It is `lenient` where they did so far, since a change of mind costs a pass.
    """
    absent = np.isnan(residuals)
    usable = (~absent).sum(axis=0) >= 2
    complete = int(np.count_nonzero(~absent.any(axis=0)))
    worst = np.argsort(-absent.sum(axis=1), kind="stable")[:NEEDED_COLUMNS]
    present = int(np.count_nonzero(~absent[worst].any(axis=0)))
    enough = complete * rows >= PLENTY * len(usable) or present < LEAST_GAIN * complete
    if len(residuals) > STORED_WIDTH:
        enough = complete >= (1 - MOST_LOST * (1 + lenient)) * usable.sum()
    if enough or present < LEAST_ROWS:
        return None
    residuals = residuals[:, usable]
    guess = Gaussian.fit(residuals[:, scattered(usable.sum(), FITTED_ROWS)])
    return Available(guess, present / usable.sum())
