"""Run what is missing. Each method's scores are a file of JSON lines; delete it to start afresh."""

import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import sample
from benchmarks.common import fitted
from benchmarks.study import protocol
from benchmarks.study.peers import Ask, PeerFailed
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.sequence import find_graph
from lvlingam.flows.steps import Given
from lvlingam.stages.cumulants.moments import summarize
from lvlingam.stages.cumulants.source import CumulantSource, Stored
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.records import Floats
from lvlingam.stages.settings import Settings
from lvlingam.stages.topdown.paper.rank_test import orders


def stored(folder: Path, method: str) -> dict[tuple[str, int, int], dict[str, Any]]:
    """The finished runs by (graph, rows, seed). A line that an interruption cut is skipped."""
    path, runs = folder / f"{method}.jsonl", {}
    for line in path.read_text().splitlines() if path.exists() else []:
        with suppress(json.JSONDecodeError):
            run = json.loads(line)
            runs[run["graph"], run["rows"], run["seed"]] = run
    return runs


def run_missing(
    folder: Path,
    methods: Sequence[str],
    sizes: Sequence[int],
    repeats: int,
    ask: Ask | None,
    graphs: Sequence[str] = (),
) -> None:
    """Go through the grid seed by seed, so that an interrupted study is still balanced."""
    folder.mkdir(parents=True, exist_ok=True)
    done = {method: stored(folder, method) for method in methods}
    for seed, rows in product(range(repeats), sizes):
        print(f"repeat {seed + 1} of {repeats}, {rows:,} rows", file=sys.stderr)
        wanted = [method for method in methods if protocol.is_run(method, rows, seed)]
        for graph in graphs or protocol.GRAPHS:
            if missing := [method for method in wanted if (graph, rows, seed) not in done[method]]:
                _run(folder, missing, graph, rows, seed, ask)


def _run(
    folder: Path, methods: list[str], graph: str, rows: int, seed: int, ask: Ask | None
) -> None:
    X, B, Lambda = sample(protocol.GRAPHS[graph], rows, seed, "paper")
    limit, shared = protocol.max_latents(graph), None
    support = tuple(map(tuple, (np.hstack([B, Lambda]) != 0).astype(int).tolist()))
    for method in methods:
        failed = False
        if method in protocol.PEERS:
            assert ask is not None
            try:
                found = ask(method, X)
            except PeerFailed:
                found, failed = (np.zeros_like(B), Lambda[:, :0]), True
        elif method == "refined":  # as users get it
            model = fitted(X)
            found = model.adjacency_matrix_, model.latent_matrix_
        else:
            shared = shared or Stored(summarize(X, orders(limit)[1]))
            truth = support if method == "paper-oracle" else None
            found = _graph(shared, Settings(method=method, max_latents=limit, truth=truth))
        run = {"method": method, "graph": graph, "rows": rows, "seed": seed, "failed": failed}
        with (folder / f"{method}.jsonl").open("a") as file:
            # The line break comes first, so that it also ends a line that was cut short.
            file.write("\n" + json.dumps(run | protocol.metrics((B, Lambda), found)))


def _graph(data: CumulantSource, settings: Settings) -> tuple[Floats, Floats]:
    names = [f"x{i}" for i in range(len(data.scale))]
    graph = find_graph(Given(data, names, Constraints.none(len(names))), Runner(settings)).graph
    return graph.B, graph.Lambda
