"""ReLVLiNGAM as published takes roots for one latent's if their cumulants are nearly equal."""

import numpy as np

from lvlingam.stages.records import Floats
from lvlingam.stages.topdown.paper.alignment import aligned_roots
from lvlingam.stages.topdown.paper.total_effects import SourceView

TOLERANCE = 0.1  # at every order, in the data's units


def matched_roots(view: SourceView, scale: float, slack: float) -> Floats:
    """Roots, shape (others, groups). `scale` is the source's standard deviation in the data.

    A latent has the disturbance's root on every variable for which it has no root of its own.
    """
    roots = [view.roots(j) for j in range(len(view.others))]
    orders = range(max(2, *map(len, roots)), view.values.shape[-1])
    units = scale ** np.array(orders)
    base = _disturbance(aligned_roots(view, roots, slack))
    latents: list[tuple[Floats, Floats]] = []  # a column, and its cumulants
    for j, candidates in enumerate(roots):
        cumulants = np.array([view.source_cumulants(candidates[None], k, [j]) for k in orders])
        own = candidates != base[j]
        for root, value in zip(candidates[own], cumulants.T[own] * units, strict=True):
            gaps = [np.abs(value - v).max() if c[j] == base[j] else np.inf for c, v in latents]
            if min(gaps, default=np.inf) >= min(TOLERANCE, slack):
                latents.append((base.copy(), value))
                gaps.append(0.0)
            latents[np.argmin(gaps)][0][j] = root
    return np.column_stack([base, *(column for column, _ in latents)])


def _disturbance(aligned: Floats) -> Floats:
    """The column whose roots the most others share. Pair cumulants alone cannot always find it."""
    return aligned[:, (aligned[:, :, None] == aligned[:, None]).sum(axis=(0, 2)).argmax()]
