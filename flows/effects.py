"""The `effects` stage, which passes twice over all the rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from lvlingam.flows.passes.dataset import Dataset
from lvlingam.flows.passes.parts import Readable, in_order
from lvlingam.flows.passes.reader import read_rows
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.effects.adjustment import Roles, Structure
from lvlingam.stages.effects.answer import answer
from lvlingam.stages.effects.design import Design
from lvlingam.stages.effects.layout import Measurements
from lvlingam.stages.effects.plan import plan
from lvlingam.stages.effects.regression import LeastSquares, Regression, Scatter, ScoreSums
from lvlingam.stages.findings.record import Answer, Findings
from lvlingam.stages.prepare.rows import Rows, changes, since
from lvlingam.stages.prepare.screening import span_of
from lvlingam.stages.settings import Knowledge, Pair
from lvlingam.storage.inputs.times import TimeFormat

S = TypeVar("S", Scatter, ScoreSums)


def with_effects(
    findings: Findings, dataset: Dataset, targets: list[Pair], run: Runner
) -> Findings:
    """Each question is a stage of its own, so that another leaves the rest cached.

    `targets` pairs each group of an experiment with a variable that it changed.
    """
    answers = []
    for i, pair in enumerate(dict.fromkeys(run.settings.effects), 1):
        inputs = (dataset, *pair, Structure.of(findings, *pair), targets, run)
        answers.append(run(f"effects-{i}-{'-'.join(pair)}", estimate_effect, *inputs))
    return replace(findings, effects=answers)


def estimate_effect(
    dataset: Dataset,
    cause: str,
    effect: str,
    structure: Structure,
    targets: list[Pair],
    run: Runner,
    *,
    knowledge: Knowledge,
) -> Answer:
    # These are all the table's columns, even those that the graph lacks as constant within groups.
    rows, table = dataset.sampler.drawn.rows, dataset.sampler.table
    about = dataset.repairs, dataset.survey.rows, targets, dataset.preparation.counters
    data = Measurements(rows, table.columns, *about)
    known = knowledge.without(table.indexes)
    chosen = plan(data, Roles(cause, effect, data.columns, structure, known))

    def scoring(model: LeastSquares, fits: Sequence[Regression]) -> ScoreSums:
        return _summed(dataset, chosen.design, partial(ScoreSums.of, model, fits), run)

    return answer(chosen, _summed(dataset, chosen.design, Scatter.of, run), scoring)


def _summed(dataset: Dataset, design: Design, sums: Callable[[Rows], S], run: Runner) -> S:
    """One pass. A table that is its own sample is in memory, and is not read again."""
    sampler, whole = dataset.sampler, dataset.survey.whole
    parts: Sequence[Readable] = [sampler.drawn.together] if whole else sampler.table.parts
    placing = sampler.group, sampler.time, dataset.survey.time_format, sampler.weights
    total: list[S] = []

    def add(i: int, result: tuple[S, int]) -> None:
        total[:] = [total[0] + result[0] if total else result[0]]
        run.rows_read += 0 if whole else result[1]

    tasks = [partial(_part_sums, part, design, sums, *placing) for part in parts]
    if whole:
        add(0, tasks[0]())
    else:
        in_order(run, "pass over the rows", tasks, add)
    return total[0]


def _part_sums(
    part: Readable,
    design: Design,
    sums: Callable[[Rows], S],
    group: str | None,
    time: str | None,
    time_format: TimeFormat | None,
    weights: str | None,
) -> tuple[S, int]:
    rows, count, *_ = read_rows(part, design.variables, group, time, time_format, weights)
    span_of(rows.columns, design.variables)  # which refuses an infinite value
    rows = rows.sorted_in_place()
    if time is None:
        rows = replace(rows, time=since(changes(rows.group)).astype(np.float64))
    return sums(design(rows)), count
