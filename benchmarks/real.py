"""Measured data whose graph is known, beside two peers: python -m benchmarks.real FOLDER

FOLDER holds the files of `SETS`, each beside an edges.csv with the columns cause and effect. F1 is
over the directed edges between columns. A lagged edge counts only if it is firm.
"""

import argparse
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import fitted, markdown, row
from benchmarks.study import peers

PEERS = ("DirectLiNGAM", "FLOP")


@dataclass(frozen=True)
class Measured:
    """`options` says which column labels the rows, and nothing else."""

    file: str
    options: dict = field(default_factory=dict)
    hidden: tuple = ()
    rows: int | None = None

    def load(self, folder):
        path = folder / self.file
        table = pd.read_csv(path, nrows=self.rows).drop(columns=list(self.hidden))
        edges = pd.read_csv(path.with_name("edges.csv"))[["cause", "effect"]].to_numpy()
        return table, {(a, b) for a, b in edges if a in table and b in table}


SETS = {
    "Light tunnel": Measured("light_tunnel/light_tunnel.csv"),
    "Tunnel, two colours hidden": Measured("light_tunnel/light_tunnel.csv", {}, ("green", "blue")),
    "Tunnel, six conditions": Measured("light_tunnel/conditions.csv", {"group": "condition"}),
    "Sachs": Measured("sachs/conditions.csv", {"group": "condition"}),
    "Sachs, baseline only": Measured("sachs/conditions.csv", {}, ("condition",), 853),
    "Danube": Measured("danube/daily.csv.gz", {"time": "date"}),
    "Web server": Measured("web_server/metrics.csv"),
}


def ours(table, truth, **options):
    start, result = time.perf_counter(), fitted(table, **options).result_.to_dict()
    seconds = time.perf_counter() - start
    edges = result["edges"] + [e for e in result["lagged_edges"] if e["cause"] != e["effect"]]
    firm = {(e["cause"], e["effect"]) for e in edges if e["grade"] == "firm"}
    found = firm | {(e["cause"], e["effect"]) for e in result["edges"]}
    f1 = 2 * len(found & truth) / (len(found) + len(truth))
    return {"f1": f1, "right": len(firm & truth), "firm": len(firm), "seconds": seconds}


def theirs(ask, peer, table, truth):
    """F1 and seconds, on the raw rows."""
    start, weights = time.perf_counter(), peers.edge_weights(ask, peer, table.to_numpy(float))
    true = np.array([[(cause, effect) in truth for cause in table] for effect in table])
    return 2 * weights[true].sum() / (weights.sum() + true.sum()), time.perf_counter() - start


def measure(measured, folder, ask, seed):
    table, truth = measured.load(folder)
    found = ours(table, truth, seed=seed, **measured.options) | {"true": len(truth)}
    for peer in PEERS:
        numbers = table.drop(columns=list(measured.options.values()))
        found[peer], found[f"{peer} seconds"] = theirs(ask, peer, numbers, truth)
    return found


def line(name, runs):
    total, mean = runs.sum(), runs.mean()
    firm = f"{total.right:.0f} of {total.firm:.0f}", f"{total.right / total.true:.2f}"
    times = f"{total.seconds:.0f} s", f"{total.seconds / total['DirectLiNGAM seconds']:.1f} ×"
    return row([name, *(f"{mean[key]:.2f}" for key in ("f1", *PEERS)), *firm, *times])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=SETS, default=list(SETS), metavar="SET")
    parser.add_argument("--seed", type=int, default=0, help="the method's own")
    peers.add_option(parser)
    options, runs = parser.parse_args(), []
    firm = "Firm edges that are true", "True edges that are firm"
    print(markdown(["Data", "F1", *PEERS, *firm, "Time", "Over DirectLiNGAM's"], []), end="")
    with peers.worker(options.peers) as ask:
        ask("FLOP", np.random.default_rng(0).random((99, 2)))  # its start-up is not timed
        for name in options.only:
            runs.append(measure(SETS[name], options.folder, ask, options.seed))
            print(line(name, pd.DataFrame(runs[-1:])), flush=True)
    print(line("All", pd.DataFrame(runs)))
