"""What the study runs, and how a run is scored."""

import numpy as np

from benchmarks import cases
from benchmarks.cases import Structure
from lvlingam.stages.records import Floats

# Our copy of the paper lacks its drawings of cases I to III, so these are not the paper's graphs.
# Like those, and like figure1, both break ReLVLiNGAM's local restriction.
GRAPHS = cases.GRAPHS | {
    "sparse_chain": Structure(4, ((0, 1), (1, 2), (2, 3)), ((0, 1), (1, 2), (1, 2), (2, 3))),
    "dense_triangle": Structure(3, ((0, 1), (0, 2), (1, 2)), ((0, 1, 2),) * 3),
}
RESTRICTED = ("figure1", "sparse_chain", "dense_triangle")

SIZES = (1_000, 10_000, 100_000, 1_000_000)
REPEATS = 50
OURS = ("refined", "paper", "paper-oracle", "relvlingam", "relvlingam-modified")
# The most repeats at each size. RCD and ParceLiNGAM hold N × N kernel matrices.
PEERS = {
    "DirectLiNGAM": {1_000: 50, 10_000: 50, 100_000: 50, 1_000_000: 5},
    "RCD": {1_000: 50},
    "ParceLiNGAM": {1_000: 50},
}
METHODS = (*OURS, *PEERS)


def max_latents(graph: str) -> int:
    """The paper's ℓ_highest: 4 for its dense case, 2 for the others."""
    return 4 if graph == "dense_triangle" else 2


def is_run(method: str, rows: int, seed: int) -> bool:
    return method not in PEERS or seed < PEERS[method].get(rows, 0)


def metrics(true: tuple[Floats, Floats], found: tuple[Floats, Floats]) -> dict[str, float]:
    """`cases.score`, with the precision and recall behind its F1. Each graph is (B, Λ)."""
    scores = cases.score(*true, *found)
    present, claimed = (sum(map(np.count_nonzero, graph)) for graph in (true, found))
    hits = round(scores["f1"] * (present + claimed) / 2)
    return scores | {"precision": hits / max(claimed, 1), "recall": hits / max(present, 1)}
