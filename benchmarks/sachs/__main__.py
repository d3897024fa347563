"""Every method on four Sachs proteins, with the paper's settings: python -m benchmarks.sachs PATH

PATH is the table of protein levels, with columns raf, mek, erk and akt among others.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import fitted, markdown
from benchmarks.sachs.readings import READINGS
from benchmarks.study import peers, protocol
from lvlingam.flows.intake import measure
from lvlingam.flows.passes.parts import read
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.sequence import find_graph
from lvlingam.flows.steps import Found, Given, top_down
from lvlingam.report.plot import plot
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import Edge, NamedGraph
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import ReadOptions, open_table

NAMES = ("raf", "mek", "erk", "akt")
FREE = Constraints.none(len(NAMES))
# The chain raf → mek → erk → akt. In canonical form, the hidden PKA and PKC each reach all four.
REFERENCE = Graph(np.eye(4, k=-1), np.ones((4, 2)))
REPORTED = {"raf → mek", "mek → erk", "erk → akt", "mek → akt"}  # by the paper, for its method
Row = Sequence[str]


def settings(method: str, resamples: int) -> Settings:
    """The paper's settings for each method."""
    paper = Settings(method="paper", max_latents=2, bootstrap=resamples)
    truth = tuple(map(tuple, np.hstack([REFERENCE.B, REFERENCE.Lambda]).astype(int).tolist()))
    return {
        "paper": paper,
        "paper-oracle": replace(paper, method="paper-oracle", truth=truth),
        "relvlingam": Settings(method="relvlingam", max_latents=2, latent_threshold=0.1),
        "relvlingam-modified": Settings(method="relvlingam-modified", max_latents=2),
    }[method]


def given(X: Floats, run: Runner) -> Given:
    return Given(measure(open_table(X), run).source, list(NAMES), FREE)


def fits(X: Floats, args: argparse.Namespace) -> Iterator[tuple[str, Graph]]:
    for method in args.methods:
        print(method, file=sys.stderr)
        if method == "refined":  # as users get it
            model = fitted(X)
            yield method, Graph(model.adjacency_matrix_, model.latent_matrix_)
        elif method in protocol.OURS:
            run = Runner(settings(method, args.resamples))
            yield method, find_graph(given(X, run), run).graph
        elif args.peers.exists():
            with peers.worker(args.peers) as ask:
                yield method, Graph(*ask(method, X))
        else:
            print(f"  left out: no {args.peers}. Run `make .venv-lingam`.", file=sys.stderr)


def readings(X: Floats, resamples: int) -> Iterator[Row]:
    """The paper's method under each reading, on the levels and on their logarithms."""
    run = Runner(settings("paper", resamples))
    for label, values in (("levels", X), ("logarithms", np.log(X))):
        data = given(values, run)
        for reading in READINGS:
            graph = top_down(reading.loop, data, Found(), run).graph
            same = "yes" if set(edges(graph)) == REPORTED else "no"
            yield label, reading.standardised, reading.form, reading.ties, *described(graph), same


def edges(graph: Graph) -> list[str]:
    return [f"{NAMES[cause]} → {NAMES[effect]}" for cause, effect in np.argwhere(graph.B.T)]


def described(graph: Graph) -> Row:
    return ", ".join(edges(graph)) or "none", str(graph.Lambda.shape[1])


def side_by_side(graphs: dict[str, Graph]) -> Figure:
    lines = -(-len(graphs) // 3)
    figure = Figure(figsize=(12, 3.6 * lines))
    figure.subplots_adjust(0.01, 0.01, 0.99, 1 - 0.12 / lines, 0.05, 0.15)
    for at, (title, graph) in enumerate(graphs.items(), start=1):
        latents = [f"L{h + 1}" for h in range(graph.Lambda.shape[1])]
        content = NamedGraph(
            variables=list(NAMES),
            latents=latents,
            edges=_arrows(graph.B, NAMES),
            latent_edges=_arrows(graph.Lambda, latents),
        )
        plot(content, figure.add_subplot(lines, 3, at, title=title))
    return figure


def _arrows(matrix: Floats, causes: Sequence[str]) -> list[Edge]:
    bare = {"coefficient": None, "interval": None, "identified": True, "alternatives": []}
    return [Edge(cause=causes[i], effect=NAMES[j], **bare) for j, i in np.argwhere(matrix)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sachs", description=__doc__)
    parser.add_argument("path")
    parser.add_argument("--out", type=Path, default=Path("sachs-results"))
    parser.add_argument("--methods", nargs="+", choices=protocol.METHODS, default=protocol.METHODS)
    parser.add_argument("--resamples", type=int, default=400)
    parser.add_argument("--readings", action="store_true", help="also try other rank rules")
    peers.add_option(parser)
    args = parser.parse_args(arguments)
    try:
        table = open_table(args.path, ReadOptions(columns=NAMES))
        X = np.vstack([read(part, NAMES)[0] for part in table.parts])
        graphs = {"reference": REFERENCE, **dict(fits(X, args))}
    except InputError as error:
        parser.error(str(error))
    rows = [(method, *described(graph)) for method, graph in graphs.items()]
    text = markdown(("Method", "Observed edges", "Latents"), rows)
    if args.readings:
        header = "Data", "Standardised", "Rule", "Ties", "Observed edges", "Latents", "As reported"
        text += "\n" + markdown(header, list(readings(X, args.resamples)))
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "summary.md").write_text(text, encoding="utf-8")
    side_by_side(graphs).savefig(args.out / "graphs.png", dpi=70)
    print(text)


if __name__ == "__main__":
    main()
