"""The outcome of an analysis: the graph, how far to trust it, and ways to pass it on."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lvlingam import report
from lvlingam.report import correlations, exports, page, sections
from lvlingam.report.lags import pictured, unrolled
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.categories import merged
from lvlingam.stages.findings.record import (
    Answer,
    Edge,
    EdgeFrequency,
    Findings,
    GoodnessOfFit,
    LaggedEdge,
    LatentSummary,
    Link,
    PairFrequency,
    Repair,
    ResampledEffect,
)
from lvlingam.stages.model.categories import Category
from lvlingam.stages.names import arrow, number, printable, span

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Effect:
    """The change in `effect` when `cause` is raised by one unit. ``float()`` gives its `value`.

    `interval` covers 95%, given the graph, and is None where the data cannot bound the value.
    It is `identified` if bounded, and if no equally sparse model gives other `alternatives`.
    It is not `detected` where the graph has no path: the value is then 0, and the interval is the
    range that the data allows. That is (0, 0) only if prior knowledge rules the effect out.
    """

    cause: str
    effect: str
    value: float
    interval: tuple[float, float] | None
    identified: bool
    alternatives: tuple[float, ...]
    detected: bool = True

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        value = number(self.value) if self.detected else "not detected"
        if not self.detected and self.interval == (0, 0):
            return f"{arrow(self.cause, self.effect)}: 0"
        doubt = "" if self.identified else ", not identified"
        return (
            f"{arrow(self.cause, self.effect)}: {value}, 95% interval {span(self.interval)}{doubt}"
        )


@dataclass(frozen=True, eq=False)
class RunnerUp:
    """Another graph, whose `score` is higher, and so worse, than the result's by `gap`."""

    score: float
    gap: float
    difference: str
    B: pd.DataFrame
    Lambda: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The share of resamples in which each edge, confounded pair and total effect was found."""

    resamples: int
    edges: pd.DataFrame
    confounded: pd.DataFrame
    total_effects: pd.DataFrame


class Result:
    """A causal graph with latents, X = ΛL + BX + e, in the data's own units.

    Get one from `LvLiNGAM.result_` or `Result.load`. ``print(result)`` tells the whole story.
    """

    def __init__(self, content: dict[str, Any] | Findings) -> None:
        # The content is kept as it came, so that another release's result is passed on whole.
        self._content = (
            content.to_dict() if isinstance(content, Findings) else copy.deepcopy(content)
        )

    @cached_property
    def _findings(self) -> Findings:
        return Findings.from_dict(self._content)

    def __getstate__(self) -> dict[str, Any]:
        return {"_content": self._content}  # a pickle is then as lasting as result.json

    @classmethod
    def load(cls, folder: str | PathLike[str], id: int | str | None = None) -> Result:
        """The latest result in a run folder, or the earlier one with that `id`."""
        from lvlingam.storage.results import read_result

        return cls(read_result(Path(folder), id))

    @property
    def variables(self) -> list[str]:
        """The analysed columns, in the table's order."""
        return list(self._findings.variables)

    @property
    def categories(self) -> pd.DataFrame:
        """A row for each category: its `levels`, with the base first, and its `variables`."""
        return _frame(self._findings.categories, Category)

    @property
    def latents(self) -> list[str]:
        """The latents' names, which differ from every column's."""
        return list(self._findings.latents)

    @property
    def causal_order(self) -> list[str]:
        """The variables' names, causes first."""
        return [self._findings.variables[i] for i in self._findings.causal_order]

    @property
    def B(self) -> pd.DataFrame:
        """Direct effects, on axes named "effect" and "cause": ``B.loc[effect, cause]``."""
        return self._matrix(self._findings.B, "cause", self.variables)

    @property
    def Lambda(self) -> pd.DataFrame:
        """``Lambda.loc[effect, latent]``. Each latent's first child has loading 1."""
        return self._matrix(self._findings.Lambda, "latent", self.latents)

    @property
    def edges(self) -> pd.DataFrame:
        """A row for each direct effect between variables."""
        return _frame(self._findings.edges, Edge)

    @property
    def latent_edges(self) -> pd.DataFrame:
        """A row for each effect of a latent on a variable."""
        return _frame(self._findings.latent_edges, Edge)

    @property
    def lagged_edges(self) -> pd.DataFrame:
        """A row for each direct effect of a variable's value `lag` rows earlier."""
        return _frame(self._findings.lagged_edges, LaggedEdge)

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each effect that was asked for: its `estimate`, `interval` and `basis`."""
        return _frame(self._findings.effects, Answer)

    @property
    def links(self) -> pd.DataFrame:
        """The `probability` that `cause` acts directly on `effect`, in the graph or not.

        `linked` is that for either direction, and `lags` are those at which the graph has the edge.
        Pairs under 0.01 are left out, and a result from before probabilities has no rows.
        """
        return _frame(self._findings.links, Link)

    @property
    def latent_correlations(self) -> pd.DataFrame:
        """Latent by latent. It is the identity where they are independent."""
        import pandas as pd

        values, names = correlations.matrix(self._findings), self.latents
        frame = pd.DataFrame(values, index=names, columns=names, dtype=float)
        return frame.rename_axis(index="latent", columns="other_latent")

    @property
    def preparation(self) -> pd.DataFrame:
        """A row for each repair that was made to the table."""
        return _frame(self._findings.preparation, Repair)

    @property
    def latent_summaries(self) -> pd.DataFrame:
        """A row for each latent: how well a row has it `determined`, and what it `follows`."""
        return _frame(self._findings.latent_summaries, LatentSummary)

    @property
    def fit(self) -> GoodnessOfFit:
        """Whether the model holds, and what to try if it does not."""
        return copy.deepcopy(self._findings.fit)

    @property
    def warnings(self) -> list[str]:
        return list(self._findings.warnings)

    @property
    def runners_up(self) -> list[RunnerUp]:
        """The next best graphs, best first."""
        return [
            RunnerUp(
                other.score,
                other.gap,
                other.difference,
                self._matrix(other.B, "cause", self.variables),
                self._matrix(other.Lambda, "latent", None),
            )
            for other in self._findings.runners_up
        ]

    @property
    def bootstrap(self) -> Bootstrap | None:
        """None unless the analysis asked for resamples."""
        if not (counts := self._findings.bootstrap):
            return None
        edges = _frame(counts.edges, EdgeFrequency)
        confounded = _frame(counts.confounded, PairFrequency)
        totals = _frame(counts.total_effects, ResampledEffect)
        return Bootstrap(counts.resamples, edges, confounded, totals)

    def total_effect(self, cause: str | int, effect: str | int) -> Effect:
        """The effect along all directed paths, which is 0 and not `detected` if there is none.

        Give each variable by name, or by its position in `variables`.
        """
        pair = self._name(cause), self._name(effect)
        if pair[0] == pair[1]:
            raise InputError(f"cause and effect are both {pair[0]!r}")
        for total in self._findings.total_effects:
            if (total.cause, total.effect) == pair:
                interval, others = total.interval, tuple(total.alternatives)
                bounds = (interval[0], interval[1]) if interval else None
                return Effect(*pair, total.coefficient, bounds, total.identified, others)
        i, j = map(self.variables.index, pair)
        ranges = self._findings.undetected  # which an earlier release's result lacks
        allowed = ranges.interval(i, j) if ranges else (0.0, 0.0)
        if self._unsettled[j, i] and not (ranges and allowed == (0, 0)):
            return Effect(*pair, 0.0, None, False, (), detected=False)
        return Effect(*pair, 0.0, allowed, True, (), detected=False)

    @cached_property
    def _unsettled(self) -> Any:
        import numpy as np

        from lvlingam.stages.model.support import unsettled

        edges = np.array(self._findings.B) != 0
        guessed = np.zeros_like(edges)
        for cause, effect in self._findings.unoriented:
            guessed[self.variables.index(effect), self.variables.index(cause)] = True
        return unsettled(edges, guessed)

    def intervene(
        self, values: Mapping[Any, Any], steps: int = 0, *, cancelling: bool = False
    ) -> pd.DataFrame:
        """Each variable's `mean` and its `change`, if some are set and held for `steps` more rows.

        `low` and `high` bound the mean with 95% confidence, given the graph. Where the effect is
        not `identified`, they span the equivalent graphs. With `cancelling` they also allow for an
        edge that a latent cancels, which no data can rule out. Where no effect is `detected`, they
        allow for any that the data leaves open. A category is set to one of its labels.
        """
        from lvlingam import questions

        return questions.intervene(self._findings, values, steps, cancelling)

    def paths(self, cause: str | int, effect: str | int, lag: int = 0) -> pd.DataFrame:
        """Each directed `path`, strongest first, and its part of the total `effect`.

        With a `lag`, they start from the cause that many rows earlier.
        """
        from lvlingam import questions

        return questions.paths(self._findings, cause, effect, lag)

    def sample(self, n: int, seed: int = 0, do: Mapping[Any, Any] | None = None) -> pd.DataFrame:
        """New rows from the fitted model, with the variables in `do` set to its values."""
        from lvlingam import questions

        return questions.sample(self._findings, n, seed, do)

    def explain(self, rows: Any) -> pd.DataFrame:
        """How much of each row's oddness arose at each variable and latent, in nats.

        `rows` is anything that `LvLiNGAM.fit` takes, or a single row.
        """
        from lvlingam.questions import model_of
        from lvlingam.rereading import as_in_run
        from lvlingam.rows import explained, together

        return together(explained(model_of(self._findings), *as_in_run(self._findings, rows)), rows)

    def counterfactual(self, rows: Any, do: Mapping[Any, Any]) -> pd.DataFrame:
        """What these rows would have been, had the variables in `do` been set to its values.

        Each row keeps its own noise and latents. `rows` is anything that `explain` takes.
        """
        from lvlingam.questions import model_of, supposed
        from lvlingam.rereading import as_in_run
        from lvlingam.rows import counterfactuals, together

        values, cautions = supposed(self._findings, do)
        for message in cautions:
            warnings.warn(printable(message), UserWarning, stacklevel=2)
        given = model_of(self._findings), *as_in_run(self._findings, rows)
        return together(counterfactuals(*given, values), rows)

    def compare(self, graph: Any) -> pd.DataFrame:
        """The `probability` of each `claimed` edge, then of the likely ones that `graph` lacks.

        `graph` is a list of (cause, effect) pairs, a DiGraph, or the path of a file of edges.
        """
        from lvlingam.comparing import compare

        return compare(self._findings, graph)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the graph with matplotlib, on `ax` or on a new figure. A series gets its summary."""
        from lvlingam.report.plot import plot

        return plot(pictured(self._findings), ax)

    def to_dict(self) -> dict[str, Any]:
        """A copy of the content of result.json."""
        return copy.deepcopy(self._content)

    def to_networkx(self, lags: bool = False) -> nx.DiGraph:
        """Edges run from cause to effect and have a `weight`; nodes say if they are `latent`.

        With `lags`, nodes such as "x[t-1]" stand for earlier rows, and their edges have a `lag`.
        Two latents that correlate get a hidden parent, such as "L1~L2".
        """
        return exports.as_networkx(unrolled(self._findings) if lags else self._findings)

    def to_dot(self, lags: bool = False) -> str:
        """The graph in Graphviz's language, with latents marked as DoWhy expects."""
        findings = self._findings
        return exports.as_dot(unrolled(findings) if lags else merged(findings, one_hot=False))

    def to_dagitty(self) -> str:
        """The graph in dagitty's language, with its latents marked."""
        return exports.as_dagitty(self._findings)

    def to_xarray(self) -> xr.Dataset:
        """B, Λ and the total effects: ``dataset.B.sel(cause=..., effect=...)``."""
        return exports.as_xarray(self._findings)

    def to_html(self) -> str:
        """The self-contained page that a run writes as report.html."""
        return page.page(self._findings, report.graph(self._findings))

    def __str__(self) -> str:
        return report.text(self._findings)

    def __repr__(self) -> str:
        return f"<Result: {sections.digest(self._findings)}>"

    def _repr_html_(self) -> str:
        return page.notebook(self._findings, report.graph(self._findings))

    def _name(self, variable: str | int) -> str:
        from lvlingam import questions

        return self._findings.variables[questions.variable(self._findings, variable)]

    def _matrix(self, values: Any, axis: str, columns: list[str] | None) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(values, index=self.variables, columns=columns, dtype=float)
        return frame.rename_axis(index="effect", columns=axis)


def _frame(records: list[Any], kind: type) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(list(map(asdict, records)), columns=[f.name for f in fields(kind)])
