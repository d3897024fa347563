"""The `levels` stage: the rows of each label of a table's categories, counted a part at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from lvlingam.flows.passes.parts import in_order, read
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.storage.inputs.categories import counted_labels
from lvlingam.storage.inputs.table import Part

MOST_LABELS = 1000  # of a column, which bounds what one of names or free text takes

Codes = Mapping[str, Mapping[str, str]]  # by column, the label of each stored number


@dataclass(frozen=True)
class Tally:
    """By column: the rows of each of its commonest labels, and those of all the others."""

    counts: dict[str, dict[str, int]]
    beyond: dict[str, int]

    @classmethod
    def of(cls, counts: Mapping[str, Counter[str]], beyond: Mapping[str, int]) -> "Tally":
        kept = {name: dict(each.most_common(MOST_LABELS)) for name, each in counts.items()}
        lost = {name: each.total() - sum(kept[name].values()) for name, each in counts.items()}
        return cls(kept, {name: count + beyond.get(name, 0) for name, count in lost.items()})

    def __add__(self, other: "Tally") -> "Tally":
        counts = {x: Counter(self.counts[x]) + Counter(other.counts[x]) for x in self.counts}
        return Tally.of(counts, Counter(self.beyond) + Counter(other.beyond))


def tally(parts: Sequence[Part], codes: Codes, run: Runner) -> Tally:
    """All the rows count, as a sample would miss levels of a table that is sorted by them."""
    total = [Tally.of({name: Counter() for name in codes}, {})]

    def key(i: int) -> str:
        return key_of(_part_tally, parts[i], codes) if run.keeps else ""

    def add(_: int, found: Tally) -> None:
        total[0] += found

    in_order(
        run,
        "levels",
        [partial(_part_tally, part, codes) for part in parts],
        add,
        load=lambda i: run.load_piece(key(i), Tally),
        computed=lambda i, found: run.save_piece(key(i), found),
    )
    return total[0]


def _part_tally(part: Part, codes: Codes) -> Tally:
    columns = zip(codes, read(part, [], list(codes))[1], strict=True)
    return Tally.of({name: counted_labels(column, codes[name]) for name, column in columns}, {})
