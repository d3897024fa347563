"""A category's edge in words: it has a coefficient for each level but the base."""

from collections.abc import Mapping, Sequence

from lvlingam.stages.findings.categories import CategoryEdge
from lvlingam.stages.model.categories import Category
from lvlingam.stages.names import number, shown, span


def label(edge: CategoryEdge) -> str:
    """The range of the coefficients."""
    values = [each.coefficient for each in edge.contrasts.values()]
    return " to ".join(dict.fromkeys(number(x, 2) for x in (min(values), max(values))))


def details(edge: CategoryEdge) -> str:
    each = (
        f"{shown(x)} {number(e.coefficient)} {span(e.interval)}" for x, e in edge.contrasts.items()
    )
    return f"against {shown(edge.base)}, {'; '.join(each)}"


def settings(categories: Sequence[Category], values: Mapping[str, float]) -> dict[str, str]:
    """The values of an intervention as they are written, with each category's as its label."""
    written = {name: f"{x:.10g}" for name, x in values.items()}
    for each in (each for each in categories if each.variables[0] in values):
        own = [values[name] for name in each.variables]
        level = sum(k * x for k, x in enumerate(own, 1))
        if level == int(level):
            written = {name: x for name, x in written.items() if name not in each.variables}
            written[each.name] = shown(each.levels[int(level)])
    return written
