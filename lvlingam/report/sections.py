"""What a result says, in the same words for the terminal, the report and Prefect's artifacts.

Each function turns the findings into sections: none where there is nothing to say.
"""

from dataclasses import replace

from lvlingam.report import contrasts, correlations, grades, lags
from lvlingam.report.blocks import Block, Bullets, Section, TextTable
from lvlingam.stages.findings.categories import CategoryEdge, merged
from lvlingam.stages.findings.change import LEAST_COMPARED, mechanism_name
from lvlingam.stages.findings.record import Edge, Findings, Flaw
from lvlingam.stages.model.categories import owners
from lvlingam.stages.names import arrow, counted, listed, number, shown, span

MOST_CHILDREN = 20  # that are named beside a latent; its loadings list them all
LEAST_MISSING, MOST_MISSING = 0.5, 10  # the probability and the number of links beside the graph


def headline(findings: Findings) -> str:
    findings = merged(findings)
    edges, latents = counted(len(findings.edges), "edge"), len(findings.latents)
    variables, rows = len(findings.variables), counted(findings.rows, "row")
    if lagged := len(findings.lagged_edges):
        edges += f", {counted(lagged, 'lagged edge')}"
    return (
        f"{edges} and {counted(latents, 'latent')} among {variables} variables, "
        f"from {rows} (method {findings.method})"
    )


def digest(findings: Findings, most: int = 8) -> str:
    """The headline, the verdict, and the first few edges and latents."""
    lines = [
        f"{arrow(edge.cause, edge.effect)}: "
        + (contrasts.label(edge) if isinstance(edge, CategoryEdge) else number(edge.coefficient))
        + f" ({edge.grade})" * bool(grades.rank(edge.grade))
        + " (given)" * edge.given
        + ("" if edge.identified else " (not identified)")
        for edge in grades.firm_first(merged(findings).edges)
    ]
    lines += [f"latent {line}" for line in _confounding(findings).values()]
    if len(lines) > most:
        lines[most - 1 :] = [f"and {len(lines) - most + 1} more"]
    return "\n  ".join([f"{headline(findings)}, fit {findings.fit.verdict}", *lines])


def verdict(findings: Findings) -> list[Section]:
    fit = findings.fit
    # The advice ends with that of the worst flaw, which the list repeats.
    blocks: list[Block] = [fit.advice.removesuffix(f" {fit.flaws[0].advice}" if fit.flaws else "")]
    blocks += [Bullets(_by_kind(fit.flaws))] * bool(fit.flaws)
    if fit.statistic is not None and fit.p_value is not None:
        chance = "p < 0.001" if fit.p_value < 0.001 else f"p = {fit.p_value:.3f}"
        size = f"{fit.statistic:,.0f}" if fit.statistic >= 1000 else number(fit.statistic)
        test = f"χ² = {size} on {counted(round(fit.dof), 'degree')}"
        blocks.append(f"Test of fit: {test} of freedom, {chance}.")
    if (worst := fit.misfit[:5]) and not fit.flaws:
        columns = {
            "fits worst": [listed(row["variables"]) for row in worst],
            "χ²": [number(row["statistic"]) for row in worst],
            "degrees of freedom": [f"{row['dof']:.0f}" for row in worst],
        }
        blocks.append(TextTable(columns, numeric=("χ²", "degrees of freedom")))
    return [Section(f"Fit: {fit.verdict}", blocks)]


def _by_kind(flaws: list[Flaw]) -> list[str]:
    """The advice on the worst of each kind, and where else it applies."""
    lines = []
    for kind in dict.fromkeys(flaw.kind for flaw in flaws):
        worst, *others = (flaw for flaw in flaws if flaw.kind == kind)
        places = "; ".join(" and ".join(map(shown, flaw.variables)) for flaw in others)
        lines.append(f"{kind.capitalize()}: {worst.advice}" + f" Likewise {places}." * bool(places))
    return lines


def warnings(findings: Findings) -> list[Section]:
    return [Section("Warnings", [Bullets(findings.warnings)])] if findings.warnings else []


def preparation(findings: Findings) -> list[Section]:
    sentences = [repair.sentence for repair in findings.preparation]
    return [Section("Preparation", [Bullets(sentences)])] if sentences else []


def summary_graph(findings: Findings) -> list[Section]:
    """For a series: what acts on what, at whatever lag."""
    if not findings.lagged_edges:
        return []
    summed = lags.summary(merged(findings))
    columns = {
        "cause → effect": [arrow(edge.cause, edge.effect) for edge in summed],
        "grade": [edge.grade or "" for edge in summed],
        "probability": ["" if edge.support is None else f"{edge.support:.2f}" for edge in summed],
        "lags": [lags.written(edge.lags) for edge in summed],
        "": ["given at lag 0" * edge.given for edge in summed],
    }
    note = (
        "Each line says that the cause acts directly on the effect, in the same row (lag 0) or "
        "that many rows later. Two variables may act on each other."
    )
    blocks: list[Block] = [note, TextTable(columns, numeric=("probability",))]
    if not summed:
        blocks = ["No variable was found to act on another, at any lag."]
    sure = (edge for edge in findings.lagged_edges if edge.grade != "tentative")
    if own := [*dict.fromkeys(edge.cause for edge in sure if edge.cause == edge.effect)]:
        more = len(own) - MOST_CHILDREN
        names = listed(own[:MOST_CHILDREN]) + f" and {more} more" * (more > 0)
        blocks.append(f"These depend on their own past: {names}.")
    tally = grades.tally(summed)
    return [Section("Summary graph" + f": {tally}" * bool(tally), blocks)]


def missing_links(findings: Findings) -> list[Section]:
    """The likely edges that the graph lacks, and the likely links that it has in no direction."""
    findings = merged(findings)
    present = {(edge.cause, edge.effect) for edge in [*findings.edges, *findings.lagged_edges]}
    covered, missing = set(present), []
    for link in sorted(findings.links, key=lambda link: -link.probability):
        chance = link.probability if (link.effect, link.cause) in covered else link.linked
        if chance >= LEAST_MISSING and (link.cause, link.effect) not in present:
            covered.add((link.cause, link.effect))
            missing.append(link)
    if not (some := missing[:MOST_MISSING]):
        return []
    columns = {
        "cause → effect": [arrow(link.cause, link.effect) for link in some],
        "probability": [f"{link.probability:.2f}" for link in some],
        "in either direction": [f"{link.linked:.2f}" for link in some],
        "": ["the graph has the reverse" * ((e.effect, e.cause) in present) for e in some],
    }
    blocks: list[Block] = [TextTable(columns, numeric=("probability", "in either direction"))]
    if more := len(missing) - len(some):
        blocks.append(f"And {more:,} more, under links in result.json.")
    return [Section("Likely links that the graph lacks", blocks)]


def lagged_edges(findings: Findings) -> list[Section]:
    if not findings.lagged_edges:
        return []
    effects: list[Edge] = [replace(e, cause=lags.earlier(e)) for e in findings.lagged_edges]
    note = "The direct effects of earlier rows: x[t-1] is x one row earlier."
    return [Section("Lagged edges", [note, _effects(effects, "coefficient")])]


def edges(findings: Findings) -> list[Section]:
    title = "Edges within a row" if findings.lagged_edges else "Edges"
    if not findings.edges:
        return [Section(title, ["No direct effect of one variable on another was found."])]
    whole = merged(findings).edges
    blocks: list[Block] = [_effects(whole, "coefficient"), *grades.notes(findings)]
    if any(edge.alternatives for edge in findings.edges):
        blocks.append(
            "Not identified: an equally sparse model fits just as well with another value, "
            "and more rows will not tell which is right."
        )
    elif any(edge.interval and not edge.identified for edge in findings.edges):
        blocks.append("Not identified: the value depends on a direction that the data leaves open.")
    if any(edge.interval is None for edge in findings.edges):
        blocks.append("Unbounded: these rows put no limit on the value.")
    tally = grades.tally(whole)
    return [Section(title + f": {tally}" * bool(tally), blocks)]


def latents(findings: Findings) -> list[Section]:
    lines: list[str] = []
    summaries = {summary.latent: summary for summary in findings.latent_summaries}
    for name, line in _confounding(findings).items():
        if summary := summaries.get(name):
            clues = "".join(f"; it {clue.sentence}" for clue in summary.follows)
            line += f". A row reveals {summary.determined:.0%} of it{clues}."
        lines.append(line)
    blocks: list[Block] = [Bullets(lines) if lines else _no_latents(findings)]
    if pairs := correlations.pairs(findings):
        columns = {
            "correlated latents": [listed([pair.first, pair.second]) for pair in pairs],
            "correlation": [f"{pair.value:.2f}" for pair in pairs],
        }
        blocks.append(TextTable(columns, numeric=("correlation",)))
    return [Section("Latent confounders", blocks)]


def _no_latents(findings: Findings) -> str:
    if findings.settings.get("max_latents") == 0:
        return "None was looked for, as --max-latents is 0. Any edge may be confounded."
    return (
        "None was found, which does not show that there is none. A hidden common cause that is "
        "weak or nearly Gaussian can pass for an edge, or bias its coefficient."
    )


def _confounding(findings: Findings) -> dict[str, str]:
    """A line for each latent, the firm ones first."""

    def some(edges: list[Edge]) -> str:
        more = len(edges) - MOST_CHILDREN
        return listed(e.effect for e in edges[:MOST_CHILDREN]) + f" and {more} more" * (more > 0)

    families = {h: [e for e in findings.latent_edges if e.cause == h] for h in findings.latents}
    lines = {}
    for name in sorted(families, key=lambda h: grades.rank(grades.of_latent(families[h]))):
        grade, unsure = grades.of_latent(edges := families[name]), ""
        if grade == "firm" and (others := [edge for edge in edges if edge.grade != grade]):
            edges, unsure = (
                [e for e in edges if e.grade == grade],
                f"; tentatively also {some(others)}",
            )
        lines[name] = f"{shown(name)} → {some(edges)}" + f" ({grade}{unsure})" * bool(grade)
    return lines


def _children(findings: Findings, latent: str) -> list[str]:
    return [edge.effect for edge in findings.latent_edges if edge.cause == latent]


def loadings(findings: Findings) -> list[Section]:
    if not findings.latent_edges:
        return []
    note = "A latent has no units of its own, so its first child's loading is set to 1."
    return [Section("Loadings of the latents", [note, _effects(findings.latent_edges, "loading")])]


def total_effects(findings: Findings) -> list[Section]:
    if not findings.total_effects:
        return []
    note = "The change in the effect when the cause is raised by one unit, along all paths."
    return [Section("Total effects", [note, _effects(findings.total_effects, "total effect")])]


def _effects(effects: list[Edge], heading: str) -> TextTable:
    def doubt(effect: Edge) -> str:
        if isinstance(effect, CategoryEdge):
            return f"against {shown(effect.base)}"
        others = " or ".join(dict.fromkeys(map(number, effect.alternatives)))
        return "" if effect.identified else "not identified" + (others and f"; could be {others}")

    def lines(effect: Edge) -> list[tuple[str, Edge]]:
        """A category has one grade, and below it a coefficient for each contrast."""
        found = [(arrow(effect.cause, effect.effect), effect)]
        if isinstance(effect, CategoryEdge):
            own = (
                replace(e, grade=None, support=None, given=False) for e in effect.contrasts.values()
            )
            found += [(f"· {shown(e.cause)}", e) for e in own]
        return found

    def value(effect: Edge, written: str) -> str:
        return "" if isinstance(effect, CategoryEdge) else written

    titled = [line for effect in grades.firm_first(effects) for line in lines(effect)]
    effects = [effect for _, effect in titled]
    columns = {
        "cause → effect": [title for title, _ in titled],
        "grade": [effect.grade or "" for effect in effects],
        "support": [
            "" if effect.support is None else f"{effect.support:.2f}" for effect in effects
        ],
        heading: [value(effect, number(effect.coefficient)) for effect in effects],
        "95% interval": [value(effect, span(effect.interval)) for effect in effects],
    }
    if any(logs := [effect.transformed for effect in effects]):
        columns["in logarithms"] = ["" if x is None else number(x) for x in logs]
    columns[""] = ["; ".join(filter(None, [grades.given(e), doubt(e)])) for e in effects]
    return TextTable(columns, numeric=("support", heading, "in logarithms"))


def runners_up(findings: Findings) -> list[Section]:
    if not (others := findings.runners_up):
        return []
    columns = {
        "score": [f"{other.score:.1f}" for other in others],
        "worse by": [f"{other.gap:.1f}" for other in others],
        "difference from the result": [other.difference for other in others],
    }
    return [Section("Runners-up", [TextTable(columns, numeric=("score", "worse by"))])]


def bootstrap(findings: Findings) -> list[Section]:
    if not (counts := findings.bootstrap):
        return []
    present = {arrow(e.cause, e.effect) for e in [*findings.edges, *merged(findings).edges]}
    whole = {name: each.name for name, each in owners(findings.categories).items()}
    shares = {arrow(whole.get(e.cause, e.cause), e.effect): e.frequency for e in counts.edges}
    groups = [set(_children(findings, latent)) for latent in findings.latents]
    for row in counts.confounded:
        shares[name := f"latent → {listed(row.pair)}"] = row.frequency
        if any(group >= set(row.pair) for group in groups):
            present.add(name)
    # Wide tables have a long tail of edges that turned up once or twice.
    common = [name for name, share in shares.items() if share >= 0.1 or name in present]
    columns = {
        "edge or confounded pair": common,
        "found in": [f"{shares[name]:.0%}" for name in common],
        "": ["" if name in present else "not in the result" for name in common],
    }
    blocks: list[Block] = [TextTable(columns, numeric=("found in",))] if common else []
    if rare := len(shares) - len(common):
        blocks.append(f"{rare} more turned up in under 10% of the resamples.")
    # A total effect along one edge would only repeat that edge.
    totals = [e for e in counts.total_effects if arrow(e.cause, e.effect) not in present]
    columns = {
        "indirect total effect": [arrow(e.cause, e.effect) for e in totals],
        "found in": [f"{e.frequency:.0%}" for e in totals],
        "median": [number(e.median) for e in totals],
        "central 95%": [span(e.interval) for e in totals],
    }
    blocks += [TextTable(columns, numeric=("found in", "median"))] * bool(totals)
    title = f"Bootstrap, {counted(counts.resamples, 'resample')}"
    return [Section(title, blocks or ["No resample has an edge or a latent."])]


def change(findings: Findings) -> list[Section]:
    if not (changed := findings.change):
        return []
    blocks: list[Block] = [changed.summary]
    new = f"the {changed.new_rows:,} new rows that were compared with the previous model"
    if changed.found_in:
        new = f"the rows that were new in result {changed.found_in}"
    if moved := changed.mechanisms:
        columns = {
            "mechanism": [mechanism_name(each) for each in moved],
            "before": ["" if each.start else number(each.before) for each in moved],
            "after": ["" if each.start else number(each.after) for each in moved],
        }
        blocks += [f"These differ in {new}:", TextTable(columns, numeric=("before", "after"))]
    elif changed.new_rows >= LEAST_COMPARED:
        blocks.append(f"No mechanism differs in {new}.")
    elif changed.new_rows:
        blocks.append(
            f"No outage or burst was found in {counted(changed.new_rows, 'new row')}. A lasting "
            f"change was not looked for, as that takes {LEAST_COMPARED}."
        )
    return [Section("Change since the previous result", blocks)]
