"""What the findings say of categories, and the graph in which each is one variable."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from lvlingam.stages.findings.record import Edge, Findings, Repair
from lvlingam.stages.model.categories import Category, owners
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.support import grade
from lvlingam.stages.names import arrow
from lvlingam.stages.prepare.categories import look_alikes
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.screening import LISTED, quoted


@dataclass(frozen=True, kw_only=True)
class CategoryEdge(Edge):
    """The edges from a category's contrasts to one variable. Its own `coefficient` is 0."""

    base: str
    contrasts: dict[str, Edge]  # by level


def merged_edges(edges: Iterable[Edge], categories: Iterable[Category]) -> list[Edge]:
    """With one `CategoryEdge` in the place of each category's first edge to a variable."""
    owner, found = owners(categories), dict[object, Edge]()
    for k, edge in enumerate(edges):
        if not (category := owner.get(edge.cause)):
            found[k] = edge
            continue
        first = CategoryEdge(
            cause=category.name,
            effect=edge.effect,
            coefficient=0.0,
            interval=None,
            identified=edge.identified,
            alternatives=[],
            grade=edge.grade,
            support=edge.support,
            given=edge.given,
            base=category.levels[0],
            contrasts={},
        )
        whole = found.setdefault((category.name, edge.effect), first)
        assert isinstance(whole, CategoryEdge)
        whole.contrasts[category.levels[1 + category.variables.index(edge.cause)]] = edge
    return list(found.values())


def merged(findings: Findings, *, one_hot: bool = True) -> Findings:
    """The variables, edges and links with each category as one. Matrices keep the contrasts.

    Without `one_hot`, the contrasts that are the table's own columns stay apart.
    """
    categories = [each for each in findings.categories if one_hot or not each.one_hot]
    if not (names := {name: each.name for name, each in owners(categories).items()}):
        return findings
    lagged = (
        replace(edge, cause=names[edge.cause], coefficient=0.0) if edge.cause in names else edge
        for edge in findings.lagged_edges
    )
    links = (replace(link, cause=names.get(link.cause, link.cause)) for link in findings.links)
    return replace(
        findings,
        variables=list(dict.fromkeys(names.get(name, name) for name in findings.variables)),
        edges=merged_edges(findings.edges, categories),
        lagged_edges=list({(e.cause, e.effect, e.lag): e for e in lagged}.values()),
        links=list({(link.cause, link.effect): link for link in links}.values()),
    )


def with_open_directions(findings: Findings, known: Constraints) -> Findings:
    """An edge from a category to another, which has no other kind of cause, is undirected.

    Either direction gives the same table of counts, and only the first's many levels chose one.
    `known` is the user's knowledge, which may settle it.
    """
    owner, at = owners(findings.categories), findings.variables.index
    if not (owner and findings.model):
        return findings
    binary = [each.child for each in findings.model.equations if each.response.kind == "bernoulli"]
    discrete = {c.name for c in findings.categories} | {findings.variables[j] for j in binary}
    caused = {e.effect for e in [*findings.edges, *findings.latent_edges] if e.cause not in owner}
    barred = known.barred
    pairs = {
        (edge.cause, edge.effect)
        for edge in findings.edges
        if edge.cause in owner and edge.effect in discrete - caused
        if not barred[at(edge.cause), at(edge.effect)]
    }
    if not pairs:
        return findings
    edges = [
        replace(e, support=round(e.support / 2, 3), grade=grade(e.support / 2, e.support))
        if (e.cause, e.effect) in pairs and e.support
        else e
        for e in findings.edges
    ]
    links = [
        replace(e, probability=round(e.probability / 2, 3)) if (e.cause, e.effect) in pairs else e
        for e in findings.links
    ]
    named = sorted({arrow(owner[cause].name, effect) for cause, effect in pairs})
    warning = (
        "Between two categories the data shows only an association, and the arrow starts at the "
        f"one that cannot be an effect: {', '.join(named)}. If that is the cause, say so by --root."
    )
    links.sort(key=lambda link: -link.probability)
    return replace(findings, edges=edges, links=links, warnings=[*findings.warnings, warning])


def describe(category: Category) -> Repair:
    """How it is coded, as a step of the preparation."""
    name, (base, *others) = category.name, category.levels
    if category.ordered:
        sentence = f"Read {name!r} as a rating from 0 to {len(others)}: {quoted(category.levels)}."
    elif category.contrasts:
        sentence = (
            f"{name!r} is a category of {len(category.levels)} levels, so it can be a cause but "
            f"not an effect. Its coefficients compare each level with the base level, {base!r}."
        )
    else:
        sentence = f"{name!r} is 1 for {others[0]!r}, and 0 for the base level, {base!r}."
    if category.one_hot:
        columns = [*filter(None, [category.base_column]), *category.variables]
        left_out = f" So {category.base_column!r} is no variable." * bool(category.base_column)
        sentence = (
            f"No row has a 1 in two of {quoted(columns, LISTED)}, so they are one-hot columns. "
            f"{sentence}{left_out} To turn this off: --prepare none."
        )
    return Repair(step="categories", columns=category.variables, sentence=sentence)


def pooling(category: Category) -> list[str]:
    """A warning about the labels that have no level of their own."""
    if not category.pooled:
        return []
    level = category.levels[category.pooled_with]
    where = f"as the level {level!r}" if category.pooled_with else f"with its base level, {level!r}"
    return [
        f"Pooled the rare levels of {category.name!r} {where}: {quoted(category.pooled, LISTED)}."
    ]


def levelled_away(categories: Iterable[Category], repairs: Repairs) -> list[str]:
    """A warning about those that follow the seasons or steps, as a weekday or a phase does."""
    names = [each.name for each in categories if {*each.variables} & {*repairs.unfiltered}]
    return [
        f"The rows' order settles {quoted(names)}, so the seasons or steps that were removed may "
        "hold their effects. To keep those in, leave levels out of --prepare."
    ] * bool(names and (repairs.filter.periods or repairs.filter.drift))


def outgrown(category: Category, common: Sequence[str]) -> list[str]:
    return [
        f"{quoted(common, LISTED)} of {category.name!r} is common enough for a level of its own. "
        "It stays pooled, so that the earlier rows need not be read again, and that can pass for "
        "edges and latents. Run the analysis in a new folder to set it apart."
    ] * bool(common)


def on_labels(name: str, labels: Sequence[str], missing: Sequence[str]) -> list[str]:
    """Warnings about the labels that were taken as missing, and about any that look alike."""
    alike = look_alikes(labels)
    return [f"Took {quoted(missing)} in {name!r} as missing."] * bool(missing) + [
        f"These labels of {name!r} differ only in case or spaces, and were not joined: "
        f"{quoted(alike, LISTED)}."
    ] * bool(alike)


def new_levels(before: Iterable[Category], now: Iterable[Category]) -> dict[str, list[str]]:
    """By category, the labels that an earlier result had not seen."""
    seen = {each.name: {*each.levels, *each.pooled} for each in before}
    found = {}
    for each in (each for each in now if each.name in seen):
        own = [x for k, x in enumerate(each.levels) if not 0 < k == each.pooled_with]
        found[each.name] = [x for x in (*own, *each.pooled) if x not in seen[each.name]]
    return {name: labels for name, labels in found.items() if labels}


def on_new_levels(levels: dict[str, list[str]]) -> list[str]:
    return [
        f"{name!r} has {'new levels' if labels[1:] else 'a new level'}: {quoted(labels, LISTED)}."
        for name, labels in levels.items()
    ]
