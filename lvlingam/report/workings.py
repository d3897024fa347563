"""The sections on how a result came about."""

from lvlingam.report.blocks import Block, Section, TextTable
from lvlingam.stages.findings.record import Findings, TestedPair
from lvlingam.stages.names import arrow, listed, number, shown
from lvlingam.stages.options import items


def iterations(findings: Findings) -> list[Section]:
    """The evidence on which each source was chosen and removed."""
    found = []
    for i, step in enumerate(findings.iterations, 1):
        children = listed(step.children) or "none"
        blocks: list[Block] = [f"Children: {children}. Latent parents: {step.latent_parents}."]
        if effects := {name: value for name, value in step.effects.items() if value}:
            columns = {
                "removed from": [shown(name) for name in effects],
                "total effect": [number(value) for value in effects.values()],
            }
            blocks.append(TextTable(columns, numeric=("total effect",)))
        if pairs := step.pairs:
            columns = {
                "pairwise test": [_relation(pair) for pair in pairs],
                "confounders": [str(pair.confounders) for pair in pairs],
            }
            blocks.append(TextTable(columns, numeric=("confounders",)))
        found.append(Section(f"Iteration {i}: source {shown(step.source)}", blocks))
    return found


def _relation(pair: TestedPair) -> str:
    first, second = shown(pair.first), shown(pair.second)
    if pair.relation == "ancestor":
        return f"{first} is an ancestor of {second}"
    return f"neither of {first} and {second} is an ancestor of the other"


def provenance(findings: Findings) -> list[Section]:
    """The data and the settings, enough to run the analysis again."""
    settings = dict(findings.settings)
    knowledge = settings.pop("knowledge")
    facts = {
        "input": str(findings.input),
        "variables, causes first": listed(findings.variables[i] for i in findings.causal_order),
        "rows used": f"{findings.rows:,}",
        "rows dropped": f"{findings.dropped.rows:,}",
    }
    for name, count in findings.dropped.by_column.items():
        facts[f"missing in {shown(name)}"] = f"{count:,}"
    facts |= {name: str(value) for name, value in settings.items() if value not in (None, [])}
    for kind, groups in knowledge.items():
        directed = kind.endswith(("_edges", "_paths"))
        written = [arrow(*group) if directed else listed(items(group)) for group in groups]
        facts |= {kind: "; ".join(written)} if written else {}
    table = TextTable({"setting": list(facts), "value": list(facts.values())})
    return [Section("Data and settings", [table])]
