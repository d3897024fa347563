"""Whether the intervals and the verdict deserve trust: python -m benchmarks.trust"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks.cases import GRAPHS, NOISES, sample
from benchmarks.common import fitted, in_parallel, markdown, run_parts
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.equivalence import equivalents
from lvlingam.stages.model.graph import Graph

ROWS = 20_000


def intervals_of(graph, seed, setting):
    """For each true edge that was found, whether its interval holds the truth.

    Where the effect is not identified, the truth is its value in any equivalent of the true graph.
    """
    X, B, Lambda = sample(GRAPHS[graph], ROWS, seed, setting)
    model, truths = fitted(X), equivalents(Graph(B, Lambda), Constraints.none(len(B)))
    names, covered = model.result_.variables, []
    for edge in model.result_.to_dict()["edges"]:
        at = names.index(edge["effect"]), names.index(edge["cause"])
        low, high = edge["interval"] or (-np.inf, np.inf)
        covered += [any(low <= truth.B[at] <= high for truth in truths)] if B[at] else []
    return covered


def coverage(seeds):
    def share(graph, setting):
        runs = in_parallel(intervals_of, [(graph, seed, setting) for seed in seeds])
        return f"{np.concatenate(runs).mean():.1%}"

    graphs = ("instrument", "bow", "front_door", "triangle", "no_latent", "figure1")
    rows = [(graph, share(graph, "paper"), share(graph, "signed")) for graph in graphs]
    return markdown((f"Coverage at {ROWS:,} rows", "paper", "signed"), rows)


def verdict_on(kind, width, seed):
    rng = np.random.default_rng([seed, width])
    if kind == "Gaussian, correlated":
        X = rng.normal(size=(ROWS, width)) @ np.triu(rng.uniform(0.5, 0.9, (width, width)))
    else:
        X = NOISES[kind.split(",")[0]](rng, (ROWS, width))
    model = fitted(X)
    empty = not (model.adjacency_matrix_.any() or model.latent_matrix_.any())
    return {"empty": empty, "verdict": model.result_.fit.verdict}


def verdicts(seeds):
    """Tables of 2 to 8 columns that hold no structure, or none that can be oriented."""
    rows, words = [], ("good", "poor", "uninformative")
    for kind in ("lognormal, independent", "uniform, independent", "Gaussian, correlated"):
        runs = pd.DataFrame(in_parallel(verdict_on, [(kind, 2 + s % 7, s) for s in seeds]))
        shares = [runs["empty"].mean(), *((runs.verdict == word).mean() for word in words)]
        rows.append((kind, *(f"{share:.0%}" for share in shares)))
    return markdown(("Columns", "Empty graph", *(f"`{word}`" for word in words)), rows)


def treatment_effect(beside, noise, seed):
    """Of a 0/1 treatment that shares a hidden cause with its outcome. The true effect is 1."""
    rng = np.random.default_rng(seed)
    draws = NOISES[noise](rng, (4, ROWS // 2))
    latent, other, push, own = (draws - draws.mean()) / draws.std()
    treated = 1.0 * (latent + push + other * (beside == "an instrument") > 0)
    table = pd.DataFrame({"t": treated, "y": treated + 0.8 * latent + 0.8 * own})
    if beside != "nothing":
        table["w"] = other + latent * (beside == "a proxy")
    result = fitted(table).result_
    effect = result.total_effect("t", "y")
    right, trusted = (
        abs(effect.value - 1) < 0.25,
        effect.identified and result.fit.verdict == "good",
    )
    return right, trusted and not right, np.polyfit(table.t, table.y, 1)[0]


def treatments(seeds):
    rows, few = [], seeds[: max(len(seeds) // 4, 1)]
    for beside in ("an instrument", "a proxy", "nothing"):
        jobs = list(product([beside], ("lognormal", "laplace", "uniform"), few))
        right, misled, plain = np.mean(in_parallel(treatment_effect, jobs), axis=0)
        rows.append((beside, len(jobs), f"{right:.0%}", f"{misled:.0%}", f"{plain:.1f}"))
    return markdown(
        ("Measured beside them", "Runs", "Right", "Misled", "Regression's effect"), rows
    )


if __name__ == "__main__":
    run_parts(
        __doc__, {part.__name__: part for part in (coverage, verdicts, treatments)}, seeds=100
    )
