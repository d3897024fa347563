"""The study's tables, and plots like the paper's Figures 3 and 4."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from benchmarks.cases import GRAPHS as BENCHMARK
from benchmarks.common import markdown, triple
from benchmarks.study import protocol

COLOURS = dict(zip(protocol.METHODS, colormaps["tab10"](range(10)), strict=False))


def write(runs: pd.DataFrame, folder: Path) -> str:
    """Write every table and plot, and return the summary."""
    runs = runs.assign(
        method=pd.Categorical(runs.method, protocol.METHODS),
        graph=pd.Categorical(runs.graph, list(protocol.GRAPHS)),
    )
    cells = runs.groupby(["graph", "method", "rows"], observed=True).agg(
        repeats=("seed", "size"),
        failed=("failed", "sum"),
        N_tol=("exact", "sum"),
        N_obs=("observed", "sum"),
        **{name: (name, "mean") for name in ("precision", "recall", "f1")},
    )
    cells.astype({"N_tol": int, "N_obs": int}).round(3).to_csv(folder / "scores.csv")
    restricted = runs[runs.graph.isin(protocol.RESTRICTED)]
    parts = [
        "Exact graph / exact observed DAG / F1. Fewer repeats than the most are in brackets.",
        "The ten benchmark graphs:",
        table(runs[runs.graph.isin(BENCHMARK)]),
        f"Graphs that break the local restriction ({', '.join(protocol.RESTRICTED)}):",
        table(restricted),
    ]
    (folder / "summary.md").write_text(text := "\n\n".join(parts) + "\n", encoding="utf-8")
    recoveries(runs).savefig(folder / "recoveries.png", dpi=80)
    edge_scores(restricted).savefig(folder / "edge-scores.png", dpi=80)
    return text


def table(runs: pd.DataFrame) -> str:
    """Markdown, with a row for each method and a column for each sample size."""
    sizes, most = sorted(runs.rows.unique()), runs.seed.nunique()

    def cell(part: pd.DataFrame) -> str:
        if part.empty:
            return ""
        means = triple(part.mean(numeric_only=True))
        return means if part.seed.nunique() == most else f"{means} ({part.seed.nunique()})"

    lines = [
        [method, *(cell(own[own.rows == rows]) for rows in sizes)]
        for method, own in runs.groupby("method", observed=True)
    ]
    return markdown(["Method", *map(_size, sizes)], lines).rstrip()


def recoveries(runs: pd.DataFrame) -> Figure:
    """N_tol and N_obs for each graph, as shares, since some methods have fewer repeats."""
    figure, sizes = _figure(runs, (14, 9)), sorted(runs.rows.unique())
    axes = figure.subplots(4, 6, sharex=True, sharey=True)
    for at, (graph, own) in enumerate(runs.groupby("graph", observed=True)):
        for row, (name, label) in enumerate([("exact", "N_tol"), ("observed", "N_obs")]):
            ax = axes[at // 6 * 2 + row, at % 6]
            for method, part in own.groupby("method", observed=True):
                ax.semilogx(part.groupby("rows")[name].mean(), "o-", ms=4, color=COLOURS[method])
            ax.set(title=f"{graph}: {label}", ylim=(-0.05, 1.05))
            ax.set_xticks(sizes, list(map(_size, sizes)))
            ax.minorticks_off()
    figure.supylabel("Share of runs")
    return figure


def edge_scores(runs: pd.DataFrame) -> Figure:
    """Box plots of precision, recall and F1, with triangles for the means."""
    figure, sizes = _figure(runs, (14, 8)), sorted(runs.rows.unique())
    axes = figure.subplots(3, runs.graph.nunique(), sharex=True, sharey=True, squeeze=False)
    methods = [method for method in protocol.METHODS if method in set(runs.method)]
    width = 0.85 / len(methods)
    for column, (graph, own) in zip(axes.T, runs.groupby("graph", observed=True), strict=True):
        for ax, name in zip(column, ("precision", "recall", "f1"), strict=True):
            for (method, rows), part in own.groupby(["method", "rows"], observed=True):
                offset = (methods.index(method) - (len(methods) - 1) / 2) * width
                ax.boxplot(
                    part[name],
                    positions=[sizes.index(rows) + offset],
                    widths=0.8 * width,
                    patch_artist=True,
                    showmeans=True,
                    manage_ticks=False,
                    boxprops={"facecolor": COLOURS[method]},
                    medianprops={"color": "black"},
                    meanprops={"mfc": "white", "mec": "black", "ms": 4},
                    flierprops={"ms": 2},
                )
            ax.set_title(f"{graph}: {name.capitalize()}")
            ax.set_xticks(np.arange(len(sizes)), list(map(_size, sizes)))
    return figure


def _figure(runs: pd.DataFrame, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    keys = [Patch(color=c, label=m) for m, c in COLOURS.items() if m in set(runs.method)]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    figure.supxlabel("Rows")
    return figure


def _size(rows: int) -> str:
    return f"{rows / 1e6:g}M" if rows >= 1e6 else f"{rows / 1e3:g}K"
