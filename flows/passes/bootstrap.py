"""Bootstrap replicates: seeded one by one, run in batches by Dask, and kept as they finish."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lvlingam.flows.passes.parts import digest, in_order
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats, dims, stage
from lvlingam.storage.codec import encode

BATCH = 10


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


@dataclass(frozen=True)
class Draw:
    """A stage with its settings, as the input of another."""

    function: Callable[..., Graph]
    key: str


def replicate(run: Runner, name: str, draw: Callable[..., Graph], *inputs: Any) -> list[Graph]:
    """`settings.bootstrap` results of the stage ``draw(*inputs, rng, **settings)``."""
    if not run.settings.bootstrap:
        return []
    settings, version = run.settings_for(draw), draw.version  # type: ignore[attr-defined]
    given = encode(inputs if run.keeps else None)
    arrays = [(a.shape, hashlib.sha256(a.tobytes()).hexdigest()) for _, a in given.arrays.values()]
    key = digest(draw.__module__, draw.__qualname__, version, settings, given.plain, arrays)
    return run(name, replicates, Draw(partial(draw, **settings), key), inputs, run).graphs()


@stage(version=1)
def replicates(
    draw: Draw, inputs: Sequence[Any], run: Runner, *, bootstrap: int, seed: int
) -> Replicates:
    """Each replicate has its own seed, so a longer bootstrap builds on a shorter one's batches."""
    batches = [range(bootstrap)[i : i + BATCH] for i in range(0, bootstrap, BATCH)]
    keys = [digest("replicates", draw.key, seed, batch) for batch in batches]
    graphs: list[Graph] = []
    in_order(
        run,
        "bootstrap",
        [partial(_batch, partial(draw.function, *inputs), seed, batch) for batch in batches],
        lambda _, done: graphs.extend(done.graphs()),
        load=lambda i: run.load_piece(keys[i], Replicates),
        computed=lambda i, done: run.save_piece(keys[i], done),
    )
    return Replicates.of(graphs)


def _batch(draw: Callable[[np.random.Generator], Graph], seed: int, numbers: range) -> Replicates:
    return Replicates.of([draw(np.random.default_rng([seed, number])) for number in numbers])
