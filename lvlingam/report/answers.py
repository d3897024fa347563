"""What the commands that use a graph print."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from lvlingam.report import contrasts
from lvlingam.report.blocks import Block, Section, TextTable
from lvlingam.stages.findings.categories import merged_edges
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.model.categories import owners
from lvlingam.stages.names import arrow, counted, listed, number, shown, span
from lvlingam.stages.query.uncertainty import cancelled_edges

if TYPE_CHECKING:
    import pandas as pd

RANGES = "Not identified: the interval spans all the graphs that fit equally well."
FAR = 4.0  # deviations from a column's mean, past which few rows speak for the model
MOST_PATHS = 30
MOST_UNDETECTED = 30
NOTABLE = 3.0  # nats


def _intervals(table: pd.DataFrame) -> dict[str, list[str]]:
    ends = zip(table.low, table.high, strict=True)
    return {
        "95% interval": [span(pair if math.isfinite(pair[0]) else None) for pair in ends],
        "": ["" if sure else "not identified" for sure in table.identified],
    }


def intervention(
    findings: Findings, values: Mapping[str, float], steps: int, outcome: pd.DataFrame
) -> Section:
    written = contrasts.settings(findings.categories, values)
    title = "With " + " and ".join(f"{shown(name)} set to {x}" for name, x in written.items())
    title += f", and held for {counted(steps, 'more row')}" * bool(steps)
    outcome = outcome.iloc[findings.causal_order].drop(
        index=[*values, *owners(findings.categories)]
    )
    moved = outcome[(outcome.change != 0) | ~outcome.identified]
    columns = {
        "variable": [shown(name) for name in moved.index],
        "change": ["+" * (x > 0) + number(x) for x in moved.change],
        "mean": [number(x) for x in moved["mean"]],
    }
    blocks: list[Block] = []
    if len(moved):
        blocks.append(TextTable(columns | _intervals(moved), numeric=("change", "mean")))
    if len(still := outcome.drop(index=moved.index)):
        blocks += _undetected(findings, values, still)
    blocks += [RANGES] * (not moved.identified.all())
    causes = {*moved.index, *values}
    used = [e for e in findings.edges if e.cause in causes and e.effect in moved.index]
    used = merged_edges(used, findings.categories)
    if unsure := [arrow(e.cause, e.effect) for e in used if e.grade == "tentative"]:
        blocks.append(
            f"This rests on {counted(len(unsure), 'tentative edge')}, such as {unsure[0]}."
        )
    names = findings.variables
    for hidden in cancelled_edges(findings.model) if findings.model else ():
        cause, effect = names[hidden.variable], names[hidden.others[0]]
        if cause in values and effect in outcome.index and outcome.identified[effect]:
            blocks.append(
                f"A latent could be hiding an edge {arrow(cause, effect)} by cancelling it; "
                "--cancelling allows for that."
            )
    for column in findings.model.columns if findings.model else ():
        x, median = values.get(column.name), column.median
        z = x if x is None or median is None else median * (1 + math.log(x / median))
        if (
            z is not None
            and column.name in written
            and abs(z - column.centre) > FAR * column.deviation
        ):
            blocks.append(
                f"Few rows have such a {shown(column.name)}, so this is an extrapolation."
            )
    if findings.fit.verdict != "good":
        blocks.append(f"The fit is {findings.fit.verdict}, and the intervals assume the graph.")
    return Section(title, blocks)


def _undetected(
    findings: Findings, values: Mapping[str, float], still: pd.DataFrame
) -> list[Block]:
    """On the variables that the intervention does not move."""
    at, ranges = findings.variables.index, findings.undetected
    ruled_out = [
        name
        for name in still.index
        if ranges and all(ranges.interval(at(cause), at(name)) == (0, 0) for cause in values)
    ]
    blocks: list[Block] = []
    if len(rest := still.drop(index=ruled_out)):
        blocks.append(f"No effect on {counted(len(rest), 'other variable')} was detected.")
    if len(rest := rest[:MOST_UNDETECTED]) and ranges:
        changes = zip(rest.low - rest["mean"], rest.high - rest["mean"], strict=True)
        columns = {
            "not detected": [shown(name) for name in rest.index],
            "change that the data allows": [span(pair) for pair in changes],
        }
        blocks.append(TextTable(columns))
    if ruled_out:
        more = len(ruled_out) - MOST_UNDETECTED
        names = listed(ruled_out[:MOST_UNDETECTED]) + f" and {more:,} more" * (more > 0)
        blocks.append(f"Prior knowledge or the kind of column rules out an effect on {names}.")
    return blocks


def comparison(found: pd.DataFrame) -> list[Section]:
    def section(title: str, edges: pd.DataFrame) -> Section:
        columns = {
            "cause → effect": [*map(arrow, edges.cause, edges.effect)],
            "probability": [f"{p:.2f}" for p in edges.probability],
        }
        return Section(title, [TextTable(columns, ("probability",)) if len(edges) else "None."])

    return [
        section("Your edges", found[found.claimed]),
        section("Likely edges that your graph lacks", found[~found.claimed]),
    ]


def paths(cause: str, effect: str, lag: int, found: pd.DataFrame, total: str) -> Section:
    """`total` tells of the total effect in the same row, for when no path is found."""
    title = f"Paths from {shown(cause + f'[t-{lag}]' * bool(lag))} to {shown(effect)}"
    if not len(found):
        return Section(title, ["There is none in the graph." + f" {total}." * (not lag)])
    first = found[:MOST_PATHS]
    columns = {
        "path": [" → ".join(map(shown, path)) for path in first.path],
        "effect": [number(x) for x in first.effect],
    }
    summed = f"Total effect: {number(found.effect.sum())}."
    if len(found) > len(first):
        summed += f" Weaker paths give {number(found.effect[len(first) :].sum())} of it."
    table = TextTable(columns | _intervals(first), numeric=("effect",))
    return Section(title, [table, summed, *[RANGES] * (not first.identified.all())])


def oddest_rows(
    scores: pd.DataFrame, count: int, places: Mapping[str, Mapping[int, str]]
) -> Section:
    """`places` has the group and the time of the scores' rows, if the table has those."""

    def sources(row: pd.Series) -> str:
        top = row.nlargest(3)
        notable = top[(top >= max(NOTABLE, top.iloc[0] / 4)) | (top.index == top.index[0])]
        return ", ".join(f"{shown(str(name))} ({x:.1f})" for name, x in notable.items())

    columns = {
        "row": [f"{k + 1:,}" for k in scores.index],
        **{role: [shown(cells[k]) for k in scores.index] for role, cells in places.items()},
        "oddness": [f"{x:.1f}" for x in scores.sum(axis=1)],
        "arose at": [sources(row) for _, row in scores.iterrows()],
    }
    note = "Oddness is in nats: at 7 a value is about a thousand times rarer than a usual one."
    table = TextTable(columns, numeric=("row", "oddness"))
    return Section(f"The oddest of {counted(count, 'row')}", [table, note] if count else ["None."])
