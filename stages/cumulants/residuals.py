"""The moments of orders 3 and 4 by which every pair of residuals is tested, at any width."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.records import Floats, dims

BLOCK_VALUES = 2**16  # a block and its powers stay in the cache


@dataclass(frozen=True)
class ResidualMoments:
    """Of r = forms @ X + offsets, where X is standardised and each r has a variance near 1."""

    forms: Floats = dims("variable", "cause")
    offsets: Floats = dims("variable")
    crossed: Floats = dims("power", "variable", "other_variable")  # E[r_i² r_j], E[r_i³ r_j]
    highest: Floats = dims("power", "variable")  # E[r_i⁵], E[r_i⁶]

    @classmethod
    def of_means(cls, forms: Floats, offsets: Floats, means: Floats) -> "ResidualMoments":
        """From `residual_sums`, over their number of rows."""
        return cls(forms, offsets, means[..., :-1], means[..., -1])

    @classmethod
    def of_stored(cls, data: Stored, forms: Floats) -> "ResidualMoments":
        unit = np.eye(len(forms), dtype=np.int64)
        pairs = np.array([power * unit[:, None] + unit for power in (2, 3)])
        crossed = data.joint(forms, 4)[series.position(pairs)]
        highest = np.array([data.joint(form[None], 6)[5:] for form in forms]).T
        return cls(forms, np.zeros(len(forms)), crossed, highest)

    def shape_covariances(self, correlation: Floats) -> Floats:
        """``[i, a, j]``: the covariance of X_j with polynomial a + 2 of r_i.

        Each residual's polynomials are orthonormal, so these have no part that is linear in it.
        """
        second = self.forms @ correlation @ self.forms.T + np.outer(self.offsets, self.offsets)
        products = np.array([second, *self.crossed]).swapaxes(0, 1)  # [i, a, j]: E[r_i^(a+1) r_j]
        own = np.column_stack([self.offsets, np.einsum("iai->ia", products), self.highest.T])
        means = own[:, :3]
        gram = own[:, np.add.outer(range(3), range(3)) + 1] - means[:, None] * means[..., None]
        # A column of two values has no such polynomials, and the ridge makes theirs vanish.
        root = np.linalg.cholesky(gram + 1e-4 * own[:, 1::2, None] * np.diag([0, 1, 1]))
        white = np.linalg.solve(root, products - means[..., None] * self.offsets)
        return white[:, 1:] @ np.linalg.inv(self.forms).T


def residual_sums(
    forms: Floats, mean: Floats, scale: Floats, columns: Floats, weights: Floats | None
) -> Floats:
    """Shape (2, p, p + 1): the sums of r_i² and of r_i³, times each r_j and then times r_i³.

    `columns` (p, n) are in the data's units. Single precision is exact enough within a block.
    """
    width, length = len(forms), max(BLOCK_VALUES // len(forms), 512) // 16 * 16 + 8
    sums, single = np.zeros((2, width, width + 1)), forms.astype(np.float32)
    shares = None if weights is None else (weights / weights.mean()).astype(np.float32)
    for start in range(0, columns.shape[1], length):
        centred = columns[:, start : start + length] - mean[:, None]
        standard = np.empty(centred.shape, np.float32)
        np.multiply(centred, 1 / scale[:, None], out=standard, casting="same_kind")
        residuals, powers = np.dot(single, standard), np.empty((2, *centred.shape), np.float32)
        np.multiply(np.square(residuals, out=powers[0]), residuals, out=powers[1])
        weighted = powers if shares is None else powers * shares[start : start + length]
        products = np.dot(weighted.reshape(2 * width, -1), residuals.T)
        sums[..., :-1] += products.reshape(2, width, width)
        sums[..., -1] += np.einsum("ain,in->ai", weighted, powers[1])
    return sums if weights is None else sums * weights.mean()
