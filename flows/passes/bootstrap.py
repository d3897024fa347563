"""Bootstrap replicates: seeded one by one, run in batches by Dask, and kept as they finish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lvlingam.flows.passes.parts import in_order
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats, dims

BATCH = 10  # replicates in one task and piece: more cost less to keep, and more to lose

Draw = Callable[[np.random.Generator], Graph]


@dataclass(frozen=True)
class Replicates:
    """Graphs in two arrays. Each has its number of `latents`, and zeros in Λ past them."""

    latents: list[int]
    B: Floats = dims("replicate", "effect", "cause")
    Lambda: Floats = dims("replicate", "effect", "latent")

    @classmethod
    def of(cls, graphs: Sequence[Graph]) -> "Replicates":
        counts = [graph.Lambda.shape[1] for graph in graphs]
        padded = np.zeros((len(graphs), len(graphs[0].B), max(1, *counts)))
        for loadings, graph, count in zip(padded, graphs, counts, strict=True):
            loadings[:, :count] = graph.Lambda
        return cls(counts, np.array([graph.B for graph in graphs]), padded)

    def graphs(self) -> list[Graph]:
        return [Graph(self.B[i], self.Lambda[i, :, :count]) for i, count in enumerate(self.latents)]


def replicate(run: Runner, name: str, draw: Callable[..., Graph], *inputs: Any) -> list[Graph]:
    """`settings.bootstrap` results of the stage ``draw(*inputs, rng, **settings)``."""
    if not run.settings.bootstrap:
        return []
    return run(name, replicates, partial(draw, *inputs, **run.settings_for(draw)), run).graphs()


def replicates(draw: Draw, run: Runner, *, bootstrap: int, seed: int) -> Replicates:
    """Each replicate has its own seed, so a longer bootstrap builds on a shorter one's batches."""
    batches = [range(bootstrap)[i : i + BATCH] for i in range(0, bootstrap, BATCH)]
    common = key_of(_batch, draw, seed) if run.keeps else ""
    keys = [f"{common} {batch}" for batch in batches]
    graphs: list[Graph] = []
    in_order(
        run,
        "bootstrap",
        [partial(_batch, draw, seed, batch) for batch in batches],
        lambda _, done: graphs.extend(done.graphs()),
        load=lambda i: run.load_piece(keys[i], Replicates),
        computed=lambda i, done: run.save_piece(keys[i], done),
    )
    return Replicates.of(graphs)


def _batch(draw: Draw, seed: int, numbers: range) -> Replicates:
    return Replicates.of([draw(np.random.default_rng([seed, number])) for number in numbers])
