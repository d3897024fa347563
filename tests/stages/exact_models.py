"""Models with exact cumulants, and a short way to run a threshold method on them."""

import numpy as np

from benchmarks.cases import Structure, sample, score
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.sequence import find_graph
from lvlingam.flows.steps import Given
from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.population import Population
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.settings import Settings

NEAR_ZERO = {"rank_threshold": 1e-13, "edge_threshold": 1e-6, "latent_threshold": 1e-6}
ORDERS = np.arange(13)


def population(B, Lambda, seed=0, lognormal=False):
    """Sources with arbitrary cumulants, or with the paper's nearly identical lognormal ones."""
    rng, shape = np.random.default_rng(seed), (sum(Lambda.shape), len(ORDERS))
    weights = rng.uniform(0.5, 2, shape) * np.where(ORDERS > 2, rng.choice([-1, 1], shape), 1)
    if lognormal:
        cumulants = series.to_cumulants(np.exp(-1.1 * ORDERS + 0.32 * ORDERS**2), 1, ORDERS[-1])
        weights = cumulants * rng.uniform(0.9, 1.1, (shape[0], 1)) ** ORDERS
    identity = np.eye(len(B))
    return Population(np.linalg.solve(identity - B, np.hstack([identity, Lambda])), weights)


def model(graph, seed=0, setting="signed"):
    _, B, Lambda = sample(graph, 2, seed, setting)
    return population(B, Lambda, seed, lognormal=setting == "paper"), B, Lambda


def any_graph(seed):
    """Two to six variables, of any density, with up to four latents on any children."""
    rng = np.random.default_rng(seed)
    p, density = int(rng.integers(2, 7)), rng.uniform(0.2, 0.9)
    edges = tuple((i, j) for j in range(p) for i in range(j) if rng.random() < density)
    sizes = rng.integers(2, min(p, 4) + 1, rng.integers(0, 5))
    return Structure(p, edges, tuple(tuple(sorted(rng.permutation(p)[:n].tolist())) for n in sizes))


def support(B, Lambda):
    return tuple(map(tuple, (np.hstack([B, Lambda]) != 0).astype(int).tolist()))


def fit(data, constraints=None, method="paper", **settings):
    names = [f"x{i}" for i in range(len(data.scale))]
    run = Runner(Settings(method=method, **settings))
    return find_graph(Given(data, names, constraints or Constraints.none(len(names))), run)


def warnings_of(found):
    return " ".join(found.cautions)


def recovers(graph, seed=0, setting="signed", method="paper", **thresholds):
    data, B, Lambda = model(graph, seed, setting)
    truth = support(B, Lambda) if method == "paper-oracle" else None
    found = fit(data, method=method, seed=seed, truth=truth, **NEAR_ZERO | thresholds).graph
    return score(B, Lambda, found.B, found.Lambda)["exact"] == 1
