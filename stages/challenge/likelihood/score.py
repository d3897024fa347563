"""The score of a family: its loss plus a penalty, in nats a row. Lower is better."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from lvlingam.stages.challenge.likelihood.cells import FEW_LEVELS
from lvlingam.stages.challenge.likelihood.mechanism import (
    Family,
    Mechanism,
    Parents,
    fit_mechanism,
    form_gains,
)
from lvlingam.stages.challenge.likelihood.rows import CURVE_TERMS, SCALE_TERMS, Rows
from lvlingam.stages.records import Floats

# No mechanism is exact, so each part must save this much however many rows there are. More gives
# fewer false parts on measured data. A weaker edge is added later, where the model is seen to hold.
EDGE, FORM, LOADING, LATENT = 0.01, 0.003, 0.003, 0.007
# Error in one measured parent leaks its effect to whatever correlates with it. So such a further
# parent must also save this share of what the whole family explains.
LEAK = 0.06
# Between few levels a form can pass for a latent, so it also pays this over their number squared.
COARSE = 0.6


@dataclass
class Scorer:
    """Fits families on one set of rows, and remembers them."""

    rows: Rows
    penalty: float = 1.0
    linear: bool = False  # whether to do without curves and scales
    misfit: float = 0.0  # how dependent the residuals at the ends of a typical edge are
    fitted: dict[tuple[int, Parents], tuple[float, Mechanism]] = field(default_factory=dict)

    def on(self, rows: Rows) -> "Scorer":
        return replace(self, rows=rows, fitted={})

    @cached_property
    def term(self) -> float:
        """BIC's penalty for one coefficient."""
        return float(np.log(self.rows.count) / (2 * self.rows.count))

    @cached_property
    def chosen_term(self) -> float:
        """The extended BIC's, which grows with the choice."""
        return self.term + float(np.log(self.rows.width / 2)) / self.rows.count

    @property
    def edge(self) -> float:
        """The least penalty of an edge."""
        return self.penalty * max(self.chosen_term, EDGE)

    @property
    def loading(self) -> float:
        return self.penalty * max(self.chosen_term, LOADING)

    @property
    def latent(self) -> float:
        """Besides its loadings'."""
        return self.penalty * max(3 * self.term, LATENT)

    def curve(self, child: int) -> float:
        """Curved log odds can imitate any effect of a 0/1 cause, so they cost extra."""
        imitating = self.latent + 3 * self.loading if self.rows.binary[child] else 0.0
        return self._form(child, CURVE_TERMS) + imitating

    def scale(self, child: int, parent: int) -> float:
        """A confounder of a 0/1 cause looks like a scale, so neither may win on price alone."""
        least = self.latent + 2 * self.loading if self.rows.binary[parent] else 0.0
        return max(self._form(child, SCALE_TERMS), least)

    def _form(self, child: int, terms: int) -> float:
        levels = int(self.rows.distinct[child])
        return max(terms * self.term, FORM + (2 < levels <= FEW_LEVELS) * COARSE / levels**2)

    def edges(self, child: int, parents: Sequence[int], gram: Floats | None = None) -> Floats:
        """The penalty of each parent's edge, from the rows' correlations or from those given."""
        if len(parents) < 2:
            return np.full(len(parents), self.edge)
        correlation = self.rows.correlation if gram is None else gram
        among, toward = correlation[np.ix_(parents, parents)], correlation[child, list(parents)]
        explained = toward @ np.linalg.solve(among + 1e-9 * np.eye(len(parents)), toward)
        gain = -np.log(max(1 - float(explained), 1e-3)) / 2
        # The parent that is most tied to the others pays for it, and leaves. Of two, the weaker.
        ties, related = np.abs(among - np.eye(len(parents))), np.zeros(len(parents))
        for _ in parents[1:]:
            k = (ties.sum(axis=1) * (1 - 1e-3 * np.abs(toward))).argmax()
            related[k] += ties[k].max()
            ties[k] = ties[:, k] = 0.0
        return self.edge + self.penalty * LEAK * gain * related

    def penalty_of(self, family: Family) -> float:
        forms = self.curve(family.child) * len(family.curved)
        forms += sum(self.scale(family.child, i) for i in family.scaled)
        return float(self.edges(family.child, family.parents).sum()) + forms

    def family(self, child: int, parents: Parents) -> tuple[float, Mechanism]:
        """The score and the mechanism of the best form for these parents, in ascending order."""
        if (child, parents) not in self.fitted:
            line, noise = fit_mechanism(self.rows, Family(child, parents))
            options = [line]
            if parents and not self.linear:
                curves, scales = form_gains(self.rows, line.family, noise)
                curved = tuple(compress(parents, curves > self.curve(child) / 2))
                prices = np.array([self.scale(child, i) for i in parents])
                scaled = tuple(compress(parents, scales > prices / 2))
                if curved or scaled:
                    flexible = replace(line.family, curved=curved, scaled=scaled)
                    options.append(fit_mechanism(self.rows, flexible)[0])
            scored = [(option.loss + self.penalty_of(option.family), option) for option in options]
            self.fitted[child, parents] = min(scored, key=lambda pair: pair[0])
        return self.fitted[child, parents]

    def lag_loss(self, child: int, parents: Parents) -> float:
        """What is lost if only the variable's own past and its parents' may act on it.

        A cause that acts within a row mostly acts across rows too, so this tells directions.
        """
        width, lags = self.rows.earlier.shape[:2]
        if not lags:
            return 0.0
        own = [child, *(i for i in parents if i < width)]
        past = (2 * width + lags * np.array(own)[:, None] + np.arange(lags)).ravel()
        sparse = _unexplained(self._lag_covariance, [*own, *past])
        full = _unexplained(self._lag_covariance, [width + i for i in own])
        return float(np.log(sparse / full) / 2)

    @cached_property
    def _lag_covariance(self) -> Floats:
        """Of the values with the past's part put back, the values, and the earlier rows."""
        rows = self.rows
        values, earlier = rows.values[: rows.width], rows.earlier.reshape(-1, rows.count)
        return np.cov(np.vstack([values + rows.inherited, values, earlier]).astype(np.float64))


def _unexplained(covariance: Floats, terms: list[int]) -> float:
    """The variance of the first term given the others."""
    block = covariance[np.ix_(terms, terms)]
    return float(1 / np.linalg.inv(block + 1e-9 * np.diag(block.diagonal() + 1))[0, 0])
