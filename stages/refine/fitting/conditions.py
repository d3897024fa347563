"""The moment conditions of the GMM fit: the cumulants to match, and their covariance.

Up to `JOINT_WIDTH` variables these are all joint cumulants, with their full covariance. Wider
tables use the cumulants of pairs of residuals. Residuals are nearly independent, so different pairs
are nearly uncorrelated, and what involves three of them carries next to no information.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import factorial

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.moments import whitening_frame
from lvlingam.stages.cumulants.orders import JOINT_WIDTH, evidence_order
from lvlingam.stages.cumulants.source import CumulantSource, Stored
from lvlingam.stages.errors import InputError
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats, Ints, dims

# The shrinkage of `covariances`. More gives fewer false latents, and less power for true ones.
INDEPENDENT_SHARE = 0.25
ROWS_PER_TERM = 3  # with fewer, the highest order's covariance is too rough to weigh it by


@dataclass(frozen=True)
class MomentConditions:
    """Cumulants of white linear forms of X, in blocks that are taken as uncorrelated.

    Term t of block g is the cumulant of ``powers[t, s]`` copies of form ``blocks[g, s]``.
    """

    rows: int
    forms: Floats = dims("axis", "variable")
    blocks: Ints = dims("block", "slot")
    powers: Ints = dims("term", "slot")
    cumulants: Floats = dims("block", "term")
    covariance: Floats = dims("block", "term", "other_term")  # as the sample shows it
    regularised: Floats = dims("block", "term", "other_term")  # V: see `covariances`

    @property
    def order(self) -> int:
        return int(self.powers.sum(axis=1).max())

    @property
    def joint(self) -> bool:
        return len(self.blocks) == 1


def gather_conditions(data: CumulantSource, pilot: Graph) -> MomentConditions:
    """The cumulants of the pilot graph's residuals, whitened. At most one pass over the rows."""
    width = len(pilot.B)
    residuals = np.eye(width) - pilot.B
    forms = np.linalg.solve(whitening_frame(residuals @ data.correlation @ residuals.T), residuals)
    order = int(min(affordable_order(width, data.rows), data.highest_order / 2))
    if isinstance(data, Stored) and width <= JOINT_WIDTH:
        blocks = np.arange(width)[None]
        cumulants = series.to_cumulants(data.joint(forms, order), width, order)[None]
        moments = data.joint(forms, 2 * order)[None]
    else:
        blocks = np.transpose(np.triu_indices(width, 1))
        dense = data.pairs(forms, 2 * order)[*blocks.T]
        moments = series.to_moments(series.pack(dense, 2, 2 * order), 2, 2 * order)
        if isinstance(data, Stored):  # its moments past the fitted order may come from a sample
            dense = data.pairs(forms, order)[*blocks.T]
        cumulants = series.pack(dense, 2, order)
    slots = blocks.shape[1]
    powers = series.exponents(slots, order)[slots + 1 :]
    squared = None
    if isinstance(data, Stored):
        squared = data.squared(forms, 2 * order, pairs=width > JOINT_WIDTH)
    if squared is not None:
        squared = squared[*blocks.T] if width > JOINT_WIDTH else squared[None]
    covariance, regularised = covariances(moments, slots, order, data.rows, squared)
    cumulants = cumulants[:, slots + 1 :]
    return MomentConditions(data.rows, forms, blocks, powers, cumulants, covariance, regularised)


def affordable_order(width: int, rows: int) -> int:
    """The highest order whose cumulants are few enough for their covariance to be estimated."""
    order = evidence_order(width)
    while order > 4 and series.size(width, order) * ROWS_PER_TERM > rows:
        order -= 1
    return order


def covariances(
    moments: Floats, width: int, order: int, rows: int, squared: Floats | None = None
) -> tuple[Floats, Floats]:
    """The covariance of the cumulants of white forms: as sampled, and shrunk for use as weights.

    `moments` (..., terms) is a series to twice the `order`. Each result is (..., t, t), over the t
    cumulants of orders 2 and up. `squared` is the series under the squares of sampling weights.

    A sample seldom holds a row where two heavy tails coincide, so it makes cross cumulants look
    surer than they are, and false latents follow. The covariance that the same forms would have if
    independent counts all such coincidences, so part of it is mixed in.
    """
    sampled = series.cumulant_covariance(moments, width, order, squared)
    margins = series.exponents(width, 2 * order)[:, :, None] * np.eye(width, dtype=np.int64)
    independent = moments[..., series.position(margins)].prod(axis=-1)
    regularised = (1 - INDEPENDENT_SHARE) * sampled
    regularised += INDEPENDENT_SHARE * series.cumulant_covariance(independent, width, order)
    # The more terms a row has to serve, the more the smallest variances are underestimated.
    gaussian = gaussian_variances(series.exponents(width, order)[width + 1 :])
    regularised += np.diag(gaussian) * len(gaussian) / rows
    return sampled / rows, _definite(regularised) / rows


def _definite(matrices: Floats) -> Floats:
    """Outliers spread the high moments so far that rounding can cost positive definiteness."""
    sizes = np.abs(np.einsum("...ii->...i", matrices))[..., None] * np.eye(matrices.shape[-1])
    share = 1e-10
    while share < 1e10:
        try:
            np.linalg.cholesky(matrices + share * sizes)
            return matrices + 2 * share * sizes
        except np.linalg.LinAlgError:
            share *= 10
    raise InputError("the cumulants' covariance cannot be computed; remove extreme outliers")


def gaussian_variances(powers: Ints) -> Floats:
    """α!: N times the variance of a white Gaussian cumulant, for `powers` (terms, slots)."""
    return factorial(powers).prod(axis=-1)
