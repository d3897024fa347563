"""Tests of whether residuals are independent, pair by pair, on bounded functions of them."""

from collections.abc import Iterable, Sequence

import numpy as np

from lvlingam.stages.records import Bools, Floats

FREQUENCIES = (0.8, 1.7)  # per deviation; the lower sees tails, and the higher sees edges
FEATURES = 2 * len(FREQUENCIES)


def dependence(
    residuals: Floats,
    regressors: Iterable[tuple[int, Floats, Bools]] = (),
    *,
    noisy: bool = False,
) -> tuple[Floats, Floats]:
    """χ² of the covariances between waves of two residuals, and its dof, each of shape (p, p).

    `residuals` has shape (p, n), with NaN where one is missing. Each of `regressors` is a residual,
    a column that was subtracted from it, and the residuals which that column depends on. What an
    error in its coefficient would do is projected out, and so is a correlation, if sensors are
    `noisy`.
    """
    (width, count), known = residuals.shape, ~np.isnan(residuals)
    waves, slopes = np.zeros((2, width, FEATURES, count), np.float32)
    for j, row in enumerate(residuals):
        if known[j].all():
            waves[j], slopes[j] = _waves(row)
        elif known[j].any():
            waves[j][:, known[j]], slopes[j][:, known[j]] = _waves(row[known[j]])
    flat, present = waves.reshape(-1, count), known.astype(np.float32)
    sums = (flat @ flat.T).reshape(width, FEATURES, width, FEATURES).swapaxes(1, 2)
    scores = sums.reshape(width, width, -1) / np.sqrt(np.maximum(present @ present.T, 1))[..., None]
    ranks = waves.any(axis=2).sum(axis=1)
    statistic, dof = (
        np.square(scores, dtype=float).sum(axis=2),
        np.outer(ranks, ranks).astype(float),
    )
    nuisances: dict[tuple[int, int], list[Floats]] = {}
    for j, column, related in regressors:
        moved = slopes[j] * np.nan_to_num(column - np.nanmean(column)).astype(np.float32)
        others = [i for i in np.flatnonzero(related).tolist() if i != j]
        for i, shift in zip(others, waves[others] @ moved.T, strict=True):
            nuisances.setdefault((min(i, j), max(i, j)), []).append(shift if i < j else shift.T)
    if noisy:
        mean = slopes.mean(axis=2)
        for i, j in np.transpose(np.triu_indices(width, 1)).tolist():
            nuisances.setdefault((i, j), []).append(np.outer(mean[i], mean[j]))
    for (i, j), shifts in nuisances.items():
        explained, rank = _projected(scores[i, j], shifts)
        statistic[i, j] = statistic[j, i] = statistic[i, j] - explained
        dof[i, j] = dof[j, i] = dof[i, j] - rank
    tested = (dof > 0) & ~np.eye(width, dtype=bool)
    return statistic * tested, dof * tested


def _waves(values: Floats) -> tuple[Floats, Floats]:
    """Orthonormal mixtures of sines and cosines, and their derivatives, each (FEATURES, n)."""
    centred = values - np.median(values)
    rates = np.array(FREQUENCIES)[:, None] / (1.25 * np.abs(centred).mean() + 1e-12)
    phases = (rates * centred).astype(np.float32)
    sines, cosines = np.sin(phases), np.cos(phases)
    waves, slopes = np.vstack([sines, cosines]), np.vstack([rates * cosines, -rates * sines])
    waves = waves - waves.mean(axis=1, keepdims=True, dtype=float)
    sizes, vectors = np.linalg.eigh(waves @ waves.T / len(values))
    mixture = vectors.T * ((sizes > 1e-4) / np.sqrt(np.maximum(sizes, 1e-4)))[:, None]
    return mixture @ waves, mixture @ slopes


def _projected(score: Floats, shifts: Sequence[Floats]) -> tuple[float, int]:
    basis, sizes, _ = np.linalg.svd(np.reshape(shifts, (len(shifts), -1)).T, full_matrices=False)
    basis = basis[:, sizes > 1e-4 * sizes[0]]
    return float(np.square(score @ basis).sum()), basis.shape[1]
