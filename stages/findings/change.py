"""How a result's graph differs from the previous one's."""

from collections import Counter
from dataclasses import replace
from typing import Any

from lvlingam.stages.findings.categories import merged, new_levels, on_new_levels
from lvlingam.stages.findings.record import Change, Edge, Findings, Mechanism, MovedEffect
from lvlingam.stages.names import arrow, counted, listed, number, shown

LEAST_COMPARED = 30  # rows, for a test of a lasting change
MOST_PHRASES = 30
MOST_MECHANISMS = 5  # in a summary
LAST_CHANGE = " No rows are new. The last change was found in result "


def describe_change(previous_id: str, previous: Findings, current: Findings) -> Change:
    """Latents have no lasting names, so their children stand in."""
    levels = new_levels(previous.categories, current.categories)
    previous, current = merged(previous), merged(current)
    lists: dict[str, Any] = {"new_levels": levels}
    phrases = []
    for what, items, words in (
        ("variables", _variables, shown),
        ("edges", _edges, lambda edge: arrow(*edge)),
        ("latents", _latents, lambda children: f"a latent on {listed(children)}"),
    ):
        old, new = Counter(items(previous)), Counter(items(current))
        for verb, difference in (("added", new - old), ("removed", old - new)):
            changed = list(difference.elements())
            lists[f"{verb}_{what}"] = [x if isinstance(x, str) else list(x) for x in changed]
            phrases += [f"{verb} {words(item)}" for item in changed]
    if phrases:
        if len(phrases) > MOST_PHRASES:
            phrases[MOST_PHRASES:] = [f"and {len(phrases) - MOST_PHRASES:,} more"]
        summary = f"Since result {previous_id}: {'; '.join(phrases)}."
    else:
        summary = f"The graph is the same as in result {previous_id}."
    if previous.fit.verdict != current.fit.verdict:
        summary += f" The fit was {previous.fit.verdict} and is now {current.fit.verdict}."
    if previous.rows != current.rows:
        summary += f" Rows went from {previous.rows:,} to {current.rows:,}."
    summary = " ".join([*on_new_levels(levels), summary])
    firm = _lost_firm(previous, current) or _lost_firm(current, previous)
    return Change(previous=previous_id, summary=summary, firm=firm, **lists)


def with_mechanisms(change: Change, new_rows: int, mechanisms: list[Mechanism]) -> Change:
    """The summary then leads with the first of them."""
    phrases = [
        mechanism_name(each)
        if each.start
        else f"{mechanism_name(each)} went from {number(each.before)} to {number(each.after)}"
        for each in mechanisms[:MOST_MECHANISMS]
    ]
    if more := len(mechanisms) - len(phrases):
        phrases.append(f"and {more:,} more")
    lead = f"In {counted(new_rows, 'new row')}: {'; '.join(phrases)}. " * bool(phrases)
    return replace(change, summary=lead + change.summary, new_rows=new_rows, mechanisms=mechanisms)


def with_moved_effects(
    change: Change, previous: Findings, current: Findings, *, comparable: bool
) -> Change:
    """Add the questions that both results answer. Only `comparable` ones can be `apart`."""
    earlier, moved, lead = {(a.cause, a.effect): a for a in previous.effects}, [], ""
    for now in current.effects:
        if not (then := earlier.get((now.cause, now.effect))):
            continue
        apart = False
        if comparable and then.basis == now.basis and then.interval and now.interval:
            apart = then.interval[1] < now.interval[0] or now.interval[1] < then.interval[0]
        values = {"before": then.estimate, "after": now.estimate}
        moved.append(MovedEffect(cause=now.cause, effect=now.effect, apart=apart, **values))
        before, after = map(number, values.values())
        if before != after:
            lead += f"The effect {arrow(now.cause, now.effect)} went from {before} to {after}"
            lead += ", and the two intervals do not meet" * apart
            lead += f", and its basis from {then.basis} to {now.basis}" * (then.basis != now.basis)
            lead += ". "
    return replace(change, effects=moved, summary=lead + change.summary)


def carried_over(change: Change, earlier: Change | None) -> Change:
    """For a run without new rows: the last alarming change still shows, but alarms no more."""
    if not earlier or not (earlier.alarming or earlier.found_in):
        return change
    last = earlier.summary.partition(LAST_CHANGE)[2] or f"{change.previous}. {earlier.summary}"
    return replace(
        change,
        summary=change.summary + LAST_CHANGE + last,
        mechanisms=earlier.mechanisms,
        found_in=earlier.found_in or change.previous,
    )


def mechanism_name(changed: Mechanism) -> str:
    variable = shown(changed.variable)
    if changed.start:
        what = "outage of" if changed.kind == "outage" else "burst of odd rows arising at"
        group = f" in {shown(changed.group)}" if changed.group else ""
        rows = counted(int(changed.after), "row")
        return f"{what} {variable}{group}, from {changed.start} to {changed.end} ({rows})"
    if changed.cause is None:
        return f"{'noise scale' if changed.kind == 'scale' else changed.kind} of {variable}"
    cause = changed.cause + f"[t-{changed.lag}]" * bool(changed.lag)
    if changed.kind == "dependence":
        return f"correlation of the noises of {shown(cause)} and {variable}"
    return f"coefficient of {arrow(cause, changed.variable)}"


def _lost_firm(one: Findings, other: Findings) -> bool:
    """Whether something firm in one is absent from the other. A grade alone may flicker."""
    edges = {(e.cause, e.effect, getattr(e, "lag", 0)) for e in [*other.edges, *other.lagged_edges]}
    for edge in [*one.edges, *one.lagged_edges]:
        if _is_firm(edge) and (edge.cause, edge.effect, getattr(edge, "lag", 0)) not in edges:
            return True
    families = [set(children) for children in _latents(other)]
    return any(
        len(children := {e.effect for e in one.latent_edges if e.cause == name and _is_firm(e)}) > 1
        and not any(children <= family for family in families)
        for name in one.latents
    )


def _is_firm(edge: Edge) -> bool:
    return edge.grade in ("firm", None)


def _variables(findings: Findings) -> list[Any]:
    return findings.variables


def _edges(findings: Findings) -> list[Any]:
    return [(edge.cause, edge.effect) for edge in findings.edges]


def _latents(findings: Findings) -> list[Any]:
    return [
        tuple(sorted(edge.effect for edge in findings.latent_edges if edge.cause == latent))
        for latent in findings.latents
    ]
