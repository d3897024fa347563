"""What the score needs of each fitted district. None of it depends on a price, so it is kept."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lvlingam.stages.fit.district import District, Parents
from lvlingam.stages.fit.efficiency import shortfall
from lvlingam.stages.fit.observations import CURVE_DOF, FEWEST_ROWS, Observations, Slot, Subset
from lvlingam.stages.fit.regression import Regression, regress
from lvlingam.stages.model.independence import FEATURES, excess_dependence, features
from lvlingam.stages.model.responses import Continuous, Contrast, SingleIndex
from lvlingam.stages.prepare.sample import HELD
from lvlingam.stages.records import Floats, Ints


@dataclass(frozen=True)
class Regime:
    """A variable in the rows of an experiment, where it has a line of its own on its parents."""

    share: float  # of all the rows
    loss: float  # without any parent
    saved: float  # by the slopes
    slopes: int
    rows: int  # behind them


@dataclass(frozen=True)
class Fit:
    district: District
    loss: float  # the negative log-likelihood, in nats a row
    dependence: float  # that it leaves among its sources and their causes, in nats a row
    rows: int
    gains: dict[Slot, float] = field(default_factory=dict)  # that curves and scales promise
    share: float = 1.0  # of the rows: those in which no experiment changed a member
    regimes: tuple[Regime, ...] = ()  # the members in the other rows


@dataclass
class Fits:
    data: Observations
    _regressions: dict[Hashable, Fit] = field(default_factory=dict, init=False)
    _starts: dict[tuple[int, type], list[District]] = field(default_factory=dict, init=False)
    _shortfalls: dict[tuple[int, Parents], float] = field(default_factory=dict, init=False)
    _marginals: dict[tuple[int, int], float] = field(default_factory=dict, init=False)

    def of(self, district: District, loss: float, sources: Floats, rows: Subset) -> Fit:
        """For a district that has this loss on `rows`, and leaves these `sources` there.

        Where cells are missing, the rows that have all its variables show how much the district
        saves over independent columns, and each member's own rows give the rest. One standard
        error of that saving is held back, or a graph could win by the luck of a few rows.
        """
        data, members = self.data, district.members
        if not isinstance(rows, slice):
            saved = sum(self._marginal(j, rows) for j in members) - loss
            owns = [data.usual(members, data.complete([j])) for j in members]
            unshared = 1 / len(rows) - 1 / max(len(data.known[0, own]) for own in owns)
            loss = sum(map(self._marginal, members, owns)) - saved
            loss += float(np.sqrt(2 * max(saved, 0) * max(unshared, 0)))
        fit = Fit(district, loss, self._dependence(district, sources, rows), sources.shape[1])
        if isinstance(usual := data.usual(members, slice(None)), slice):
            return fit
        others = np.setdiff1d(np.arange(data.count), usual, assume_unique=True)
        regimes = [each for j in members for each in self._regimes(j, district.causes(j), others)]
        return replace(fit, share=len(usual) / data.count, regimes=tuple(regimes))

    def _regimes(self, child: int, parents: Parents, rows: Ints) -> Iterator[Regime]:
        """A value that is held has the same likelihood in every graph, and so is passed over."""
        assert self.data.regimes is not None
        numbers = self.data.regimes[child, rows]
        slots = [Slot(child, "intercept"), *(Slot(child, "edge", i) for i in parents)]
        for number in np.setdiff1d(numbers, [HELD]):
            if len(own := rows[numbers == number]) < FEWEST_ROWS:
                continue
            whole, saved = own[self.data.known[np.ix_([child, *parents], own)].all(axis=0)], 0.0
            if parents and len(whole) >= FEWEST_ROWS + len(parents):
                saved = self._marginal(child, whole) - regress(self.data, slots, whole, True).loss
            share, loss = len(own) / self.data.count, self._marginal(child, own)
            yield Regime(share, loss, saved, len(parents), max(len(whole), FEWEST_ROWS))

    def regression(self, slots: tuple[Slot, ...], variables: Sequence[int]) -> Fit:
        """Of a variable that no latent acts on, in the rows that have all these `variables`."""
        key = slots, frozenset(self.data.incomplete.intersection(variables))
        if key not in self._regressions:
            rows = self.data.usual([slots[0].child], self.data.complete(variables))
            found = self._regress(self.data, slots, rows)
            fit = self.of(found.district, found.loss, found.noise[None], rows)
            if slots[-1].kind == "edge":
                fit = replace(fit, gains=self._gains(found, rows))
            self._regressions[key] = fit
        return self._regressions[key]

    def _regress(self, data: Observations, slots: Sequence[Slot], rows: Subset) -> Regression:
        """A count or an amount starts from the latest of its fits whose terms are most alike."""
        child = slots[0].child
        if not isinstance(response := data.responses[child], SingleIndex) or len(slots) == 1:
            return regress(data, slots, rows, robust=True)
        earlier = self._starts.setdefault((child, type(response)), [])
        near = min(earlier, key=lambda each: len(each.coefficients.keys() ^ slots), default=None)
        found = regress(data, slots, rows, robust=True, near=near)
        earlier.insert(0, found.district)
        return found

    def shortfall(self, district: District) -> float:
        """What maximum likelihood alone would save in the equations that have contrasts.

        A district with latents is fitted so, and its rivals are not. Over the many coefficients of
        a category, that could pay for a latent.
        """
        data, total = self.data, 0.0
        for j in (j for j in district.members if isinstance(data.responses[j], Continuous)):
            parents = district.causes(j)
            if not any(isinstance(data.responses[i], Contrast) for i in parents):
                continue
            if (j, parents) not in self._shortfalls:
                slots = [Slot(j, "intercept"), *(Slot(j, "edge", i) for i in parents)]
                rows = data.usual([j], data.complete([j, *parents]))
                self._shortfalls[j, parents] = shortfall(regress(data, slots, rows, robust=True))
            total += self._shortfalls[j, parents]
        return total

    def _gains(self, line: Regression, rows: Subset) -> dict[Slot, float]:
        """Rao's score tests: the loss that each curve, and then each scale, should save."""
        [child], curves, scales = line.district.members, {}, {}
        scores = np.stack([line.pull, line.pull * line.noise])
        scores -= scores.mean(axis=1, keepdims=True)
        scores /= scores.std(axis=1, keepdims=True) * len(line.noise) + 1e-12
        for i in line.district.causes(child):
            gains = np.square(self.data.splines[i][:, rows] @ scores.T) / 2
            curves[Slot(child, "curve", i)] = float(gains[:CURVE_DOF, 0].sum())
            scales[Slot(child, "scale", i)] = float(gains[CURVE_DOF:, 1].sum())
        return curves | scales if self.data.additive[child] else curves

    def _dependence(self, district: District, sources: Floats, rows: Subset) -> float:
        """Of the pairs that should be independent: two sources, or a disturbance and a parent."""
        count = sources.shape[1]
        if len(district.coefficients) == 1:
            return 0.0
        own = np.zeros((len(sources), FEATURES, count), np.float32)
        for s, (j, values) in enumerate(zip(district.sources, sources, strict=True)):
            if j >= self.data.width or not self.data.two_valued[j]:
                own[s] = features(values)
            else:  # only the mean of Pearson's residual is free of the causes
                own[s, 0] = values / (values.std() + 1e-9)
        pairs = [
            own[s] @ self._features[i][:, rows].T
            for s, j in enumerate(district.members)
            for i in district.causes(j)
        ]
        if len(own) > 1:
            products = (flat := own.reshape(-1, count)) @ flat.T
            products = products.reshape(len(own), FEATURES, len(own), FEATURES).swapaxes(1, 2)
            pairs.extend(products[np.triu_indices(len(own), 1)])
        return excess_dependence(np.array(pairs), count)

    def _marginal(self, child: int, rows: Subset) -> float:
        """The loss of a variable that has no cause, on some rows."""
        key = child, -1 if isinstance(rows, slice) else hash(rows.tobytes())
        if key not in self._marginals:
            self._marginals[key] = regress(self.data, [Slot(child, "intercept")], rows, True).loss
        return self._marginals[key]

    @cached_property
    def _features(self) -> Floats:
        return np.array([features(x) for x in self.data.values])
