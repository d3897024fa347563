"""Cumulants from rows that are in memory."""

from dataclasses import dataclass

from lvlingam.stages.cumulants.powers import local_sums
from lvlingam.stages.cumulants.source import Triples, local_cumulants
from lvlingam.stages.records import Floats, dims


@dataclass(frozen=True)
class Sampled:
    """A `CumulantSource` on rows from the sample, which takes no pass over the table."""

    values: Floats = dims("variable", "row")  # centred, and over `scale`
    scale: Floats = dims("variable")

    @property
    def rows(self) -> int:
        return self.values.shape[1]

    @property
    def correlation(self) -> Floats:
        return self.values @ self.values.T / self.rows

    def pairs(self, forms: Floats, order: int) -> Floats:
        return local_cumulants(local_sums(None, forms @ self.values, order) / self.rows, 2, order)

    def triples(self, anchor: Floats, forms: Floats, order: int) -> Triples:
        sums = local_sums(anchor @ self.values, forms @ self.values, order)
        return Triples(local_cumulants(sums / self.rows, 3, order))
