"""A latent turns up again at each of its children, and must still end as one column of Λ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Bools, Floats, dims
from lvlingam.stages.topdown.loop import Search, State
from lvlingam.stages.topdown.paper.alignment import Groups


@dataclass(frozen=True, kw_only=True)
class Columns(Search):
    """A `Search` that says which columns of the mixing matrix it adds."""

    lowest: int  # the first order of `cumulants` that is known
    new: Bools = dims("latent")  # False for a latent that an earlier source already had
    cumulants: Floats = dims("group", "power")  # of the disturbance, then of each latent
    slopes: Floats = dims("variable")  # least squares, for an edge that only knowledge supports


def unexplained(
    groups: Groups, state: State, source: int, earlier: Sequence[Columns]
) -> tuple[Floats, Floats, int]:
    """Each group's cumulants less those of known latents, the share left, and their first order.

    Directions alone cannot tell whether a group is new: a known latent whose last child is the
    source points the same way as the source's own disturbance.
    """
    at = state.remaining.index(source)
    cumulants, lowest = groups.cumulants.copy(), groups.lowest
    for search in earlier:
        loadings = (state.forms @ search.latents[:, search.new]).T
        for loading, known in zip(loadings, search.cumulants[1:][search.new], strict=True):
            gaps = np.delete(loading, at)[:, None] - loading[at] * groups.effects
            nearest = np.linalg.norm(gaps, axis=0).argmin()
            cumulants[nearest] -= known * loading[at] ** np.arange(len(known))
            lowest = max(lowest, search.lowest)
    whole = np.maximum(np.abs(groups.cumulants[:, lowest]), np.finfo(float).tiny)
    left = np.abs(cumulants[:, lowest])
    return cumulants, np.minimum(left, whole) / whole, lowest
