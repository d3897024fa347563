"""The commands that put a run folder's graph to use."""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from glob import glob
from pathlib import Path
from typing import Any

import pandas as pd

from lvlingam import comparing, labels, questions, rows
from lvlingam.flows.runners.plain import say
from lvlingam.report import answers, sections
from lvlingam.report.blocks import as_text
from lvlingam.rereading import as_in_run
from lvlingam.result import Result
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.names import printable
from lvlingam.storage.inputs import ReadOptions
from lvlingam.storage.outputs import check_new, write_blocks
from lvlingam.storage.results import read_result


def intervene(arguments: Namespace) -> None:
    values = _values(findings := _findings(arguments), arguments.values)
    outcome = questions.intervene(findings, values, arguments.steps, arguments.cancelling)
    _write([outcome.reset_index()], arguments)
    values = labels.coded(findings.categories, values)
    print(as_text(answers.intervention(findings, values, arguments.steps, outcome)))


def paths(arguments: Namespace) -> None:
    ends = arguments.cause, arguments.effect, arguments.lag
    found = questions.paths(findings := _findings(arguments), *ends)
    total = "" if arguments.lag else str(Result(findings).total_effect(*ends[:2]))
    _write([found.assign(path=found.path.map(" → ".join))], arguments)
    print(as_text(answers.paths(*ends, found, total)))


def sample(arguments: Namespace) -> None:
    values = _values(findings := _findings(arguments), arguments.do or [])
    _write([questions.sample(findings, arguments.rows, arguments.seed, values)], arguments)


def counterfactual(arguments: Namespace) -> None:
    findings = _findings(arguments)
    values, cautions = questions.supposed(findings, _values(findings, arguments.do))
    given = questions.model_of(findings), *_input(findings, arguments)
    _write(rows.counterfactuals(*given, values), arguments)
    for message in cautions:
        say(printable(message))


def compare(arguments: Namespace) -> None:
    found = comparing.compare(_findings(arguments), arguments.graph)
    _write([found], arguments)
    print(as_text(*answers.comparison(found)))


def latents(arguments: Namespace) -> None:
    findings = _findings(arguments)
    model = questions.model_of(findings)
    if arguments.out and not model.latents:
        raise InputError("this result has no latents, so there are no values to write")
    if arguments.data and not arguments.out:
        raise InputError("name a file for the latents' values with --out")
    if arguments.out:
        _write(rows.latents(model, *_input(findings, arguments)), arguments)
    print(as_text(*sections.latents(findings)))


def explain(arguments: Namespace) -> None:
    findings, count = _findings(arguments), 0
    oddest = pd.DataFrame()

    def watched(blocks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        nonlocal oddest, count
        for block in blocks:
            both, count = pd.concat([oddest, block]) if count else block, count + len(block)
            oddest = both.loc[both.sum(axis=1).nlargest(arguments.top).index]
            yield block

    given = questions.model_of(findings), *_input(findings, arguments)
    blocks = watched(rows.explained(*given))
    _write(blocks, arguments)
    for _ in blocks:  # all of them, unless they were written
        pass
    print(as_text(answers.oddest_rows(oddest, count, rows.places_of(*given, list(oddest.index)))))


def _findings(arguments: Namespace) -> Findings:
    findings = Findings.from_dict(read_result(Path(arguments.folder), arguments.result))
    if arguments.out:
        check_new(Path(arguments.out).expanduser(), replace=arguments.force)
    return findings


def _input(findings: Findings, arguments: Namespace) -> tuple[str, ReadOptions]:
    if not (arguments.data or _may_exist(findings.input)):
        raise InputError(
            f"{findings.input} is not found from here; name the table after the folder"
        )
    return as_in_run(findings, arguments.data or findings.input, vars(arguments))


def _may_exist(table: str) -> bool:
    """A result keeps the path as it was typed, which may be relative to another folder."""
    path = os.path.expanduser(table)
    return "://" in table or os.path.lexists(path) or bool(glob(path, recursive=True))


def _values(findings: Findings, settings: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for setting in settings:
        name, equals, value = setting.rpartition("=")
        named = [c.name for c in findings.categories if setting.startswith(f"{c.name}=")]
        if labelled := named and name not in set(findings.variables) - set(named):
            value = setting.removeprefix(f"{(name := max(named, key=len))}=")
        if name in values:
            raise InputError(f"{name!r} is set twice")
        try:
            values[name] = value if labelled else float(value if equals else "")
        except ValueError:
            raise InputError(f"expected NAME=NUMBER, such as x=2.5, not {setting!r}") from None
    return values


def _write(blocks: Iterable[pd.DataFrame], arguments: Namespace) -> None:
    if arguments.out:
        count = write_blocks(blocks, out := Path(arguments.out).expanduser())
        say(f"Wrote {count:,} rows to {out}")
