"""Tables in which a third of the columns are counts, or amounts with many zeros.

Each such column draws its own mechanism, and its effects respond to what it records.
"""

import numpy as np
from scipy.special import expit

COUNTS = ("poisson", "softplus", "negative binomial", "zero-inflated", "noisy rate")
AMOUNTS = ("gamma hurdle", "lognormal hurdle", "tweedie", "corner")


def softplus(x):
    return np.logaddexp(0, x)


def mechanism(name, index, noise, rng):
    """A column, and the derivative of each row's mean by the `index` of its causes.

    `noise` is the standardised disturbance that an additive column would have had.
    """
    n, size = len(index), index.std() if index.std() > 1e-9 else 1.0
    z = (index - index.mean()) / size
    rate = rng.uniform(0.4, 0.6) / max(np.abs(z).max() / 6, 1)  # which keeps exp within reason
    level = np.exp(rng.uniform(np.log(0.7), np.log(30)))
    mean = level * np.exp(rate * z)
    if name == "poisson":
        return rng.poisson(mean), rate * mean / size
    if name == "negative binomial":
        shape = rng.uniform(1.5, 6)
        return rng.poisson(mean * rng.gamma(shape, 1 / shape, n)), rate * mean / size
    if name == "zero-inflated":
        kept = rng.uniform(0.6, 0.85)
        return rng.poisson(mean) * (rng.random(n) < kept), kept * rate * mean / size
    if name in ("softplus", "noisy rate"):
        u = 1.5 + z + 0.7 * noise * (name == "noisy rate")
        return rng.poisson(level * softplus(u)), level * expit(u) / size
    if name == "corner":
        y = z + noise
        y = y - np.quantile(y, rng.uniform(0.3, 0.6))
        return 100 * np.maximum(y, 0), 100 * (y > 0) / size
    if name == "tweedie":  # a Poisson number of gamma claims, with variance ∝ mean^1.5
        root = np.exp(rate * z / 2)
        return 100 * root * rng.gamma(rng.poisson(root)), 100 * rate * root**2 / size
    chance = expit(rng.uniform(-0.3, 1) + (steep := rng.uniform(0.5, 1.5)) * z)
    if name == "gamma hurdle":
        spread = rng.gamma(shape := rng.uniform(1.5, 4), 1 / shape, n)
    else:
        spread = np.exp((sigma := rng.uniform(0.4, 0.8)) * rng.normal(size=n) - sigma**2 / 2)
    slope = 100 * chance * mean * (rate + steep * (1 - chance))
    return 100 * mean * spread * (rng.random(n) < chance), slope / size
