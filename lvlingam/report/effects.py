"""The words for the answers to --effect, which lead every account of a result."""

from lvlingam.report.blocks import Block, Bullets, Section, TextTable
from lvlingam.stages.findings.record import Answer, Findings, Sensitivity
from lvlingam.stages.names import counted, listed, number, shown, span

MOST_NAMED = 12
METHODS = {
    "raw": "raw difference",
    "adjusted": "adjusted regression",
    "instrument": "two-stage least squares",
    "graph": "the graph's paths",
}
ERRORS = {
    "rows": "robust standard errors",
    "groups": "standard errors clustered by group",
    "time": "standard errors clustered over time",
}


def effects(findings: Findings) -> list[Section]:
    return [_section(answer, _step(findings, answer.cause)) for answer in findings.effects]


def summary(answer: Answer) -> str:
    """The question and its answer, in a line."""
    question = f"Effect of {shown(answer.cause)} on {shown(answer.effect)}"
    return f"{question}: {number(answer.estimate)}, 95% interval {span(answer.interval)}"


def _step(findings: Findings, cause: str) -> str:
    """The change in the cause that the effect is of."""
    for each in (c for c in findings.categories if cause in c.variables and not c.ordered):
        level = each.levels[1 + each.variables.index(cause)]
        return f"as {shown(each.name)} goes from {shown(each.levels[0])} to {shown(level)}"
    return f"for one unit of {shown(cause)}"


def _section(answer: Answer, step: str) -> Section:
    cause, effect, each = shown(answer.cause), shown(answer.effect), answer.estimates
    columns = {
        "method": [METHODS.get(e.method, e.method) for e in each],
        "estimate": [number(e.estimate) for e in each],
        "95% interval": [span(e.interval) for e in each],
        "first-stage F": ["" if e.first_stage_f is None else number(e.first_stage_f) for e in each],
        "adjusted for": [_some(e.adjusted_for, 4) for e in each],
    }
    adjusted = ", ".join(filter(None, [_some(answer.adjusted_for, MOST_NAMED), *answer.controls]))
    blocks: list[Block] = [
        f"Basis: {answer.basis}. {_basis(answer)}",
        f"It is the change in the mean of {effect} {step}, from "
        f"{counted(answer.rows, 'row')}, with {ERRORS[answer.clusters]}."
        + f" Adjusted for {adjusted}."
        * bool(adjusted),
        TextTable(columns, numeric=("estimate", "first-stage F")),
    ]
    if answer.sensitivity:
        blocks.append(_sensitivity(answer.sensitivity, cause, effect))
    return Section(summary(answer), blocks + [Bullets(answer.notes)] * bool(answer.notes))


def _some(names: list[str], most: int) -> str:
    return listed(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def _basis(answer: Answer) -> str:
    cause, effect = shown(answer.cause), shown(answer.effect)
    only_through = f"{listed(answer.instruments)} can reach {effect} only through {cause}"
    if answer.basis == "randomized":
        return f"It rests on your word that {cause} was assigned at random."
    if answer.basis == "instrument":
        return f"It rests on your word that {only_through}."
    if answer.basis == "adjustment":
        return (
            "Nothing here identifies the effect. The estimate and its interval hold only if no "
            f"hidden variable causes both {cause} and {effect}."
        )
    if answer.instruments:
        return f"A confounder is left free. It rests on a linear model in which {only_through}."
    return "It rests on the graph and its latents, and so on linear effects and non-Gaussian noise."


def _sensitivity(found: Sensitivity, cause: str, effect: str) -> str:
    text = (
        f"To erase the adjusted estimate, a hidden confounder would have to explain "
        f"{found.robustness_value:.1%} of the remaining variance of both {cause} and {effect}"
    )
    if found.robustness_value_interval:
        text += f"; {found.robustness_value_interval:.1%} would bring 0 into its interval"
    if not (strongest := found.strongest):
        return f"{text}."
    text += (
        f". The strongest measured one, {shown(strongest.variable)}, explains "
        f"{strongest.r2_cause:.1%} and {strongest.r2_effect:.1%}"
    )
    if strongest.estimate is not None:
        text += f", and another as strong could move the estimate to {number(strongest.estimate)}"
    return f"{text}."
