"""A district: the variables that latents join, with those latents.

Each member is x = m(parents) + s(parents) · (ΛL + e), and every source has a density of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from lvlingam.stages.challenge.likelihood.mechanism import Family
from lvlingam.stages.challenge.likelihood.quadrature import Density
from lvlingam.stages.challenge.likelihood.rows import CURVE_TERMS, Rows
from lvlingam.stages.records import Floats, Ints

COPY = 0.08  # a disturbance with less of its latents' variance than this is as good as absent

Kind = Literal["level", "edge", "curve", "scale", "loading"]


class Term(NamedTuple):
    """Some coefficients of a member. A loading's cause is a latent's number in the district."""

    child: int
    kind: Kind
    cause: int = -1


Terms = Mapping[Term, Floats]


@dataclass(frozen=True)
class District:
    """A district's parameters. Its sources are the members' disturbances, then the latents."""

    members: tuple[int, ...]
    terms: Terms
    units: Floats  # (m,): what each member's residual is divided by, before its scale
    volatility: Floats  # (m,): how far its scale follows that of its neighbours in time
    densities: tuple[Density, ...]
    means: Floats  # (m + q,), roughly
    variances: Floats

    @property
    def loadings(self) -> Floats:
        matrix = np.zeros((len(self.members), len(self.densities) - len(self.members)))
        for term, value in self.terms.items():
            if term.kind == "loading":
                matrix[self.members.index(term.child), term.cause] = value[0]
        return matrix

    @property
    def latents(self) -> list[tuple[int, ...]]:
        """Each latent's children."""
        return [tuple(np.array(self.members)[column != 0].tolist()) for column in self.loadings.T]

    @property
    def hides_an_edge(self) -> bool:
        """Whether a member is all but a copy of its latent, which is then that member's edges."""
        count = len(self.members)
        own, shared = self.variances[:count], self.loadings**2 @ self.variances[count:]
        copies = [j for j, bare in zip(self.members, own < COPY * shared, strict=True) if bare]
        # With an edge from a sibling as well, it stands for a feedback loop.
        return any(
            j in children and not {*children} & {*self.family(j).parents}
            for j in copies
            for children in self.latents
        )

    def slopes(self, child: int) -> dict[int, float]:
        return {i: float(self.terms[Term(child, "edge", i)][0]) for i in self.family(child).parents}

    def family(self, child: int) -> Family:
        def causes(kind: str) -> tuple[int, ...]:
            return tuple(sorted(t.cause for t in self.terms if t[:2] == (child, kind)))

        return Family(child, causes("edge"), causes("curve"), causes("scale"))

    def residuals(self, rows: Rows) -> tuple[Floats, Floats]:
        """ΛL + e and log s, each of shape (m, n). A 0/1 member has minus its log odds."""
        members = list(self.members)
        residuals = rows.values[members] * ~rows.binary[members, None]
        log_scale = np.zeros_like(residuals) + np.log(self.units, dtype=np.float32)[:, None]
        for term, value in self.terms.items():
            if term.kind != "loading":
                part, at = value.astype(np.float32) @ design(rows, term), members.index(term.child)
                if term.kind == "scale":
                    log_scale[at] += part
                else:
                    residuals[at] -= part
        for at in np.flatnonzero(self.volatility).tolist():
            log_scale[at] += self.volatility[at] * rows.volatility(residuals[at]).sum(axis=0)
        return residuals * np.exp(-log_scale), log_scale


def spans_of(terms: Terms) -> dict[Term, Ints]:
    """Where each term's coefficients stand among all."""
    ends = np.cumsum([len(value) for value in terms.values()])
    return dict(zip(terms, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


def design(rows: Rows, term: Term) -> Floats:
    """The columns that a term's coefficients multiply, shape (k, n)."""
    if term.kind == "level":
        return np.vstack([np.ones(rows.count), rows.levels[term.child]]).astype(np.float32)
    if term.kind == "edge":
        return rows.values[term.cause, None]
    return np.split(rows.terms[term.cause], [CURVE_TERMS])[term.kind == "scale"]


def with_sources(district: District, rows: Rows, sources: Floats) -> District:
    """The district with densities whose knots suit a draw of its sources, shape (m + q, n)."""
    binary = np.pad(rows.binary[list(district.members)], (0, len(sources) - len(district.members)))
    densities = tuple(
        Density.logistic() if flat else Density.of(values)
        for values, flat in zip(sources, binary, strict=True)
    )
    variances = np.where(binary, 1e6, sources.var(axis=1) + 1e-4)
    return replace(district, densities=densities, means=sources.mean(axis=1), variances=variances)
