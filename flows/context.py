"""What the repairs add to the findings, once the graph of one row is known."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from lvlingam.flows.intake import Measured
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.findings.record import Edge, Findings
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.groups import differing_effects, group_advice
from lvlingam.stages.prepare.lagged import lagged_edges

E = TypeVar("E", bound=Edge)


def in_context(findings: Findings, data: Measured, run: Runner) -> Findings:
    """Add the lagged edges, the remarks on groups, and the coefficients between logarithms."""
    dataset, names = data.dataset, data.names
    graph, warnings = Graph(np.array(findings.B), np.array(findings.Lambda)), findings.warnings
    if dataset.preparation.slopes is not None:
        doubts = findings.edges, findings.fit.verdict == "poor"
        lagged = run("lagged-edges", lagged_edges, dataset.sample, graph, names, *doubts)
        findings = replace(findings, lagged_edges=lagged.edges)
    if dataset.repairs.group is not None:
        warnings = warnings + run("group-effects", differing_effects, dataset.sample, graph, names)
    elif group := dataset.preparation.likely_group:
        warnings = [*warnings, group_advice(group)]

    def with_logs(edges: list[E]) -> list[E]:
        on_log_scale = dataset.repairs.on_log_scale
        return [
            replace(e, transformed=on_log_scale(e.cause, e.effect, e.coefficient)) for e in edges
        ]

    return replace(
        findings,
        warnings=warnings,
        edges=with_logs(findings.edges),
        latent_edges=with_logs(findings.latent_edges),
        total_effects=with_logs(findings.total_effects),
        lagged_edges=with_logs(findings.lagged_edges),
    )
