"""The paper's thresholds (its section 4.1), and the one tolerance that it does not state."""

import numpy as np

RANK_THRESHOLD = 0.002  # τ_cs at depth 1
LATENT_THRESHOLD = 0.3  # τ₀L
EDGE_THRESHOLDS = {1e3: 0.2, 1e4: 0.15, 1e5: 0.125, 1e6: 0.1}  # τ₀ by sample size
SLACK = 300  # over √N: more takes distinct latents for one, and less counts one twice


def rank_limit(setting: float | None, depth: int) -> float:
    """τ_cs = 0.002 + 0.0005 (depth − 1). A chosen value grows in the same proportion."""
    return (RANK_THRESHOLD if setting is None else setting) * (1 + (depth - 1) / 4)


def edge_limit(setting: float | None, rows: int) -> float:
    """τ₀, interpolated in log N and constant beyond the paper's sizes."""
    sizes, limits = zip(*EDGE_THRESHOLDS.items(), strict=True)
    return float(np.interp(np.log(rows), np.log(sizes), limits)) if setting is None else setting


def latent_limit(setting: float | None) -> float:
    """τ₀L."""
    return LATENT_THRESHOLD if setting is None else setting


def cumulant_slack(rows: int) -> float:
    """The relative difference up to which two estimates are one component's cumulant.

    A second component of the same size would make it 1, hence the cap at half of that.
    """
    return min(0.5, SLACK / rows**0.5)
