"""A few variables of a wide graph, cut out as a narrow table that obeys the same equations.

The members' parents come along as roots: each is replaced by its own residual, in the members too.
Those residuals are independent of the members' components, so they are the instruments that give
the parents' total effects, whatever is wrong among the members.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvlingam.stages.cumulants.sampled import Sampled
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.estimate import Estimate, Scored
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.model.shapes import Profile
from lvlingam.stages.model.support import Support
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats, Ints
from lvlingam.stages.refine.climb import signature

WIDEST = 32  # members and parents. The cost of a search grows as the cube of this.


@dataclass(frozen=True)
class Region:
    members: Ints
    columns: Ints  # of the narrow table: the members, then their parents
    data: Sampled
    deviations: Floats  # (columns,): what the narrow table was divided by
    start: Graph
    constraints: Constraints
    other_starts: tuple[Graph, ...] = ()

    @classmethod
    def cut(
        cls, graph: Graph, members: Ints, values: Floats, constraints: Constraints, fewest: int
    ) -> "Region | None":
        """`values` (p, n) are standardised, with NaN where missing.

        None if the table would be too wide, or have under `fewest` complete rows.
        """
        parents = np.setdiff1d(np.flatnonzero(graph.B[members].any(axis=0)), members)
        columns, count = np.append(members, parents), len(members)
        needed = np.union1d(columns, np.flatnonzero(graph.B[parents].any(axis=0)))
        complete = ~np.isnan(values[needed]).any(axis=0)
        if len(columns) > WIDEST or complete.sum() < fewest:
            return None
        x = values[needed][:, complete]
        x -= x.mean(axis=1, keepdims=True)
        own, outer = np.split(x[np.searchsorted(needed, columns)], [count])
        roots = outer - graph.B[np.ix_(parents, needed)] @ x
        total = np.linalg.lstsq(roots @ outer.T, roots @ own.T)[0].T
        table = np.vstack([own - total @ (outer - roots), roots])
        deviations = table.std(axis=1)
        direct, loadings = graph.B[np.ix_(columns, columns)], graph.Lambda[columns]
        direct[count:], loadings = 0.0, loadings[:, np.count_nonzero(loadings, axis=0) > 1]
        return cls(
            members,
            columns,
            Sampled(table / deviations[:, None], np.ones(len(columns))),
            deviations,
            Graph(direct * deviations / deviations[:, None], loadings / deviations[:, None]),
            _knowledge(graph, members, columns, constraints),
        )

    @cached_property
    def sample(self) -> Sample:
        return Sample.of(self.data.values.T)

    def suspecting(self, scales: Sequence[Profile]) -> "Region":
        """With another start: a latent for each edge between members that has changing noise."""
        place = {j: k for k, j in enumerate(self.members.tolist())}
        pairs = [
            (place[s.parent], place[s.child]) for s in scales if {s.parent, s.child} <= {*place}
        ]
        loadings = np.zeros((len(self.columns), len(pairs)))
        for h, (i, j) in enumerate(pairs):
            loadings[[i, j], h] = 0.5, 0.5 * self.start.B[j, i]
        guess = Graph(self.start.B, np.hstack([self.start.Lambda, loadings]))
        return replace(self, other_starts=(guess,)) if pairs else self

    def graph(self, whole: Graph, local: Graph) -> Graph:
        """The whole graph with the members' equations from the narrow table's."""
        stacked = self._spliced(whole, local, whole.stacked, local.stacked * self._units(local), 0)
        return Graph(*np.hsplit(stacked, [len(whole.B)]))

    def estimate(self, whole: Estimate, local: Estimate) -> Estimate:
        """Likewise for all that is known of each equation. The test is left as it was."""
        graph, inside = self.graph(whole.graph, local.graph), set(self.members.tolist())
        curves, scales = whole.shapes.curves, whole.shapes.scales
        return replace(
            whole,
            graph=graph,
            fitted=self.graph(whole.fitted, local.fitted),
            covariance=self._covariance(whole, local),
            support=self._support(whole, local),
            departures=[
                each
                for each in whole.departures
                if not inside & set(each.variables[each.kind in ("curve", "spread") :])
            ],
            shapes=replace(
                whole.shapes,
                curves=[each for each in curves if each.child not in inside],
                scales=[each for each in scales if each.child not in inside],
            ),
            noisy=[*whole.noisy, *(j for j in self.columns[local.noisy].tolist() if j in inside)],
            runners_up=self._runners_up(whole, local),
            exhausted=whole.exhausted or local.exhausted,
            regions=[*whole.regions, self.members.tolist()],
        )

    def _units(self, local: Graph) -> Floats:
        """What turns the narrow table's [B Λ] into the whole table's."""
        causes = np.append(self.deviations, np.ones(local.Lambda.shape[1]))
        return self.deviations[:, None] / causes

    def _spliced(
        self, whole: Graph, local: Graph, outer: np.ndarray, inner: np.ndarray, absent: float
    ) -> np.ndarray:
        """One value for each entry of the new [B Λ], from those of the two graphs."""
        width, count = len(whole.B), len(self.members)
        (direct, old), (own, new) = np.hsplit(outer, [width]), np.hsplit(inner, [len(inner)])
        direct, new = direct.copy(), new[:, local.Lambda[:count].any(axis=0)]
        direct[self.members] = absent
        direct[np.ix_(self.members, self.columns)] = own[:count]
        lifted = np.full((width, new.shape[1]), absent, dtype=outer.dtype)
        lifted[self.columns] = new
        return np.hstack([direct, old[:, ~whole.Lambda[self.members].any(axis=0)], lifted])

    def _covariance(self, whole: Estimate, local: Estimate) -> Floats:
        units = self._units(local.graph)[local.graph.stacked != 0]
        both = np.zeros((len(whole.covariance) + len(units),) * 2)
        known = len(whole.covariance)
        both[:known, :known] = whole.covariance
        both[known:, known:] = local.covariance * np.outer(units, units)
        outer, inner = _numbered(whole.graph, 0), _numbered(local.graph, known)
        numbers = self._spliced(whole.graph, local.graph, outer, inner, -1)
        return both[np.ix_(numbers[numbers >= 0], numbers[numbers >= 0])]

    def _support(self, whole: Estimate, local: Estimate) -> Support:
        def spliced(name: str) -> list[Floats]:
            outer, inner = (
                np.hstack([getattr(each.support, name), each.support.loading])
                for each in (whole, local)
            )
            values = self._spliced(whole.graph, local.graph, outer, inner, 1.0)
            return np.hsplit(values, [len(whole.graph.B)])

        (link, loading), (direction, _) = spliced("link"), spliced("direction")
        # The narrow table takes it as given that the parents come first.
        taken = np.ix_(self.members, self.columns[len(self.members) :])
        direction[taken] = whole.support.direction[taken]
        return Support(link, direction, loading)

    def _runners_up(self, whole: Estimate, local: Estimate) -> list[Scored]:
        """Those that differ elsewhere, and the narrow table's own, each by its gap."""
        assert whole.score is not None and local.score is not None
        rivals = [
            (self.graph(each, local.graph), each.score)
            for each in whole.runners_up
            if self._equations(each) == self._equations(whole.graph)
        ] + [
            (self.graph(whole.graph, each), whole.score + each.score - local.score)
            for each in local.runners_up
        ]
        best = signature(self.graph(whole.graph, local.graph).stacked)
        return [
            Scored(graph.B, graph.Lambda, score=score)
            for graph, score in sorted(rivals, key=lambda rival: rival[1])
            if signature(graph.stacked) != best and not reachable(graph.B != 0).diagonal().any()
        ][: len(whole.runners_up) or None]

    def _equations(self, graph: Graph) -> list[bytes]:
        """Equal for graphs in which the members have the same parents and latents."""
        latents = graph.Lambda[:, graph.Lambda[self.members].any(axis=0)] != 0
        return [
            (graph.B[self.members] != 0).tobytes(),
            *sorted(each.tobytes() for each in latents.T),
        ]


def _numbered(graph: Graph, first: int) -> Ints:
    """Each edge's place in the covariance, and −1 where there is none."""
    present: Bools = graph.stacked != 0
    return np.where(present, first + present.cumsum().reshape(present.shape) - 1, -1)


def _knowledge(graph: Graph, members: Ints, columns: Ints, known: Constraints) -> Constraints:
    """The parents are roots, and no path may close a cycle through the rest of the graph."""
    outside, square = graph.B != 0, np.ix_(columns, columns)
    inside = outside[square]
    outside[members], inside[len(members) :] = False, False
    known = known.among(columns.tolist())
    known = replace(
        known,
        required_edges=known.required_edges & inside,
        required_paths=known.required_paths & reachable(inside),
        forbidden_paths=known.forbidden_paths | reachable(outside)[square].T,
    )
    return known.with_roots(range(len(members), len(columns)))
