"""What the graph and the prior knowledge say of one question: what to adjust for, and what not."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np

from lvlingam.stages.findings.record import Edge, Findings, LaggedEdge
from lvlingam.stages.model.constraints import resolve
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.settings import Knowledge


@dataclass(frozen=True, kw_only=True)
class Structure:
    """The part of the findings that a question reads."""

    variables: list[str]
    edges: list[Edge] = field(default_factory=list)
    latent_edges: list[Edge] = field(default_factory=list)
    lagged_edges: list[LaggedEdge] = field(default_factory=list)
    correlated: list[list[str]] = field(default_factory=list)  # pairs of latents
    unoriented: list[list[str]] = field(default_factory=list)
    total: Edge | None = None  # the graph's own answer, if it has the path
    curved: list[str] = field(default_factory=list)  # causes of either end that act by a curve
    fits: bool = True
    siblings: list[str] = field(default_factory=list)  # the other contrasts, if the cause is one

    @classmethod
    def of(cls, findings: Findings, cause: str, effect: str) -> "Structure":
        names, pair = findings.variables, (cause, effect)
        equations = findings.model.equations[: len(names)] if findings.model else []
        curves = [c for each in equations if names[each.child] in pair for c in each.curves]
        tied = np.argwhere(np.triu(np.atleast_2d(findings.latent_correlations), 1))
        return cls(
            variables=names,
            edges=findings.edges,
            latent_edges=findings.latent_edges,
            lagged_edges=findings.lagged_edges,
            correlated=[[findings.latents[h] for h in each] for each in tied.tolist()],
            unoriented=findings.unoriented,
            total=next((e for e in findings.total_effects if (e.cause, e.effect) == pair), None),
            curved=sorted({names[curve.cause] for curve in curves}),
            fits=findings.fit.verdict != "poor",
            siblings=[
                x
                for c in findings.categories
                if cause in c.contrasts
                for x in c.contrasts
                if x != cause
            ],
        )


class Roles:
    """The part that each of the table's `columns` plays between a cause and an effect."""

    def __init__(
        self,
        cause: str,
        effect: str,
        columns: Sequence[str],
        structure: Structure,
        knowledge: Knowledge,
    ) -> None:
        self.cause, self.effect, self.structure = cause, effect, structure
        self.randomized = cause in knowledge.randomized
        declared = [z for z, t in knowledge.instruments if t == cause]
        # One that is declared for another treatment too may act on the effect through that.
        shared = {z for z, t in knowledge.instruments if t != cause}
        self.declared = [z for z in dict.fromkeys(declared) if z in columns and z not in shared]
        self.assigned = [cause] if self.randomized else self.declared  # by chance, as claimed
        self._others = [name for name in columns if name not in (cause, effect, *self.declared)]
        self._required = set(knowledge.required_edges)
        known, at = resolve(knowledge, columns), columns.index(cause)
        before = known.forbidden_paths[:, at] | reachable(known.required)[at]
        self._known_earlier = {name for name, x in zip(columns, before, strict=True) if x}
        self._columns = columns
        self.graph = self._graph([*structure.edges, *structure.latent_edges])
        self.graph.add_edges_from(_common_causes(knowledge.confounded))

    def _graph(self, edges: Iterable[Edge]) -> nx.DiGraph:
        graph = nx.DiGraph([(edge.cause, edge.effect) for edge in edges])
        graph.add_edges_from(_common_causes(self.structure.correlated))
        graph.add_nodes_from(self._columns)
        return graph

    def _after(self, graph: nx.DiGraph) -> set[str]:
        return nx.descendants(graph, self.cause) | nx.descendants(graph, self.effect)

    @cached_property
    def _oriented(self) -> nx.DiGraph:
        return nx.restricted_view(self.graph, [], [*map(tuple, self.structure.unoriented)])

    @cached_property
    def _either_way(self) -> nx.DiGraph:
        return nx.compose(self.graph, nx.DiGraph([(b, a) for a, b in self.structure.unoriented]))

    @cached_property
    def parents(self) -> set[str]:
        """Of either end."""
        return {*self.graph.pred[self.cause], *self.graph.pred[self.effect]}

    @cached_property
    def on_the_way(self) -> set[str]:
        """The effect and the mediators: to change their mechanisms is to change the answer."""
        mediators = nx.descendants(self.graph, self.cause) & nx.ancestors(self.graph, self.effect)
        return {self.effect, *mediators}

    @cached_property
    def covariates(self) -> list[str]:
        """All that neither end causes, the nearest first.

        A randomised cause needs none, so it takes only those that are known to come before it: the
        graph may have missed a weak edge to a mediator.
        """
        earlier = self._known_earlier | set(() if self.randomized else self.structure.variables)
        after = self._after(self.graph)
        ancestors = nx.ancestors(self.graph, self.cause) | nx.ancestors(self.graph, self.effect)
        found = [name for name in self._others if name in earlier and name not in after]
        found.sort(key=lambda name: (name not in self.parents, name not in ancestors))
        # If any set blocks the back doors then the ancestors do, while others may be colliders.
        fewer = [name for name in found if name in ancestors]
        found = fewer if self.is_confounded(found) and not self.is_confounded(fewer) else found
        # Without its siblings, a contrast would be with all other levels, and not with the base.
        return list(dict.fromkeys([*self.structure.siblings, *found]))

    @cached_property
    def doubtful(self) -> list[str]:
        """Those that come before the cause or after it, as an unoriented edge points."""
        if self.randomized:
            return []
        settled = self._known_earlier | nx.ancestors(self._oriented, self.cause)
        unsure = self._after(self._either_way) - self._after(self._oriented) - settled
        return [name for name in self._others if name in unsure]

    @property
    def reversed(self) -> bool:
        """Whether the graph has the effect acting on the cause."""
        return nx.has_path(self.graph, self.effect, self.cause)

    @property
    def may_be_reversed(self) -> bool:
        """Whether it would have, with its unoriented edges pointing either way."""
        return nx.has_path(self._either_way, self.effect, self.cause)

    @property
    def firmly_reversed(self) -> bool:
        firm = self._graph([e for e in self.structure.edges if e.grade == "firm"])
        return nx.has_path(firm, self.effect, self.cause)

    def is_confounded(self, given: Collection[str], loadings: Iterable[Edge] | None = None) -> bool:
        """Whether a back door stays open: through any latent, or else through these `loadings`."""
        graph = self.graph if loadings is None else self._graph([*self.structure.edges, *loadings])
        return not self._separated(graph, self.cause, {*given, *self.declared})

    def is_instrument(self, name: str, given: Collection[str], *, but_for_edge: bool) -> bool:
        """Whether the graph joins a variable to the effect only through the cause.

        With `but_for_edge`, an edge to the effect is overlooked, unless it is known to exist.
        """
        edge = name, self.effect
        overlooked = [edge] if but_for_edge and edge not in self._required else []
        graph = nx.restricted_view(self.graph, [], overlooked)
        return self._separated(graph, name, set(given) - {name})

    def is_exogenous(self, name: str) -> bool:
        """Whether no latent acts on a variable, even through others."""
        return nx.ancestors(self.graph, name) <= set(self._columns)

    def _separated(self, graph: nx.DiGraph, name: str, given: set[str]) -> bool:
        """d-separation from the effect, once the cause acts on nothing."""
        cut = nx.restricted_view(graph, [], list(graph.out_edges(self.cause)))
        return nx.is_d_separator(cut, {name}, {self.effect}, given)


def _common_causes(pairs: Iterable[Sequence[str]]) -> list[tuple[object, str]]:
    """The edges of a latent on each pair. Its node is a tuple, which no name can equal."""
    return [(tuple(pair), name) for pair in pairs for name in pair]
