"""Where the data contradicts what a user said of the design. The graph obeys the claims anyway."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from lvlingam.stages.effects.shape import Slope
from lvlingam.stages.findings.record import Edge
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.model import Model
from lvlingam.stages.model.responses import Bernoulli
from lvlingam.stages.names import listed, shown
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.query.residuals import residuals_of
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.settings import Knowledge, Pairs

FALSE_ALARM = 0.001  # for each claim
LEAST_CORRELATION = 0.03  # a smaller one may come from the model's own approximations
MOST_NAMED = 5
LEAST_SHIFT = 0.25  # in deviations of a variable's noise


@dataclass(frozen=True)
class Contradictions:
    """The stage's record."""

    warnings: list[str]


def contradictions(
    model: Model,
    rows: Rows,
    known: Constraints,
    knowledge: Knowledge,
    targets: Pairs,
    loadings: Sequence[Edge],
    dependent: Sequence[Sequence[str]],
) -> Contradictions:
    """`rows` are sorted and as measured. The noises of the `dependent` pairs fail a test of fit."""
    residuals = residuals_of(model, rows, own_levels=True)
    noise = np.where(residuals.usable, residuals.expected, np.nan)
    names, found = model.variables, list[str]()
    for name in (name for name in knowledge.randomized if name in names):
        j = names.index(name)
        # A variable that it may cause has been given an edge for any correlation.
        tested = known.unconfounded[j] & known.barred[:, j] & ~known.together[j]
        others = _correlated(noise, j, tested, names)
        # The effect of a 0/1 treatment often varies.
        if not isinstance(model.equations[j].response, Bernoulli):
            others += [x for pair in dependent if name in pair for x in pair if x != name]
        if others:
            found.append(
                f"The data contradicts --randomized {shown(name)}: it is not independent of the "
                f"noise of {listed(dict.fromkeys(others))}. Check how it was assigned, and whether "
                "rows were lost afterwards."
            )
    for z, t in (pair for pair in knowledge.instruments if set(pair) <= set(names)):
        j, claim = names.index(z), f"--instrument {shown(z)} {shown(t)}"
        later = known.unconfounded[j] & ~known.required_edges[:, j] & known.possible_paths[:, j]
        if others := _correlated(noise, j, later, names):
            found.append(
                f"The data contradicts {claim}, or else the graph: {shown(z)} is correlated with "
                f"the noise of {listed(others)}. Either it acts by another way than through "
                f"{shown(t)}, or the graph has missed a confounder, which --effect allows for."
            )
    found += _unsupported_latents(knowledge.confounded, loadings)
    found += _other_shifts(model, targets)
    return Contradictions(found)


def _correlated(noise: Floats, j: int, tested: Bools, names: Sequence[str]) -> list[str]:
    """Those of the tested variables whose noise is clearly correlated with variable j's."""
    found, critical = [], -ndtri(FALSE_ALARM / 2 / max(tested.sum(), 1))
    for i in np.flatnonzero(tested).tolist():
        pair = noise[[j, i]][:, ~np.isnan(noise[[j, i]]).any(axis=0)]
        if pair.shape[1] > 2 and (deviations := pair.std(axis=1, keepdims=True)).all():
            x, y = (pair - pair.mean(axis=1, keepdims=True)) / deviations
            slope = Slope.of(x, x, y)
            if abs(slope.value) > max(critical * slope.error, LEAST_CORRELATION):
                found.append(names[i])
    return found


def _unsupported_latents(confounded: Pairs, loadings: Sequence[Edge]) -> Iterator[str]:
    for pair in confounded:
        firm = ({e.cause for e in loadings if (e.effect, e.grade) == (x, "firm")} for x in pair)
        if not set.intersection(*firm):
            yield (
                f"The data does not support --confounded {' '.join(map(shown, pair))}: it shows no "
                "firm latent on the two. One that is weak, or Gaussian, may not show."
            )


def _other_shifts(model: Model, targets: Pairs) -> Iterator[str]:
    """An experiment must leave the intercepts of the equations that it did not change."""
    changed: dict[str | None, set[str]] = {}
    for group, name in targets:
        changed.setdefault(group, set()).add(name)
    usual = np.array([level.group not in changed for level in model.levels])
    if not usual.any():
        return
    counts = np.array([level.rows for level in model.levels])
    offsets = model.offsets / np.sqrt(model.noise_variances[: model.width, None])
    common = np.average(offsets[:, usual], axis=1, weights=counts[usual])
    spread = np.average((offsets[:, usual].T - common) ** 2, axis=0, weights=counts[usual])
    critical = -ndtri(FALSE_ALARM / 2 / model.width)
    found = []
    for k in np.flatnonzero(~usual).tolist():
        error = np.sqrt(spread + 1 / counts[k] + 1 / counts[usual].sum())
        moved = np.abs(offsets[:, k] - common) > critical * error + LEAST_SHIFT
        group, names = str(model.levels[k].group), np.compress(moved, model.variables).tolist()
        if others := [name for name in names if name not in changed[group]]:
            found.append(f"{listed(others)} in {shown(group)}")
    if found:
        yield (
            "The data contradicts --target, or else the graph, since other variables moved by more "
            f"than the graph explains: {'; '.join(found[:MOST_NAMED])}"
            + "; and more" * (len(found) > MOST_NAMED)
            + ". Name each variable that an experiment changed."
        )
