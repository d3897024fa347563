"""The laws of the sources: estimated from a model's noise, and drawn from."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.records import Floats
from lvlingam.stages.structural.mixtures import Mixtures
from lvlingam.stages.structural.posterior import blocks, deconvolve, source_variances
from lvlingam.stages.structural.record import Law

PROBABILITIES = np.array([0, *ndtr(np.linspace(-3.4, 3.4, 35)), 1])
FEW_VALUES = 12  # up to this many, a column is a 0/1 mark, a rating or a setting
LEAST_ROWS = 5  # behind any stored number, so that none gives a row away
# For the hidden sources: rows × sources, within bounds on the rows. More gain little.
DECONVOLVED_VALUES, DECONVOLVED_ROWS = 25_000, (800, 4000)


def fit_laws(noise: Floats, blur: Floats, loadings: Floats, rng: np.random.Generator) -> list[Law]:
    """From ΛL + e (p, n), known up to errors of variance `blur` (p, n), and Λ (p, q)."""
    width, count = loadings.shape
    known = [np.sort(_surest(x, error)) for x, error in zip(noise, blur, strict=True)]
    means, units = np.array([(x.mean(), max(x.std(), 1e-150)) for x in known]).T
    cuts = np.array([0, *ndtr(np.linspace(-3.4, 3.4, 100)), 1])
    points = np.array([_quantiles(x, (cuts[1:] + cuts[:-1]) / 2) for x in known])
    points = (points - means[:, None]) / units[:, None] + 1e-3 * np.linspace(-1, 1, len(cuts) - 1)
    plain = Mixtures.of(points, np.diff(cuts)).rescaled(means, units**2)
    laws = {j: _law(plain, j, *_table(x)) for j, x in enumerate(known)}
    for members, latents in blocks(loadings):
        unit = units[members, None]
        standard = (noise[members] - means[members, None]) / unit
        scaled = loadings[np.ix_(members, latents)] / unit
        sizes = np.abs(scaled).max(axis=0)
        most = np.clip(DECONVOLVED_VALUES // (width + count), *DECONVOLVED_ROWS)
        hidden = _deconvolved(standard, blur[members] / unit**2, scaled / sizes, int(most), rng)
        centres = np.append(means[members], np.zeros(len(latents)))
        hidden = hidden.rescaled(centres, hidden.variance * np.append(unit, 1 / sizes) ** 2)
        sources = [*members, *(width + h for h in latents)]
        for s, (x, masses) in enumerate(zip(*hidden.grid(200), strict=True)):
            inner = np.interp(PROBABILITIES.clip(5e-5, 1 - 5e-5), masses.cumsum() - masses / 2, x)
            laws[sources[s]] = _law(hidden, s, [], inner)
    return [laws[s] for s in range(width + count)]


def _surest(values: Floats, blur: Floats) -> Floats:
    """The values that are known exactly, or if those are few, the best known."""
    return values[blur <= np.partition(blur, least := min(len(blur) // 4, 200))[least]]


def _deconvolved(
    standard: Floats, blur: Floats, loadings: Floats, most: int, rng: np.random.Generator
) -> Mixtures:
    sure = (blur < 1).astype(np.float64)
    known = standard * sure
    covariance = known @ known.T / np.maximum(sure @ sure.T, 1)
    np.fill_diagonal(covariance, 1.0)
    variances, some = source_variances(covariance, loadings), scattered(standard.shape[1], most)
    return deconvolve(standard[:, some], blur[:, some], loadings, 0 * variances, variances, rng)


def _quantiles(ordered: Floats, probabilities: Floats) -> Floats:
    """Each is the mean of a few neighbouring order statistics."""
    size = min(LEAST_ROWS, len(ordered))
    first = (probabilities * len(ordered) - size / 2).round().clip(0, len(ordered) - size)
    return ordered[first.astype(int)[:, None] + np.arange(size)].mean(axis=1)


def _table(ordered: Floats) -> tuple[Sequence[float], Floats]:
    """The corners of the quantile function, which has steps if there are few values."""
    ends = np.append(np.flatnonzero(np.diff(ordered)) + 1, len(ordered))
    if len(ends) > FEW_VALUES or np.diff(ends, prepend=0).min() < LEAST_ROWS:
        return [], _quantiles(ordered, PROBABILITIES)
    return [0.0, *np.repeat(ends / len(ordered), 2)[:-1].tolist()], np.repeat(ordered[ends - 1], 2)


def _law(mixtures: Mixtures, s: int, probabilities: Sequence[float], quantiles: Floats) -> Law:
    return Law(
        probabilities=rounded(probabilities),
        quantiles=rounded(quantiles),
        weights=rounded(mixtures.weights[s]),
        means=rounded(mixtures.means[s]),
        variances=rounded(mixtures.variances[s]),
    )


def rounded(values: Sequence[float] | Floats, digits: int = 5) -> list[float]:
    """Short in JSON."""
    return [float(f"{value:.{digits}g}") for value in values]


def as_mixtures(laws: Sequence[Law]) -> Mixtures:
    names = ("weights", "means", "variances")
    return Mixtures(*(np.array([getattr(law, name) for law in laws]) for name in names))


def draw(laws: Sequence[Law], count: int, rng: np.random.Generator, *, even: bool) -> Floats:
    """Shape (sources, count). `even` draws are stratified, which makes their means steadier."""
    drawn = rng.random((len(laws), count))
    for row, law in zip(drawn, laws, strict=True):
        chances = (rng.permutation(count) + row) / count if even else row
        row[:] = np.interp(chances, law.probabilities or PROBABILITIES, law.quantiles)
    return drawn
