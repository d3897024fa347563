"""A Gaussian model of factors and of edges among their children, from the correlations alone.

Terms join by Rao's score test, which factor analysts call the modification index, and leave by
Wald's. Variables are numbered from 0 to m − 1, and factors from m on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.records import Bools, Floats, Ints

STEPS = 12  # of Fisher scoring
LEAST_VARIANCE = 0.02  # of a variable's noise
TESTED = 20  # score tests for each variable, on the terms with the steepest slopes
CORRELATION = 0.2  # of a price, for two factors: about AIC's, as it is not chosen among many
WORK = 10**8  # bounds a climb's trials, each of which costs about the cube of the variables
FAINT = 1e-3  # the start of a new term


@dataclass(frozen=True)
class FactorModel:
    """v = A v + noise, where v holds the variables and then the factors."""

    correlation: Floats  # (m, m), as measured
    A: Floats  # [effect, cause]. The factors' effects on each other are never tested.
    variances: Floats  # of the noises. A factor's stays as it starts, which fixes its scale.

    @classmethod
    def of(cls, correlation: Floats, loadings: Floats, among: Floats) -> "FactorModel":
        """From loadings (m, k) on factors with these correlations."""
        width, root = len(correlation), np.linalg.cholesky(among + 1e-6 * np.eye(len(among)))
        A = np.zeros((width + len(among),) * 2)
        A[:width, width:] = loadings
        A[width:, width:] = np.tril(FAINT - np.linalg.inv(root / root.diagonal()), -1)
        own = (1 - (loadings @ among * loadings).sum(axis=1)).clip(0.1)
        return cls(correlation, A, np.append(own, root.diagonal() ** 2))

    @property
    def width(self) -> int:
        return len(self.correlation)

    @property
    def children(self) -> Ints:
        """How many each factor has."""
        return np.count_nonzero(self.A[: self.width, self.width :], axis=0)

    @property
    def simple(self) -> "FactorModel":
        """With each variable's largest loading alone, and each factor's three largest."""
        A, sizes = self.A.copy(), np.abs(self.A[: self.width, self.width :])
        kept = (sizes == sizes.max(axis=1, keepdims=True)) | (sizes >= np.sort(sizes, axis=0)[-3])
        A[: self.width, self.width :] *= kept
        return replace(self, A=A)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """The noises' total effects on the variables, the covariances of v, and the precision."""
        total = np.linalg.inv(np.eye(len(self.A)) - self.A)
        covariance = total * self.variances @ total.T
        return (
            total[: self.width],
            covariance,
            np.linalg.inv(covariance[: self.width, : self.width]),
        )

    @cached_property
    def loss(self) -> float:
        """In nats a row, but for a constant."""
        precision = self._moments[2]
        return float((precision * self.correlation).sum() - np.linalg.slogdet(precision)[1]) / 2

    def score(self, price: float, among: Bools | slice = slice(None)) -> float:
        """The BIC, less that of independent variables.

        Variables that are not `among` those counted must have no factor.
        """
        own = np.log(self.variances[: self.width]) / 2
        own[among] = 0.0
        terms = float(np.count_nonzero(self.A[: self.width][among]))
        terms += CORRELATION * int(np.count_nonzero(self.A[self.width :]))
        return self.loss - self.width / 2 - float(own.sum()) + price * terms

    @property
    def order(self) -> list[int]:
        """Of the variables, causes first."""
        return Graph(self.A[: self.width, : self.width], self.A[:0]).causal_order

    @property
    def posterior(self) -> tuple[Floats, Floats]:
        """The factors' weights (k, m) on the variables, and their covariance given those."""
        _, covariance, precision = self._moments
        cross = covariance[self.width :, : self.width]
        return cross @ precision, covariance[
            self.width :, self.width :
        ] - cross @ precision @ cross.T

    def _directions(self, terms: Bools, variances: bool) -> tuple[Floats, Floats]:
        """Each parameter moves the variables' covariance by a bᵀ + b aᵀ. These are a and b."""
        total, covariance, _ = self._moments
        effects, causes = np.nonzero(terms)
        own = total[:, : self.width * variances]
        return np.hstack([total[:, effects], own]), np.hstack(
            [covariance[: self.width, causes], own / 2]
        )

    def _information(self, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
        (a, b), (c, d) = (each.T @ self._moments[2] for each in first), second
        return (a @ c) * (b @ d) + (a @ d) * (b @ c)

    @cached_property
    def _misfit(self) -> Floats:
        precision = self._moments[2]
        return precision @ self.correlation @ precision - precision

    @cached_property
    def _newton(self) -> tuple[tuple[Floats, Floats], Floats, Floats]:
        """The parameters' directions, the inverse of their information, and the step."""
        a, b = own = self._directions(self.A != 0, variances=True)
        inverse = np.linalg.inv(self._information(own, own) + 1e-4 * np.eye(a.shape[1]))
        return own, inverse, inverse @ (a * (self._misfit @ b)).sum(axis=0)

    def fitted(self) -> "FactorModel":
        """At the maximum of the likelihood, by Fisher scoring."""
        model, count, length = self, np.count_nonzero(self.A), 1.0
        for _ in range(STEPS):
            step, A, variances = length * model._newton[2], model.A.copy(), model.variances.copy()
            A[A != 0] += step[:count]
            variances[: self.width] = (variances[: self.width] + step[count:]).clip(LEAST_VARIANCE)
            trial = replace(model, A=A, variances=variances)
            if abs(saved := model.loss - trial.loss) < 1e-5:
                break
            model, length = (trial, min(2 * length, 1.0)) if saved > 0 else (model, length / 4)
        return model

    def pruned(self, price: float) -> "FactorModel":
        """Fitted, and without the terms that do not pay, but for each factor's last two."""
        model = self.fitted()
        while True:
            effects, causes = np.nonzero(model.A)
            gains = model.A[effects, causes] ** 2 / model._newton[1].diagonal()[: len(causes)] / 2
            few = np.append(np.zeros(self.width, bool), model.children <= 2)[causes]
            gains[few | (effects >= self.width)] = np.inf
            if gains[weakest := gains.argmin()] > price:
                return model
            model = model._with(effects[weakest], causes[weakest], 0.0).fitted()

    def _with(self, effect: int, cause: int, value: float) -> "FactorModel":
        A = self.A.copy()
        A[effect, cause] = value
        return replace(self, A=A)

    def neighbours(self, barred: Bools, price: float) -> Iterator["FactorModel"]:
        """With the term that promises most, and with each edge turned round."""
        total, covariance, _ = self._moments
        width, wanted = self.width, (self.A == 0) & ~reachable(self.A != 0).T
        wanted[width:], wanted[np.diag_indices(width)] = False, False
        wanted[:width, :width] &= ~barred
        slopes = total.T @ self._misfit @ covariance[:width] * wanted
        wanted &= np.abs(slopes) >= np.sort(np.abs(slopes), axis=None)[-TESTED * width :][0]
        (own, inverse, _), (a, b) = self._newton, self._directions(wanted, variances=False)
        pa, pb = self._moments[2] @ a, self._moments[2] @ b
        shared = self._information((a, b), own)
        whole = (a * pa).sum(axis=0) * (b * pb).sum(axis=0) + (a * pb).sum(axis=0) ** 2
        gains = slopes[wanted] ** 2 / (1.001 * whole - (shared @ inverse * shared).sum(axis=1)) / 2
        if gains.size and gains.max() > price / 2:
            effect, cause = np.argwhere(wanted)[gains.argmax()]
            yield self._with(effect, cause, FAINT)
        for j, i in np.argwhere((self.A[:width, :width] != 0) & ~barred.T).tolist():
            if not reachable((turned := self._with(j, i, 0.0).A) != 0)[j, i]:
                # With all the parents of both, the two directions fit alike.
                parents = np.flatnonzero(turned[[i, j]].any(axis=0)).tolist()
                variances = self.variances.copy()
                for child, causes in ((j, parents), (i, [*parents, j])):
                    slopes = np.linalg.solve(
                        covariance[causes][:, causes], covariance[causes, child]
                    )
                    turned[child, causes] = slopes + 1e-12
                    variances[child] = covariance[child, child] - slopes @ covariance[causes, child]
                yield replace(self, A=turned, variances=variances)


def climbed(start: FactorModel, barred: Bools, price: float) -> FactorModel:
    """Take the first neighbour that lowers the BIC, at most once for each variable."""
    model, allowed = start.pruned(price), iter(range(WORK // start.width**3))
    for _ in range(start.width):
        bar, near = model.score(price) - price / 10, model.neighbours(barred, price)
        trials = (each.pruned(price) for _, each in zip(allowed, near, strict=False))
        if (better := next((each for each in trials if each.score(price) < bar), None)) is None:
            break
        model = better
    return model
