"""What changed since a folder's previous result: in the graph, and in the new rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from lvlingam.flows.modelling import Moments, in_table_order, repaired
from lvlingam.flows.passes.dataset import Dataset
from lvlingam.stages.findings.change import (
    LEAST_COMPARED,
    carried_over,
    describe_change,
    with_mechanisms,
    with_moved_effects,
)
from lvlingam.stages.findings.record import Change, Findings, Mechanism
from lvlingam.stages.model.categories import owners
from lvlingam.stages.model.model import Model
from lvlingam.stages.monitor.episodes import Episode, episodes
from lvlingam.stages.monitor.extent import new_rows
from lvlingam.stages.monitor.mechanisms import changed_mechanisms
from lvlingam.stages.monitor.waves import are_waves, changed_waves
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.query.assembly import fitted_rows
from lvlingam.stages.records import Bools, Ints

BY_CHANCE = " The rows still fit the previous model, so the graph may have moved by chance."
BY_SETTINGS = " The settings differ, which may be why the graph moved."
BRIEF = 0.25  # of the new rows. Bursts that take more are a lasting change of some mechanism.


def change_since(id: str, previous: Findings, current: Findings, dataset: Dataset) -> Change:
    """Only the data may raise an alarm.

    More rows, or other settings, can tip a search either way. So a graph that moved counts only
    if the rows confirm it.
    """
    change, model = describe_change(id, previous, current), previous.model
    same_settings = _chosen(previous.settings) == _chosen(current.settings)
    if model and set(model.variables) <= set(dataset.names) and _same_groups(model, dataset):
        model = replace(model, ordering=replace(model.ordering, step=dataset.repairs.filter.step))
        new = _is_new(model, dataset)
        if new.any():
            # The previous model knows nothing of the rows of a level that it has no contrast for.
            added = [x for x in owners(current.categories) if x not in model.variables]
            known = new & ~(dataset.measured.columns[[*map(dataset.names.index, added)]] == 1).any(
                0
            )
            differing = _differing(model, dataset, known) if known.any() else []
            change = with_mechanisms(change, int(known.sum()), differing)
            confirmed = bool(change.mechanisms)
        else:  # though old rows may have been rewritten
            same = current.model and model.baseline.extent == current.model.baseline.extent
            confirmed = not same and same_settings and bool(_lasting(model, dataset, ~new))
        grown, reason = bool(new.any()), BY_CHANCE
    else:  # the rows cannot be compared, as when a column has gone
        rows = model.baseline.extent.rows if model else previous.rows + previous.dropped.rows
        grown, reason = rows != dataset.survey.rows, ""
        confirmed = grown and same_settings
    if change.firm and not confirmed:
        summary = change.summary + (reason if same_settings else BY_SETTINGS)
        change = replace(change, firm=False, summary=summary)
    comparable = same_settings and previous.variables == current.variables
    change = with_moved_effects(change, previous, current, comparable=comparable)
    fresh = grown or confirmed or change.alarming
    return change if fresh else carried_over(change, previous.change)


def _chosen(settings: dict[str, Any]) -> dict[str, Any]:
    """Those that bear on the graph. An empty list is like the absent key of an earlier release."""
    return {
        name: _chosen(value) if isinstance(value, dict) else value
        for name, value in settings.items()
        if name != "effects" and value != []
    }


def _same_groups(model: Model, dataset: Dataset) -> bool:
    return model.ordering.group == dataset.repairs.group


def _is_new(model: Model, dataset: Dataset) -> Bools:
    extent, time = model.baseline.extent, dataset.measured.time
    same_clock = model.ordering.time == dataset.repairs.time
    if extent.latest is not None and same_clock and time.max() > extent.latest:
        return time > extent.latest
    order, columns, position = in_table_order(dataset, model.variables)
    new = np.empty(len(time), dtype=bool)
    new[order] = new_rows(extent, columns, position, dataset.survey.rows)
    return new


def _differing(model: Model, dataset: Dataset, new: Bools) -> list[Mechanism]:
    """The episodes in the new rows, then the lasting changes in the rest of them."""
    # Repairs would blank the very cells that make an episode, so these rows have none.
    rows, at = _columns(model, dataset, dataset.measured), np.flatnonzero(new)
    some = np.union1d(fitted_rows(rows), at[fitted_rows(rows.take(at))])
    found = episodes(model, rows.take(some), new[some])
    if sum(each.rows for each in found if each.kind == "burst") > BRIEF * new[some].sum():
        outages = [each for each in found if each.kind == "outage"]
        if lasting := _lasting(model, dataset, _outside(outages, some, new)):
            return [*(_named(each, model, dataset, some) for each in outages), *lasting]
    lasting = _lasting(model, dataset, _outside(found, some, new))
    return [*(_named(each, model, dataset, some) for each in found), *lasting]


def _outside(found: list[Episode], some: Ints, chosen: Bools) -> Bools:
    """The chosen rows, less those of episodes among `some`. Scattered cells take no row away."""
    chosen = chosen.copy()
    for each in found:
        if each.rows == each.last - each.first + 1:
            chosen[some[each.first] : some[each.last] + 1] = False
    return chosen


def _lasting(model: Model, dataset: Dataset, chosen: Bools) -> list[Mechanism]:
    if chosen.sum() < LEAST_COMPARED:
        return []
    rows = _columns(model, dataset, repaired(dataset))
    if are_waves(rows.group, chosen):
        some = fitted_rows(rows)
        return changed_waves(model, rows.take(some), chosen[some])
    rows = rows.take(np.flatnonzero(chosen))
    return changed_mechanisms(model, rows.take(fitted_rows(rows)))


def _columns(model: Model, dataset: Dataset, rows: Rows) -> Rows:
    return rows.with_columns(rows.columns[[*map(dataset.names.index, model.variables)]])


def _named(episode: Episode, model: Model, dataset: Dataset, some: Ints) -> Mechanism:
    rows, moments = dataset.measured, Moments(dataset, some)
    return Mechanism(
        variable=[*model.variables, *model.latents][episode.source],
        kind=episode.kind,
        before=0.0,
        after=float(episode.rows),
        start=moments[episode.first],
        end=moments[episode.last],
        group=rows.labels[rows.group[some[episode.first]]] if model.ordering.group else None,
    )
