"""The order of the stages, written once. `flows.methods` lists what each method puts in.

survey → prepare → cumulants → the method's steps → assess → bootstrap → model → effects
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.flows.categories import with_categories
from lvlingam.flows.changes import change_since
from lvlingam.flows.claims import with_claims_checked
from lvlingam.flows.context import in_context
from lvlingam.flows.intake import Measured, measure
from lvlingam.flows.methods import METHODS
from lvlingam.flows.modelling import with_model
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.steps import Found, Given, weighed
from lvlingam.stages.assess import Assessment, assess
from lvlingam.stages.effects.undetected import undetected
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings import summary
from lvlingam.stages.findings.categories import new_levels, on_new_levels, with_open_directions
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.findings.repairs import counted
from lvlingam.stages.fit.design_effects import has_design, with_design_effects
from lvlingam.stages.model.categories import contrast_sets, owners
from lvlingam.stages.model.constraints import Constraints, resolve
from lvlingam.stages.model.contrasts import by_column, by_variable, with_contrasts
from lvlingam.stages.model.equation import latent_correlations
from lvlingam.stages.names import arrow, unanalysed
from lvlingam.stages.prepare.experiments import targets_of, with_experiments
from lvlingam.stages.prepare.responses import responses
from lvlingam.stages.search.kinds import counts
from lvlingam.stages.settings import Settings
from lvlingam.stages.topdown.paper.oracle import check_truth
from lvlingam.storage.inputs.table import Table


def check(table: Table, settings: Settings) -> None:
    """Refuse settings that do not suit the table, before any row is read."""
    settings = by_column(settings, table.columns, table.labels)
    known = resolve(settings.knowledge.without(table.indexes), table.columns)
    for cause, effect in settings.effects:
        _check_question(cause, effect, table.columns, known)
    for name in sorted({name for _, name in settings.targets} - set(table.columns)):
        raise InputError(f"--target names {unanalysed(name, table.columns)}")
    for name in sorted(set(settings.log) - set(table.columns)):
        raise InputError(f"--log names {unanalysed(name, table.columns)}")
    if (most := METHODS[settings.method].most_columns) and len(table.columns) > most:
        raise InputError(
            f"--method {settings.method} takes at most {most} columns, not {len(table.columns)}; "
            "use the default method, or choose some with --columns"
        )
    if settings.truth is not None:
        check_truth(settings.truth, len(table.columns))


def _check_question(cause: str, effect: str, columns: Sequence[str], known: Constraints) -> None:
    for name in (cause, effect):
        if name not in columns:
            raise InputError(f"--effect names {unanalysed(name, columns)}")
    if cause == effect:
        raise InputError(f"--effect takes two columns, not {cause!r} twice")
    if not known.possible_paths[columns.index(effect), columns.index(cause)]:
        raise InputError(
            f"--effect asks for {arrow(cause, effect)}, which prior knowledge rules out"
        )


def discover(table: Table, run: Runner, previous: tuple[str, Findings] | None = None) -> Findings:
    """Run every stage. `previous` is the number and the findings of a result to compare with."""
    method = METHODS[run.settings.method]
    chosen, earlier = run.settings, previous[1].categories if previous else []
    table = with_categories(table, run, earlier)
    check(table, by_variable(chosen, table.categories))
    data = measure(table, run)
    run.settings = by_variable(chosen, data.categories)
    contrasts, told = contrast_sets(data.categories, data.names), _constraints(table, data, run)
    known = with_contrasts(told, contrasts)
    sample, held = with_experiments(data.dataset.sample, data.names, run.settings.targets)
    changed = targets_of(sample, data.names)
    if "targets" in method.ignores:
        sample, held = data.dataset.sample, []
    by_values = run("responses", responses, sample.without_targets, contrasts)
    kinds = run("counts", counts, sample.without_targets, by_values, known).kinds
    ratings = {each.name for each in data.categories if each.ordered}  # numbered as a count is
    kinds = [by_values.kinds[j] if x in ratings else kinds[j] for j, x in enumerate(data.names)]
    data = replace(data, preparation=[*data.preparation, *counted(kinds, data.names)])
    given = Given(data.source, data.names, known, sample, kinds)
    found = find_graph(given, run)
    found = replace(found, estimate=found.estimate or weighed(given, found, run))
    if has_design(rows := data.dataset.weighted_sample):
        widened = run("design-effects", with_design_effects, found.estimate, rows)
        found = replace(found, estimate=widened)
    inputs = (given.constraints, given.data.rows, given.data.scale, given.names)
    trust = run("assess", assess, found.estimate, *inputs)
    found = method.bootstrap(given, found, run)
    assert found.estimate is not None
    ignored = summary.ignored(run.settings, method.ignores)
    remarks = held + ignored + on_new_levels(new_levels(earlier, data.categories))
    findings = _findings(table.name, data, found, trust, remarks, run)
    findings = replace(findings, settings=summary.settings_used(chosen))
    findings = in_context(findings, data, sample, run)
    findings = with_model(findings, data.dataset, found.estimate.equations, trust.draws, run)
    findings = with_open_directions(findings, told)
    moments = (given.data.correlation, given.data.scale, given.data.rows)
    ranges = run("undetected-effects", undetected, np.array(findings.B), *moments, known)
    findings = with_claims_checked(replace(findings, undetected=ranges), data.dataset, known, run)
    if run.settings.effects:
        from lvlingam.flows.effects import with_effects  # which imports NetworkX

        findings = with_effects(findings, data.dataset, changed, run)
    return replace(findings, change=previous and change_since(*previous, findings, data.dataset))


def find_graph(given: Given, run: Runner) -> Found:
    """From the cumulants to a graph."""
    found = Found()
    for step in METHODS[run.settings.method].steps:
        found = step(given, found, run)
    return found


def _constraints(table: Table, data: Measured, run: Runner) -> Constraints:
    """The prior knowledge of the columns that were kept. Nothing causes a counter."""
    known = resolve(run.settings.knowledge.without(table.indexes), table.columns)
    known = known.among([*map(table.columns.index, data.names)])
    return known.with_roots([*map(data.names.index, data.dataset.preparation.counters)])


def _findings(
    input: str, data: Measured, found: Found, trust: Assessment, remarks: list[str], run: Runner
) -> Findings:
    names, scale = data.names, data.source.scale
    estimate, owner = found.estimate, owners(data.categories)
    wholes = [owner[name].name if name in owner else name for name in names]
    assert estimate is not None
    graph, rivals = estimate.graph.in_units(scale), summary.runners_up(estimate, scale, wholes)
    warnings = [
        *data.warnings,
        *found.cautions,
        *trust.warnings,
        *summary.cautions(estimate, rivals, run.settings.max_latents, names),
        *remarks,
    ]
    return Findings(
        input=input,
        settings=summary.settings_used(run.settings),
        variables=list(names),
        categories=data.categories,
        rows=data.rows,
        dropped=data.dropped,
        preparation=data.preparation,
        B=graph.B.tolist(),
        Lambda=graph.Lambda.tolist(),
        causal_order=graph.causal_order,
        latents=trust.latents,
        edges=trust.edges,
        latent_edges=trust.latent_edges,
        total_effects=trust.total_effects,
        lagged_edges=trust.lagged_edges,
        links=trust.links,
        latent_correlations=latent_correlations(estimate.equations[len(names) :]).tolist(),
        unclipped=estimate.unclipped,
        unoriented=trust.unoriented,
        fit=trust.fit,
        warnings=list(dict.fromkeys(warnings)),
        score=estimate.score,
        runners_up=rivals,
        bootstrap=summary.frequencies(estimate.graph, found.resampled, scale, names),
        iterations=found.iterations,
        stages=run.stages,
        rows_read=run.rows_read,
    )
