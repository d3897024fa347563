"""Data drawn from known graphs, for trying the method and for measuring it."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from lvlingam.report.blocks import Section, TextTable, as_text
from lvlingam.stages.errors import InputError
from lvlingam.stages.names import arrow, listed, number, span
from lvlingam.stages.records import Floats

if TYPE_CHECKING:
    import pandas as pd

    from lvlingam.result import Result

__all__ = ["Truth", "simulate"]

# The table is drawn in memory, at about 24 bytes for each value of a variable or a latent.
MOST_CELLS = 500_000_000
MOST_VARIABLES = 2_000  # the model's matrices are dense


@dataclass(frozen=True)
class Structure:
    """Variables 0..p-1 in causal order, edges (cause, effect), and each latent's children."""

    p: int
    edges: tuple[tuple[int, int], ...]
    latents: tuple[tuple[int, ...], ...]

    @property
    def seed(self) -> int:
        """Gives each graph its own data. Any change to this text changes every data set."""
        text = f"Graph(p={self.p}, edges={self.edges}, latents={self.latents})"
        return zlib.crc32(text.encode())


CHAIN3 = ((0, 1), (1, 2))
FULL3 = ((0, 1), (0, 2), (1, 2))
# Each is the sparsest graph of its equivalence class.
GRAPHS = {
    # Schkoda, Robeva and Drton's simulation settings a to f.
    "bow": Structure(2, ((0, 1),), ((0, 1),)),
    "instrument": Structure(3, CHAIN3, ((1, 2),)),
    "two_bows": Structure(3, CHAIN3, ((0, 1), (1, 2))),
    "triangle": Structure(3, FULL3, ((0, 1, 2),)),
    "triangle2": Structure(3, FULL3, ((0, 1, 2), (0, 1, 2))),
    "tree5": Structure(5, ((0, 1), (0, 2), (1, 3), (1, 4)), ((0, 1, 3), (1, 4))),
    # Cai and Hara's Figure 1(a), which breaks ReLVLiNGAM's local restriction.
    "figure1": Structure(3, CHAIN3, ((0, 1), (0, 1), (1, 2))),
    # Shapes that neither paper draws.
    "no_latent": Structure(4, ((0, 1), (0, 2), (1, 3), (2, 3)), ()),
    "shared_by_sources": Structure(3, ((0, 2), (1, 2)), ((0, 1),)),
    "front_door": Structure(3, CHAIN3, ((0, 2),)),
}

NOISES: dict[str, Callable[[np.random.Generator, tuple[int, int]], Floats]] = {
    "lognormal": lambda rng, size: rng.lognormal(-1.1, 0.8, size),
    "gamma": lambda rng, size: rng.gamma(rng.uniform(0.5, 2.0, size[1]), 0.4, size),
    "laplace": lambda rng, size: rng.laplace(0.0, 0.3, size),
    "uniform": lambda rng, size: rng.uniform(-0.75, 0.75, size),
}

# name: (noise, coefficient range, random signs). "paper" is Cai and Hara's section 4.1.
SETTINGS = {
    "paper": ("lognormal", (0.5, 0.8), False),
    "signed": ("gamma", (0.5, 0.9), True),
    "laplace": ("laplace", (0.5, 0.9), True),
    "uniform": ("uniform", (0.5, 0.9), True),
}


def sample(
    graph: Structure, n: int, seed: int, setting: str = "paper"
) -> tuple[Floats, Floats, Floats]:
    """Draw (X, B, Λ). Columns are shuffled, so that their order gives nothing away."""
    noise, (low, high), signed = SETTINGS[setting]
    rng = np.random.default_rng([seed, graph.seed])

    def coefficient() -> float:
        return rng.uniform(low, high) * (rng.choice([-1, 1]) if signed else 1)

    p, q = graph.p, len(graph.latents)
    B, Lambda = np.zeros((p, p)), np.zeros((p, q))
    for cause, effect in graph.edges:
        B[effect, cause] = coefficient()
    for h, (first, *others) in enumerate(graph.latents):
        Lambda[first, h] = 1.0
        for child in others:
            Lambda[child, h] = coefficient()
    order, scale = rng.permutation(p), rng.uniform(0.9, 1.1, p + q)
    sources = NOISES[noise](rng, (n, p + q))
    sources = (sources - sources.mean(axis=0)) * scale
    X = sources @ np.linalg.solve(np.eye(p) - B, np.hstack([np.eye(p), Lambda])).T
    return X[:, order], B[np.ix_(order, order)], Lambda[order]


def random_graph(p: int, q: int, seed: int) -> Structure:
    """A sparse graph: up to two parents a variable, two or three children a latent."""
    rng = np.random.default_rng([seed, p, q])

    def some(pool: range, sizes: list[int]) -> list[int]:
        size = min(len(pool), rng.choice(sizes))
        return sorted(int(i) for i in rng.choice(pool, size, replace=False))

    edges = tuple((i, j) for j in range(1, p) for i in some(range(j), [0, 1, 1, 1, 2]))
    firsts = [int(first) for first in rng.choice(p - 1, q, replace=False)]
    latents = tuple((first, *some(range(first + 1, p), [1, 1, 2])) for first in firsts)
    return Structure(p, edges, latents)


@dataclass(frozen=True, eq=False)
class Truth:
    """The model behind simulated data. ``B[j, i]`` is the direct effect of variable i on j."""

    variables: list[str]
    B: Floats
    Lambda: Floats

    @property
    def edges(self) -> dict[tuple[str, str], float]:
        """The coefficient of each ``(cause, effect)``."""
        names = self.variables
        return {(names[i], names[j]): float(self.B[j, i]) for i, j in np.argwhere(self.B.T)}

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with the keys that result.json uses for the same things."""
        edges = [{"cause": c, "effect": e, "coefficient": b} for (c, e), b in self.edges.items()]
        matrices = {"B": self.B.tolist(), "Lambda": self.Lambda.tolist()}
        return {"variables": self.variables, **matrices, "edges": edges}

    def __str__(self) -> str:
        edges = [f"{arrow(*pair)}: {number(value)}" for pair, value in self.edges.items()]
        latents = [f"latent → {group}" for group in _children(self.variables, self.Lambda)]
        return as_text(Section("True graph", edges + latents or ["No edges."]))

    def beside(self, result: Result) -> str:
        """A table of the true edges and latents next to those of the result."""
        findings, rows = result._findings, []
        found = {(edge.cause, edge.effect): edge for edge in findings.edges}
        for pair in sorted(self.edges.keys() | found.keys()):
            true = number(self.edges[pair]) if pair in self.edges else "absent"
            estimate = "missed"
            if edge := found.get(pair):
                others = "".join(f" or {number(value)}" for value in edge.alternatives)
                estimate = f"{number(edge.coefficient)} {span(edge.interval)}{others}"
            rows.append((arrow(*pair), true, estimate))
        hidden = _children(self.variables, self.Lambda)
        inferred = _children(findings.variables, np.array(findings.Lambda))
        for group in sorted({*hidden, *inferred}):
            counts = str(hidden.count(group)), str(inferred.count(group))
            rows.append((f"latents on {group}", *counts))
        columns = {head: [row[i] for row in rows] for i, head in enumerate(("", "true", "found"))}
        table = TextTable(columns, numeric=("true",)) if rows else "Neither has an edge."
        return as_text(Section("Beside the truth", [table]))


def _children(names: list[str], Lambda: Floats) -> list[str]:
    return [listed(sorted(names[j] for j in np.flatnonzero(column))) for column in Lambda.T]


def simulate(
    graph: str = "figure1",
    *,
    rows: int = 100_000,
    seed: int = 0,
    setting: str = "paper",
    variables: int = 10,
    latents: int = 3,
) -> tuple[pd.DataFrame, Truth]:
    """Draw a table with columns x0, x1, … and return it with the model behind it.

    `graph` is a name in `GRAPHS`, or "random" for a sparse graph of `variables` and `latents`.
    `setting`, a name in `SETTINGS`, chooses the noise and the coefficients.

    >>> data, truth = simulate("bow", rows=500)
    >>> data.shape, truth.Lambda.shape
    ((500, 2), (2, 1))
    """
    import pandas as pd

    _check_choice("graph", graph, [*GRAPHS, "random"])
    _check_choice("setting", setting, list(SETTINGS))
    _check_count("rows", rows, 2)
    _check_count("seed", seed, 0)
    if graph == "random":
        _check_count("variables", variables, 2)
        _check_count("latents", latents, 0)
        if variables > MOST_VARIABLES:
            raise InputError(f"variables must be at most {MOST_VARIABLES:,}, not {variables:,}")
        if latents >= variables:
            raise InputError(f"latents must be fewer than the {variables} variables, not {latents}")
    shape = random_graph(int(variables), int(latents), seed) if graph == "random" else GRAPHS[graph]
    if rows > (most := MOST_CELLS // (shape.p + len(shape.latents))):
        raise InputError(
            f"rows must be at most {most:,} for this graph, not {rows:,}: the limit is "
            f"{MOST_CELLS:,} cells, latents included"
        )
    X, B, Lambda = sample(shape, rows, seed, setting)
    names = [f"x{i}" for i in range(shape.p)]
    return pd.DataFrame(X, columns=names), Truth(names, B, Lambda)


def _check_choice(what: str, value: str, choices: list[str]) -> None:
    if value not in choices:
        raise InputError(f"unknown {what} {value!r}; choose from {', '.join(choices)}")


def _check_count(what: str, value: int, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
