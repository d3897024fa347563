"""What a result says, in the same words for the terminal, the report and Prefect's artifacts.

Each function turns the content of result.json into sections: none where there is nothing to say.
"""

from typing import Any

from lvlingam.report.blocks import Block, Bullets, Section, Table
from lvlingam.report.names import arrow, counted, listed, number, shown, span
from lvlingam.stages.options import items

Content = dict[str, Any]


def headline(content: Content) -> str:
    edges, latents = counted(len(content["edges"]), "edge"), len(content["latents"])
    variables, rows = len(content["variables"]), counted(content["rows"], "row")
    return (
        f"{edges} and {counted(latents, 'latent')} among {variables} variables, "
        f"from {rows} (method {content['settings']['method']})"
    )


def digest(content: Content, most: int = 8) -> str:
    """The headline, the verdict, and the first few edges and latents."""
    lines = [
        f"{arrow(edge['cause'], edge['effect'])}: {number(edge['coefficient'])}"
        + ("" if edge["identified"] else " (not identified)")
        for edge in content["edges"]
    ]
    lines += [f"latent {line}" for line in _confounding(content)]
    if len(lines) > most:
        lines[most - 1 :] = [f"and {len(lines) - most + 1} more"]
    return "\n  ".join([f"{headline(content)}, fit {content['fit']['verdict']}", *lines])


def verdict(content: Content) -> list[Section]:
    fit = content["fit"]
    blocks: list[Block] = [fit["advice"]]
    if fit["statistic"] is not None and fit["p_value"] is not None:
        chance = "p < 0.001" if fit["p_value"] < 0.001 else f"p = {fit['p_value']:.3f}"
        test = f"χ² = {number(fit['statistic'])} on {counted(round(fit['dof']), 'degree')}"
        blocks.append(f"Test of fit: {test} of freedom, {chance}.")
    if worst := fit["misfit"][:5]:
        columns = {
            "fits worst": [listed(row["variables"]) for row in worst],
            "χ²": [number(row["statistic"]) for row in worst],
            "degrees of freedom": [f"{row['dof']:.0f}" for row in worst],
        }
        blocks.append(Table(columns, numeric=("χ²", "degrees of freedom")))
    return [Section(f"Fit: {fit['verdict']}", blocks)]


def warnings(content: Content) -> list[Section]:
    return [Section("Warnings", [Bullets(content["warnings"])])] if content["warnings"] else []


def edges(content: Content) -> list[Section]:
    if not content["edges"]:
        return [Section("Edges", ["No variable has a direct effect on another."])]
    blocks: list[Block] = [_effects(content["edges"], "coefficient")]
    if any(edge["alternatives"] for edge in content["edges"]):
        blocks.append(
            "Not identified: an equally sparse model fits just as well with another value, "
            "and more rows will not tell which is right."
        )
    if any(edge["interval"] is None for edge in content["edges"]):
        blocks.append("Unbounded: these rows put no limit on the value.")
    return [Section("Edges", blocks)]


def latents(content: Content) -> list[Section]:
    lines = _confounding(content)
    return [Section("Latent confounders", [Bullets(lines) if lines else "None found."])]


def _confounding(content: Content) -> list[str]:
    return [f"{shown(name)} → {listed(_children(content, name))}" for name in content["latents"]]


def _children(content: Content, latent: str) -> list[str]:
    return [edge["effect"] for edge in content["latent_edges"] if edge["cause"] == latent]


def loadings(content: Content) -> list[Section]:
    if not content["latent_edges"]:
        return []
    note = "A latent has no units of its own, so its first child's loading is set to 1."
    return [
        Section("Loadings of the latents", [note, _effects(content["latent_edges"], "loading")])
    ]


def total_effects(content: Content) -> list[Section]:
    if not content["total_effects"]:
        return []
    note = "The change in the effect when the cause is raised by one unit, along all paths."
    return [Section("Total effects", [note, _effects(content["total_effects"], "total effect")])]


def _effects(effects: list[Content], heading: str) -> Table:
    def doubt(effect: Content) -> str:
        others = " or ".join(dict.fromkeys(map(number, effect["alternatives"])))
        return (
            "" if effect["identified"] else "not identified" + (others and f"; could be {others}")
        )

    columns = {
        "cause → effect": [arrow(effect["cause"], effect["effect"]) for effect in effects],
        heading: [number(effect["coefficient"]) for effect in effects],
        "95% interval": [span(effect["interval"]) for effect in effects],
        "": [doubt(effect) for effect in effects],
    }
    return Table(columns, numeric=(heading,))


def runners_up(content: Content) -> list[Section]:
    if not (others := content["runners_up"]):
        return []
    columns = {
        "score": [f"{other['score']:.1f}" for other in others],
        "worse by": [f"{other['gap']:.1f}" for other in others],
        "difference from the result": [other["difference"] for other in others],
    }
    return [Section("Runners-up", [Table(columns, numeric=("score", "worse by"))])]


def bootstrap(content: Content) -> list[Section]:
    if not (counts := content["bootstrap"]):
        return []
    present = {arrow(edge["cause"], edge["effect"]) for edge in content["edges"]}
    shares = {arrow(row["cause"], row["effect"]): row["frequency"] for row in counts["edges"]}
    groups = [set(_children(content, latent)) for latent in content["latents"]]
    for row in counts["confounded"]:
        shares[name := f"latent → {listed(row['pair'])}"] = row["frequency"]
        if any(group >= set(row["pair"]) for group in groups):
            present.add(name)
    # Wide tables have a long tail of edges that turned up once or twice.
    common = [name for name, share in shares.items() if share >= 0.1 or name in present]
    columns = {
        "edge or confounded pair": common,
        "found in": [f"{shares[name]:.0%}" for name in common],
        "": ["" if name in present else "not in the result" for name in common],
    }
    blocks: list[Block] = [Table(columns, numeric=("found in",))] if common else []
    if rare := len(shares) - len(common):
        blocks.append(f"{rare} more turned up in under 10% of the resamples.")
    title = f"Bootstrap, {counted(counts['resamples'], 'resample')}"
    return [Section(title, blocks or ["No resample has an edge or a latent."])]


def change(content: Content) -> list[Section]:
    if not (changed := content.get("change")):
        return []
    return [Section("Change since the previous result", [changed["summary"]])]


def iterations(content: Content) -> list[Section]:
    """The evidence on which each source was chosen and removed."""
    found = []
    for i, step in enumerate(content["iterations"], 1):
        children = listed(step["children"]) or "none"
        blocks: list[Block] = [f"Children: {children}. Latent parents: {step['latent_parents']}."]
        if effects := {name: value for name, value in step["effects"].items() if value}:
            columns = {
                "removed from": [shown(name) for name in effects],
                "total effect": [number(value) for value in effects.values()],
            }
            blocks.append(Table(columns, numeric=("total effect",)))
        if pairs := step["pairs"]:
            columns = {
                "pairwise test": [_relation(pair) for pair in pairs],
                "confounders": [str(pair["confounders"]) for pair in pairs],
            }
            blocks.append(Table(columns, numeric=("confounders",)))
        found.append(Section(f"Iteration {i}: source {shown(step['source'])}", blocks))
    return found


def _relation(pair: Content) -> str:
    first, second = shown(pair["first"]), shown(pair["second"])
    if pair["relation"] == "ancestor":
        return f"{first} is an ancestor of {second}"
    return f"neither of {first} and {second} is an ancestor of the other"


def provenance(content: Content) -> list[Section]:
    """The data and the settings, enough to run the analysis again."""
    settings = dict(content["settings"])
    knowledge = settings.pop("knowledge")
    facts = {
        "input": str(content["input"]),
        "variables, causes first": listed(content["variables"][i] for i in content["causal_order"]),
        "rows used": f"{content['rows']:,}",
        "rows dropped": f"{content['dropped']['rows']:,}",
    }
    for name, count in content["dropped"]["by_column"].items():
        facts[f"missing in {shown(name)}"] = f"{count:,}"
    facts |= {name: str(value) for name, value in settings.items() if value is not None}
    for kind, groups in knowledge.items():
        directed = kind.endswith(("_edges", "_paths"))
        written = [arrow(*group) if directed else listed(items(group)) for group in groups]
        facts |= {kind: "; ".join(written)} if written else {}
    table = Table({"setting": list(facts), "value": list(facts.values())})
    return [Section("Data and settings", [table])]
