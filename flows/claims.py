"""The `claims` stage: does the data contradict what was said of the design?"""

from dataclasses import replace

from lvlingam.flows.modelling import repaired
from lvlingam.flows.passes.dataset import Dataset
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.effects.claims import Contradictions, contradictions
from lvlingam.stages.findings.record import Edge, Findings
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.model import Model
from lvlingam.stages.query.assembly import fitted_rows
from lvlingam.stages.settings import Knowledge, Pairs


def with_claims_checked(
    findings: Findings, dataset: Dataset, known: Constraints, run: Runner
) -> Findings:
    """Add a warning for each claim about the design that the data contradicts."""
    claims = run.settings.knowledge
    if not (claims.randomized or claims.instruments or claims.confounded or run.settings.targets):
        return findings
    dependent = [flaw.variables for flaw in findings.fit.flaws if flaw.kind == "dependence"]
    inputs = (dataset, findings.model, known, findings.latent_edges, dependent)
    found = run("claims", check_claims, *inputs)
    return replace(findings, warnings=[*found.warnings, *findings.warnings])


def check_claims(
    dataset: Dataset,
    model: Model,
    known: Constraints,
    loadings: list[Edge],
    dependent: list[list[str]],
    *,
    knowledge: Knowledge,
    targets: Pairs,
) -> Contradictions:
    rows = repaired(dataset)
    rows = rows.take(fitted_rows(rows))
    return contradictions(model, rows, known, knowledge, targets, loadings, dependent)
