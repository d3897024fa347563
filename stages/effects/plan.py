"""What the answer to a question can rest on, as decided on the row sample.

Randomisation comes first, then a declared instrument. Failing those, the graph and the noise's
shape may identify the effect with a confounder left free. What remains is adjustment alone.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.effects.adjustment import Roles
from lvlingam.stages.effects.candidates import InstrumentSearch
from lvlingam.stages.effects.design import CAUSE, Design
from lvlingam.stages.effects.layout import Measurements, affordable, design_for
from lvlingam.stages.findings.record import Edge
from lvlingam.stages.names import listed, shown
from lvlingam.stages.prepare.responses import FEW_LEVELS
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.weights import resampled

TESTED_ROWS = 50_000


@dataclass(frozen=True, kw_only=True)
class Plan:
    design: Design
    basis: str
    covariates: list[str]
    siblings: list[str] = field(default_factory=list)  # of those, the cause's fellow contrasts
    other_covariates: list[list[str]] = field(default_factory=list)  # that may be the right ones
    instruments: list[str] = field(default_factory=list)  # declared, or else among the covariates
    total: Edge | None = None  # the graph's estimate, where a latent sets it apart from adjustment
    confounded: bool = False  # the data shows a hidden confounder
    disputed: bool = False  # the instruments and the graph's estimate are rival explanations
    reversed: bool = False  # the graph firmly has the effect acting on the cause
    may_be_zero: bool = False  # the graph explains the association without any effect
    notes: list[str] = field(default_factory=list)


def plan(data: Measurements, roles: Roles) -> Plan:
    wanted = list(dict.fromkeys([*roles.covariates, *roles.doubtful]))
    if data.is_sorted(roles.cause):  # a row number would then stand in for the cause
        wanted = [name for name in wanted if name not in data.counters]
    kept = affordable(data, roles, wanted)
    covariates = [name for name in data.columns if name in kept and name in roles.covariates]
    design = design_for(data, roles, kept)
    notes = _on_rows(data, roles, design, [name for name in wanted if name not in kept])
    found = Plan(design=design, basis="adjustment", covariates=covariates, notes=notes)
    found = replace(found, siblings=[x for x in covariates if x in roles.structure.siblings])
    if roles.randomized:
        return replace(found, basis="randomized")
    if doubtful := [name for name in roles.doubtful if name in kept]:
        notes.append(
            f"The data does not settle whether these come before {shown(roles.cause)} or after it: "
            f"{listed(doubtful)}. The interval allows for both, and --tier would decide."
        )
        extremes = [name for name in covariates if name not in doubtful], kept
        found = replace(found, other_covariates=[x for x in extremes if {*x} != {*covariates}])
    if roles.declared:
        return replace(found, basis="instrument", instruments=roles.declared)
    if roles.may_be_reversed:
        acts = "acts" if roles.firmly_reversed else "may act"
        notes.append(
            f"By the graph, {shown(roles.effect)} {acts} on {shown(roles.cause)}, and then this "
            "effect is 0. The interval allows for both directions, and --tier would decide."
        )
        found = replace(found, may_be_zero=True, reversed=roles.firmly_reversed)
    if roles.reversed:
        return replace(found, basis="model" if found.reversed else "adjustment")
    return _with_confounder_free(found, data, roles)


def _with_confounder_free(found: Plan, data: Measurements, roles: Roles) -> Plan:
    """Look for instruments among the covariates, and else for the graph's own estimate."""
    covariates, total = found.covariates, roles.structure.total
    model, rows = data.under(found.design)
    if not model.varies([CAUSE], found.design.controls(covariates)):
        return found
    few_valued = len(np.unique(data[roles.cause])) <= FEW_LEVELS
    drawn = resampled(rows)
    tested = rows.take(drawn[scattered(len(drawn), TESTED_ROWS)])
    search = InstrumentSearch(model, model.centred(tested), roles, covariates, few_valued)
    loadings = roles.structure.latent_edges
    confounded = roles.is_confounded(covariates, [e for e in loadings if e.grade == "firm"])
    fitted = total if roles.is_confounded(covariates, loadings) else None
    found = replace(found, total=fitted)
    instruments, disputed = search.found(fitted)
    if instruments:
        confounded |= search.noises_are_dependent
        found = replace(found, instruments=instruments, confounded=confounded, disputed=disputed)
        return replace(found, basis="model")
    if not roles.is_confounded(covariates):
        note = (
            f"The noises of {listed(found.design.names[:2])} are not independent, which points to "
            "a hidden confounder, or to an effect that is not linear."
        )
        return replace(found, notes=found.notes + [note] * search.noises_are_dependent)
    in_own_units = not {roles.cause, roles.effect} & set(data.repairs.logs)
    if fitted and fitted.interval and roles.structure.fits and in_own_units:
        return replace(found, basis="model", confounded=confounded)
    note = "A latent confounds the two, and adjustment does not remove its bias."
    if total is None:
        note += " It may account for all of their association, so the interval reaches to 0."
    return replace(found, may_be_zero=found.may_be_zero or not total, notes=[*found.notes, note])


def _on_rows(data: Measurements, roles: Roles, design: Design, left_out: list[str]) -> list[str]:
    """What a reader should know of the rows and the columns that were used."""
    notes, repairs, cause = [], data.repairs, shown(roles.cause)
    if left_out:
        notes.append(f"Not adjusted for, for lack of complete rows: {listed(left_out[:20])}.")
    if design.left_out:
        notes.append(
            "These groups are left out, as an experiment changed the outcome or a mediator in "
            f"them: {listed(design.left_out[:20])}."
        )
    if roles.randomized and not roles.covariates and len(data.columns) > 2:
        notes.append(f"Columns that --tier puts before {cause} would narrow the interval.")
    if repairs.group and not design.fixed_effects and design.clusters != "groups":
        notes.append(
            "This compares whole groups, which are too few to show how groups vary by chance. "
            "The interval assumes that they differ in nothing else."
        )
    unadjusted = not (design.periods or design.lagged or design.levels.active)
    if repairs.time and repairs.filter.serial and unadjusted:
        notes.append(
            f"{cause} or the outcome moves too seldom to be told from a drift, so neither drift "
            "nor earlier rows are adjusted for."
        )
    if repairs.glitches:
        limits = zip(repairs.variables, repairs.glitches.limits, strict=True)
        if suspect := [name for name, limit in limits if limit and name in design.names]:
            notes.append(
                f"The extreme cells of {listed(suspect)}, which the graph leaves out as glitches, "
                "count here. If they are errors, blank them."
            )
    return notes
