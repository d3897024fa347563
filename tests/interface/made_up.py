"""Results with chosen graphs and names, for testing how they are shown."""

from dataclasses import asdict

import numpy as np

from lvlingam import Result
from lvlingam.simulate import random_graph, sample
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.settings import Settings

HOSTILE = [
    "<script>",
    'a"b',
    "=1+1",
    "'=1+1",
    "$x$",
    "L1",
    "a\\nb",
    "a\nb",
    "a b",
    "a  b",
    "end\\",
    "a|b",
    "&amp;",
    "&",
    "\x1b[2J",
    "*[a](http://b)*",
    "温度",
    "湿度",
]


def made_up(names, B, Lambda, *, unidentified=(), **changes):
    """A result whose intervals are ±0.1, and whose `unidentified` pairs could be 1 larger."""
    B, Lambda = np.array(B, dtype=float), np.array(Lambda, dtype=float).reshape(len(names), -1)
    latents = [f"L{h + 1}" + "*" * ("L1" in names) for h in range(Lambda.shape[1])]
    graph = Graph(B, Lambda)

    def effects(matrix, causes):
        return [
            {
                "cause": causes[i],
                "effect": names[j],
                "coefficient": value,
                "interval": [value - 0.1, value + 0.1],
                "identified": (causes[i], names[j]) not in unidentified,
                "alternatives": [value + 1] * ((causes[i], names[j]) in unidentified),
            }
            for i, j in np.argwhere(matrix.T)
            for value in [float(matrix[j, i])]
        ]

    first, second = (names[i] for i in graph.causal_order[:2])
    pair = {"first": first, "second": second, "relation": "ancestor", "confounders": 1}
    step = {"source": first, "children": names, "latent_parents": 1, "pairs": [pair]}
    misfit = [{"variables": names[:2], "statistic": 30.0, "dof": 4}]
    content = {
        "format_version": 1,
        "settings": asdict(Settings()),
        "input": "made-up.csv",
        "variables": names,
        "latents": latents,
        "rows": 5000,
        "dropped": {"rows": 2, "by_column": {first: 2}},
        "B": B.tolist(),
        "Lambda": Lambda.tolist(),
        "causal_order": graph.causal_order,
        "edges": effects(B, names),
        "latent_edges": effects(Lambda, latents),
        "total_effects": effects(graph.mixing[:, : len(B)] * (1 - np.eye(len(B))), names),
        "fit": {"statistic": 81.5, "dof": 30, "p_value": 1e-6, "verdict": "poor"}
        | {"advice": "Try taking logarithms.", "misfit": misfit},
        "score": 100.0,
        "runners_up": [],
        "iterations": [step | {"effects": {second: 0.5}}],
        "bootstrap": None,
        "change": None,
        "warnings": [],
        "stages": [],
        "rows_read": 5000,
    }
    return Result(content | changes)


def instrument(**changes):
    """rain → wet → slip, with a latent on the last two, and the columns out of causal order."""
    B = [[0, 0, 3], [0, 0, 0], [0, -0.5, 0]]
    return made_up(["slip", "rain", "wet"], B, [0.7, 0, 1], **changes)


def hostile():
    """A chain through names that mean something in HTML, CSV, DOT, Markdown, TeX or a terminal."""
    count = len(HOSTILE)
    notes = {"warnings": [f"{name} is odd" for name in HOSTILE], "input": "<script>.csv"}
    return made_up(HOSTILE, np.eye(count, k=-1), np.arange(count) < 6, **notes)


def random_result(p, q, seed):
    _, B, Lambda = sample(random_graph(p, q, seed), 2, seed, "signed")
    return made_up([f"x{i}" + "_long" * (i % 7) for i in range(p)], B, Lambda)
