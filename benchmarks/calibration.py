"""Fit the weights behind the edges' probabilities: python -m benchmarks.calibration FOLDER

FOLDER holds the measured sets. The weights for stages/assess/probabilities.py are printed.
Those that leave out each source in turn are written to a file, for `benchmarks.real`.
"""

import argparse
import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks import structures
from benchmarks.cases import GRAPHS, sample
from benchmarks.common import in_parallel
from benchmarks.flawed import KINDS, flawed
from benchmarks.measured import SETS
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.sequence import discover
from lvlingam.stages.assess.probabilities import WEIGHTS, terms
from lvlingam.stages.model.estimate import Evidence
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import open_table

SIMULATED = "simulated"
SIMULATED_WEIGHT = 4  # as many sources, since the simulations are of many kinds
RIDGE = 0.005
FIRST_SEED = 500  # no other benchmark uses these


@dataclass(frozen=True)
class Case:
    source: str
    evidence: Evidence
    truth: np.ndarray  # [effect, cause], at any lag


class Searched(Exception):
    """Ends a run with what its search found."""


class UntilSearch(Runner):
    def __call__(self, name, stage, *inputs):
        record = super().__call__(name, stage, *inputs)
        if name == "search":
            raise Searched(record.evidence, list(self.variables))
        return record


def evidence_of(table, **options):
    settings = Settings(**options)
    try:
        discover(open_table(table, aside=settings.aside), UntilSearch(settings))
    except Searched as searched:
        return searched.args


def series(seed, driver, rows):
    """Lagged effects, some of them mutual, and perhaps a hidden driver that persists."""
    rng, width = np.random.default_rng(seed), 8
    lagged = np.diag(rng.uniform(0.1, 0.4, width))
    for _ in range(4):
        i, j = rng.choice(width, 2, replace=False)
        lagged[j, i] = rng.uniform(0.2, 0.4) * rng.choice([-1, 1])
        lagged[i, j] = rng.uniform(0.2, 0.3) * (rng.random() < 0.3)
    loadings = rng.uniform(0.5, 1, width) * (rng.random(width) < driver)
    X, hidden = rng.exponential(size=(rows, width)), rng.exponential(size=rows)
    for t in range(1, rows):
        hidden[t] += 0.9 * hidden[t - 1]
        X[t] += lagged @ X[t - 1] + loadings * hidden[t]
    return X, lagged


def simulated(family, kind, seed):
    if family == "flaws":
        case = flawed(kind, seed)
        X, B = case.X, np.abs(case.B) + np.abs(case.lagged)
    elif family == "structures":
        X, B, _ = structures.KINDS[kind](seed)
    elif family == "graphs":
        X, B, _ = sample(
            GRAPHS[kind], (1000, 10_000)[seed % 2], seed, ("paper", "signed")[seed % 2]
        )
    else:
        X, B = series(seed, *kind)
    return Case(SIMULATED, evidence_of(X)[0], (B != 0) & ~np.eye(len(B), dtype=bool))


def measured(name, folder):
    table, edges = SETS[name].load(folder)
    evidence, names = evidence_of(table, **SETS[name].options)
    truth = np.array([[(cause, effect) in edges for cause in names] for effect in names])
    return Case(SETS[name].source, evidence, truth)


def examples(case):
    """For each part: the pairs that it judges, their outcomes, and how far it counts here."""
    evidence, truth = case.evidence, case.truth
    linked, searched, fit = truth | truth.T, evidence.searched > 0, evidence.fit
    return {
        "pooled link": (np.triu(np.ones_like(truth), 1), linked, 1 - fit),
        "pooled direction": (linked, truth, 1 - fit),
        "model link": (searched, linked, fit),
        "model direction": (searched & linked, truth, fit),
        "model lag": (evidence.lagged > 0, truth, fit),
    }


def fit_weights(cases):
    """Logistic regressions in which each source's true edges weigh the same."""
    sizes, found = Counter(case.source for case in cases), {}
    for part, names in WEIGHTS.items():
        rows = []
        for case in cases:
            pairs, outcomes, weight = examples(case)[part]
            weight *= SIMULATED_WEIGHT if case.source == SIMULATED else 1
            weight /= sizes[case.source] * max(case.truth.sum(), 5)
            columns = [terms(case.evidence)[part][name][pairs] for name in names]
            rows.append(np.column_stack([*columns, outcomes[pairs], np.full(pairs.sum(), weight)]))
        rows = np.vstack(rows)
        slopes = logistic(rows[:, :-2], rows[:, -2], rows[:, -1])
        found[part] = dict(zip(names, slopes.round(2).tolist(), strict=True))
    return found


def logistic(design, outcomes, weights):
    slopes = np.zeros(design.shape[1])
    for _ in range(25):
        chances = expit(design @ slopes)
        information = (design.T * weights * chances * (1 - chances)) @ design
        gradient = design.T @ (weights * (outcomes - chances)) - RIDGE * slopes
        slopes += np.linalg.solve(information + RIDGE * np.eye(len(slopes)), gradient)
    return slopes


def all_cases(folder):
    kinds = [("flaws", kind) for kind in KINDS] * 3 + [("graphs", name) for name in GRAPHS] * 2
    shapes = ("factors_3x3", "factors_gaussian", "factors_and_edges", "dag_gaussian")
    kinds += [("structures", kind) for kind in shapes] * 2
    kinds += [("series", (driver, 4000)) for driver in (0.0, 0.4, 1.0)] * 2
    kinds += [("series", (0.0, rows)) for rows in (300, 600, 1000)] * 2  # whose lags are less clear
    jobs = [(*kind, FIRST_SEED + k + k // len(KINDS)) for k, kind in enumerate(kinds)]
    return in_parallel(measured, [(name, folder) for name in SETS]) + in_parallel(simulated, jobs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("left-out-weights.json"))
    options = parser.parse_args()
    cases = all_cases(options.folder)
    sources = sorted({each.source for each in SETS.values()})
    left_out = {name: fit_weights([c for c in cases if c.source != name]) for name in sources}
    options.out.write_text(json.dumps(left_out))
    print(json.dumps(fit_weights(cases)))
