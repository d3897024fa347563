"""Exploratory factor analysis: how many factors a correlation matrix has, and roughly which."""

import numpy as np
from scipy.linalg import qr

from lvlingam.stages.records import Floats

FEWEST_CHILDREN = 3
MOST_FACTORS = 12
SALIENT = (0.15, 0.4)  # a loading is kept if it is one of these shares of its variable's largest
EM_STEPS = 60
LEAST_UNIQUENESS = 0.02

Factors = tuple[Floats, Floats, Floats]  # loadings (m, k), correlations (k, k), uniquenesses (m,)


def explored(correlation: Floats, price: float) -> list[Factors]:
    """Sparse Gaussian factor models, with one factor more each time that this lowers the BIC."""
    size, best, failures = len(correlation), np.inf, 0
    found: dict[int, Factors] = {}
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(correlation))
    for count in range(1, min(MOST_FACTORS, size // FEWEST_CHILDREN) + 1):
        start = vectors[:, :count] * np.sqrt(values[:count] - values[count:].mean())
        rotated = _promax(_confirmed(correlation, start, oblique=False)[0])
        failures += 1
        for share in SALIENT:
            salient = np.abs(rotated) > share * np.abs(rotated).max(axis=1, keepdims=True)
            if salient.sum(axis=0).min() < FEWEST_CHILDREN:
                continue
            loadings, among, uniqueness = model = _confirmed(correlation, rotated * salient)
            implied = loadings @ among @ loadings.T + np.diag(uniqueness)
            loss = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, correlation))
            if (bic := loss / 2 + price * (salient.sum() + count * (count - 1) / 2)) < best:
                best, found[count], failures = bic, model, 0
        if failures == 2:
            break
    return list(found.values())


def _confirmed(
    correlation: Floats, loadings: Floats, oblique: bool = True
) -> tuple[Floats, Floats, Floats]:
    """Maximum likelihood by EM, in which the loadings that start at 0 stay there."""
    free, among = loadings != 0, np.eye(loadings.shape[1])
    uniqueness = np.maximum(1 - (loadings**2).sum(axis=1), 0.1)
    for _ in range(EM_STEPS):
        covariance = np.linalg.inv(np.linalg.inv(among) + loadings.T / uniqueness @ loadings)
        weights = covariance @ (loadings.T / uniqueness)
        cross = weights @ correlation
        second = covariance + cross @ weights.T
        systems = np.where(free[:, :, None] & free[:, None], second, np.eye(len(second)))
        loadings = np.linalg.solve(systems, (cross.T * free)[..., None])[..., 0]
        uniqueness = np.maximum(1 - (loadings * cross.T).sum(axis=1), LEAST_UNIQUENESS)
        if oblique:
            deviations = np.sqrt(second.diagonal())
            loadings, among = loadings * deviations, second / np.outer(deviations, deviations)
    return loadings, among, uniqueness


def _promax(loadings: Floats) -> Floats:
    """Kaiser's varimax rotation, then Hendrickson and White's oblique one towards its 4th power."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True) + 1e-9
    normalised = loadings / lengths
    # Principal axes can be a stationary point, so the axes start near k distinct variables.
    rotated = normalised @ qr(normalised.T, pivoting=True)[0]
    for _ in range(30):
        left, _, right = np.linalg.svd(
            normalised.T @ (rotated**3 - rotated * (rotated**2).mean(axis=0))
        )
        rotated = normalised @ left @ right
    turn = np.linalg.lstsq(rotated, rotated * np.abs(rotated) ** 3)[0]
    turn *= np.sqrt(np.linalg.pinv(turn.T @ turn).diagonal())
    return rotated @ turn * lengths
