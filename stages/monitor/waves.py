"""What changed in the new waves of a panel."""

from dataclasses import replace

import numpy as np

from lvlingam.stages.findings.record import Mechanism
from lvlingam.stages.model.model import Model
from lvlingam.stages.monitor.associations import associations
from lvlingam.stages.monitor.mechanisms import changed_mechanisms
from lvlingam.stages.monitor.references import Observed
from lvlingam.stages.prepare.panels import is_short
from lvlingam.stages.prepare.rows import Rows, since
from lvlingam.stages.records import Bools, Ints


def are_waves(group: Ints, new: Bools) -> bool:
    """Whether the `new` rows mostly add a few to groups that have others."""
    others = np.bincount(group[~new], minlength=group.max(initial=0) + 1)
    return is_short(group[new]) and bool((others[group[new]] > 0).mean() > 0.5)


def changed_waves(model: Model, rows: Rows, new: Bools) -> list[Mechanism]:
    """`changed_mechanisms` for the `new` ones among sorted rows, against the others.

    A few rows cannot show their group's level, and lack the rows before them. So both sets are
    taken apart together, and then bear the same traces of their groups' means.
    """
    deep = since(~rows.follows(model.ordering.step)) >= 2 * model.lags  # its causes' noise is known
    old = Observed(model, rows, ~new & deep)
    baseline = replace(
        model.baseline,
        references=[old.reference(j) for j in range(model.width)],
        associations=associations(old),
    )
    return changed_mechanisms(replace(model, baseline=baseline), rows, new & deep)
