"""A district's parameters, and its residuals on some rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvlingam.stages.fit.observations import Kind, Observations, Slot, Subset
from lvlingam.stages.model.density import Density
from lvlingam.stages.model.responses import Response, SingleIndex
from lvlingam.stages.records import Floats, Ints

Parents = tuple[int, ...]  # in ascending order
Coefficients = Mapping[Slot, Floats]


@dataclass(frozen=True)
class District:
    """On standardised columns. Its sources are the members' disturbances, then the latents' own."""

    width: int  # of the table, and so the number of the district's first latent
    members: tuple[int, ...]
    coefficients: Coefficients
    densities: tuple[Density, ...]  # of the sources

    @cached_property
    def sources(self) -> list[int]:
        """The members, then the latents."""
        latents = len(self.densities) - len(self.members)
        return [*self.members, *range(self.width, self.width + latents)]

    @cached_property
    def forms(self) -> Floats:
        """Shape (sources, q), as `posterior` takes them. The first rows are Λ."""
        count = len(self.members)
        forms = np.zeros((len(self.densities), len(self.densities) - count))
        forms[count:] -= np.eye(forms.shape[1])
        for slot, value in self.coefficients.items():
            if slot.kind == "loading":
                forms[self.sources.index(slot.child), slot.cause - self.width] = value[0]
        return forms

    @cached_property
    def latents(self) -> list[tuple[int, ...]]:
        """Each latent's children among the variables."""
        members = np.array(self.members)
        return [tuple(members[own != 0].tolist()) for own in self.forms[: len(members)].T]

    @cached_property
    def spans(self) -> dict[Slot, Ints]:
        """Where each term's coefficients stand in `vector`."""
        spans, start = {}, 0
        for slot, value in self.coefficients.items():
            spans[slot] = np.arange(start, start := start + len(value))
        return spans

    @property
    def vector(self) -> Floats:
        return np.concatenate(list(self.coefficients.values()))

    def causes(self, child: int, kind: Kind = "edge") -> Parents:
        return tuple(sorted(slot.cause for slot in self.coefficients if slot[:2] == (child, kind)))

    def slopes(self, child: int) -> dict[int, float]:
        return {i: float(self.coefficients[Slot(child, "edge", i)][0]) for i in self.causes(child)}

    @property
    def variables(self) -> list[int]:
        """The members and their parents."""
        parents = (slot.cause for slot in self.coefficients if slot.kind == "edge")
        return sorted({*self.members, *parents})

    def rows_in(self, data: Observations) -> Subset:
        """The rows that have all its variables, and its members' usual equations."""
        return data.usual(self.members, data.complete(self.variables))

    def shared(self, source: int) -> tuple[float, float]:
        """The mean and the variance of a member's ΛL."""
        count = len(self.members)
        weights = self.forms[source] @ np.linalg.inv(-self.forms[count:])
        means, variances = np.array([(f.mean, f.variance) for f in self.densities[count:]]).T
        return float(weights @ means), float(weights**2 @ variances) + 1e-9

    def with_densities(self, changed: Mapping[int, Density]) -> "District":
        densities = (changed.get(s, density) for s, density in enumerate(self.densities))
        return replace(self, densities=tuple(densities))

    def response(self, data: Observations, child: int) -> Response:
        """A member's, with any shape as fitted."""
        if not isinstance(response := data.responses[child], SingleIndex):
            return response
        return response.shaped(self.coefficients[Slot(child, "intercept")][-len(response.shape) :])

    def residuals(self, data: Observations, rows: Subset) -> tuple[Floats, Floats]:
        """ΛL + e and the log of its scale, each of shape (members, rows).

        For a response that is not additive, the former is minus the predictor from its parents.
        """
        residuals = np.array([data.values[j, rows] * data.additive[j] for j in self.members])
        log_scale = np.zeros_like(residuals)
        for slot, value in self.coefficients.items():
            if slot.kind != "loading":
                design = data.design(slot, rows)
                part = np.dot(value[: len(design)].astype(np.float32), design)
                if slot.kind == "scale":
                    log_scale[self.members.index(slot.child)] += part
                else:
                    residuals[self.members.index(slot.child)] -= part
        return residuals * np.exp(-log_scale), log_scale
