"""Prior knowledge as matrices over the columns, and the tests that a graph must pass.

Edges and their strengths are (p, p), indexed ``[effect, cause]``.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.names import unanalysed
from lvlingam.stages.records import Bools, Floats, dims
from lvlingam.stages.settings import Knowledge, Pair


@dataclass(frozen=True)
class Constraints:
    """Tiers, roots and sinks are forbidden paths."""

    required_edges: Bools = dims("effect", "cause")
    forbidden_edges: Bools = dims("effect", "cause")
    required_paths: Bools = dims("effect", "cause")
    forbidden_paths: Bools = dims("effect", "cause")
    # Symmetric: the pairs that must share a latent, and those that must not.
    confounded: Bools = dims("variable", "other_variable")
    unconfounded: Bools = dims("variable", "other_variable")
    # The contrasts of one category, each with itself too. They have the same children.
    together: Bools = dims("variable", "other_variable")

    @classmethod
    def none(cls, width: int) -> "Constraints":
        return cls(*np.zeros((7, width, width), dtype=bool))

    @property
    def required(self) -> Bools:
        """The pairs of which one is known to cause the other."""
        return self.required_edges | self.required_paths

    @property
    def possible_paths(self) -> Bools:
        """Those that are not banned, have a route, and would close no cycle."""
        return reachable(~self.barred) & ~self.forbidden_paths & ~reachable(self.required).T

    @property
    def contrasts(self) -> Bools:
        return self.together.diagonal()

    def unmet(self, sharing: Bools) -> int:
        """How many pairs go against the knowledge, if those `sharing` (p, p) have a latent."""
        return int(np.triu(np.where(sharing, self.unconfounded, self.confounded), 1).sum())

    @property
    def barred(self) -> Bools:
        """The edges that are forbidden, or that would run against a required path."""
        return self.forbidden_edges | self.forbidden_paths | reachable(self.required).T

    def among(self, kept: Sequence[int]) -> "Constraints":
        """The knowledge of some of the variables."""
        return Constraints(*(marks[np.ix_(kept, kept)] for marks in vars(self).values()))

    def with_roots(self, roots: Sequence[int]) -> "Constraints":
        """No variable may cause these, unless one is required to."""
        banned = self.forbidden_paths.copy()
        for j in roots:
            if not (self.required_edges[j] | self.required_paths[j]).any():
                banned[j] = np.arange(len(banned)) != j
        return replace(self, forbidden_paths=banned)

    def permits(self, edges: Bools) -> bool:
        """Whether the edges are acyclic and hold nothing forbidden."""
        reach = reachable(edges)
        forbidden = (edges & self.forbidden_edges) | (reach & self.forbidden_paths)
        return not (reach.diagonal().any() or forbidden.any())

    def holds(self, edges: Bools) -> bool:
        """Whether the edges form a DAG that obeys all the knowledge."""
        missing = (self.required_edges & ~edges) | (self.required_paths & ~reachable(edges))
        return not missing.any() and self.permits(edges)

    def possible_sources(self, remaining: Sequence[int]) -> Bools:
        """For each remaining variable, whether no other remaining one is known to precede it."""
        before = reachable(self.required_edges | self.required_paths)
        return before[np.ix_(remaining, remaining)].sum(axis=1) == 0

    def nearest(self, strengths: Floats) -> Bools:
        """The edges of a DAG that obeys the knowledge and keeps the strongest of those given."""
        edges = self._skeleton(self.required_edges)
        assert edges is not None, "`resolve` refuses knowledge that no graph obeys"
        for flat in np.argsort(-np.abs(strengths), axis=None)[: np.count_nonzero(strengths)]:
            trial = edges.copy()
            trial.flat[flat] = True
            if self.permits(trial):
                edges = trial
        for flat in np.flatnonzero(edges & (strengths == 0)):  # detours no longer needed
            trial = edges.copy()
            trial.flat[flat] = False
            if self.holds(trial):
                edges = trial
        return edges

    def _skeleton(self, edges: Bools) -> Bools | None:
        """Extend the edges until every required path is there, by backtracking."""
        if not self.permits(edges) or not self._consistent(edges):
            return None
        reach = reachable(edges) | np.eye(len(edges), dtype=bool)
        missing = self.required_paths & ~reach
        if not missing.any():
            return edges
        effect, cause = np.argwhere(missing)[0]
        # The path must leave the set that the cause already reaches, by some edge.
        heads = sorted(np.flatnonzero(~reach[:, cause]), key=lambda head: head != effect)
        tails = sorted(np.flatnonzero(reach[:, cause]), key=lambda tail: tail != cause)
        usable = reachable(~(self.forbidden_edges | self.forbidden_paths) & ~reach.T)
        for head in (head for head in heads if head == effect or usable[effect, head]):
            for tail in tails:
                trial = edges.copy()
                trial[head, tail] = True
                if (found := self._skeleton(trial)) is not None:
                    return found
        return None

    def _consistent(self, edges: Bools) -> bool:
        implied = reachable(edges | self.required_paths)
        return not (implied.diagonal().any() or (implied & self.forbidden_paths).any())


def resolve(knowledge: Knowledge, names: Sequence[str]) -> Constraints:
    """Turn names into matrices, and refuse knowledge that no graph can obey."""

    def index(name: str) -> int:
        if name not in names:
            raise InputError(f"prior knowledge names {unanalysed(name, names)}")
        return names.index(name)

    def matrix(pairs: Iterable[Pair]) -> Bools:
        marks = np.zeros((len(names), len(names)), dtype=bool)
        for cause, effect in pairs:
            marks[index(effect), index(cause)] = True
        return marks

    def refuse(marks: Bools, why: str) -> None:
        for effect, cause in np.argwhere(marks)[:1]:
            pair = f"{names[cause]} → {names[effect]}"
            raise InputError(f"prior knowledge contradicts itself: {pair} {why}")

    tiers = [{names[index(name)] for name in tier} for tier in knowledge.tiers]
    backwards = [
        (later, earlier)
        for t, tier in enumerate(tiers)
        for earlier in set().union(*tiers[:t])
        for later in tier
    ]
    for name in sorted(later for later, earlier in backwards if later == earlier)[:1]:
        raise InputError(f"prior knowledge contradicts itself: {name} is in two tiers")
    for group in knowledge.unlinked:
        if len(set(group)) < 2:
            raise InputError(f"unlinked takes groups of two or more columns, not {list(group)}")
    apart = [(a, b) for group in knowledge.unlinked for a in group for b in group if a != b]
    roots = [*knowledge.roots, *knowledge.randomized]
    backwards += [(other, root) for root in roots for other in names if other != root]
    backwards += [(sink, other) for sink in knowledge.sinks for other in names if other != sink]
    for name, other in (*knowledge.instruments, *knowledge.confounded):
        if name == other:
            raise InputError(f"--instrument and --confounded take two columns, not {name!r} twice")
    instruments, banned = (
        matrix(knowledge.instruments),
        matrix([*knowledge.forbidden_paths, *backwards]),
    )
    distinct = ~np.eye(len(names), dtype=bool)
    # An instrument shares no latent with its treatment, nor with anything that may follow from it.
    unconfounded = np.zeros_like(banned)
    for treatment, instrument in np.argwhere(instruments):
        unconfounded[instrument] |= ~banned[:, treatment] & ~instruments[treatment]
    unconfounded[[*map(index, knowledge.randomized)]] = True
    confounded = matrix(knowledge.confounded)
    found = Constraints(
        matrix(knowledge.required_edges) | instruments,
        matrix([*knowledge.forbidden_edges, *apart])
        | instruments.any(axis=0) & ~instruments & distinct,
        matrix(knowledge.required_paths),
        banned,
        confounded | confounded.T,
        (unconfounded | unconfounded.T) & distinct,
        np.zeros_like(banned),
    )
    refuse(confounded & found.unconfounded, "is confounded, but one is randomized or an instrument")
    required = found.required_edges | found.required_paths
    implied = reachable(required)
    refuse(required & implied.T, "is required, and would close a cycle")
    refuse(found.required_edges & found.forbidden_edges, "is both required and forbidden")
    refuse(implied & found.forbidden_paths, "is required, but a tier, root, sink or ban forbids it")
    if found._skeleton(found.required_edges) is None:
        direct = found.forbidden_edges & found.required_paths
        refuse(direct, "is a required path, but every route is forbidden")
    return found
