"""The Prefect flow. Its signature and docstring make the form that the UI shows."""

from typing import Any, Literal

from lvlingam.flows.server.connection import set_defaults
from lvlingam.stages.settings import METHODS, Settings

set_defaults()

from prefect import flow  # noqa: E402

from lvlingam.flows.job import Job  # noqa: E402
from lvlingam.flows.runners.orchestrated import PrefectRunner  # noqa: E402


# Without the JSON serializer, a failed flow would pickle its exception.
@flow(name="lvlingam", persist_result=False, result_serializer="json")
def discover(
    data: str,
    out: str,
    *,
    method: Literal[METHODS] = Settings.method,  # type: ignore[valid-type]
    columns: list[str] | None = None,
    exclude: list[str] | None = None,
    max_latents: int = Settings.max_latents,
    penalty: float = Settings.penalty,
    rank_threshold: float | None = None,
    edge_threshold: float | None = None,
    latent_threshold: float | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    tiers: list[list[str]] | None = None,
    required_edges: list[tuple[str, str]] | None = None,
    forbidden_edges: list[tuple[str, str]] | None = None,
    required_paths: list[tuple[str, str]] | None = None,
    forbidden_paths: list[tuple[str, str]] | None = None,
    truth: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    missing: list[str] | None = None,
    sheet: str | None = None,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Find the sparsest linear causal graph with latent confounders.

    Args:
        data: A file, a folder or glob of files, or an fsspec URL.
        out: The run folder, which holds the checkpoints and every result.
        method: The default, refined, has no thresholds to tune. The others are the paper's.
        columns: The columns to analyse. Empty means all numeric ones.
        exclude: Columns to leave out.
        max_latents: The most latent confounders that two variables may share.
        penalty: The cost of an edge or a latent under refined. More gives sparser graphs.
        rank_threshold: τ_cs, the share of singular values that counts as zero in a rank test.
            Empty means the paper's value.
        edge_threshold: τ₀, below which a coefficient is zero. Empty means the paper's value.
        latent_threshold: τ₀L, below which a loading is zero. Empty means the paper's value.
        bootstrap: The number of resamples; 0 for none.
        seed: The seed of the resamples and of every other random choice.
        tiers: Groups of columns, earliest first. None causes a column of an earlier group.
        required_edges: Pairs (cause, effect) that must be direct effects.
        forbidden_edges: Pairs (cause, effect) that must not be direct effects.
        required_paths: Pairs (cause, effect) that a directed path must join.
        forbidden_paths: Pairs (cause, effect) that no directed path may join.
        truth: For paper-oracle, a JSON file with the true B and Lambda.
        separator: Between cells: one character, tab or space. Empty means detect it.
        decimal: The decimal mark, a point or a comma. Empty means detect it.
        encoding: Of a text file, such as utf-8 or cp1252. Empty means detect it.
        header: The line that holds the names, from 1, or 0 for none. Empty means detect it.
        missing: More spellings of a missing value, such as -999.
        sheet: The sheet of an .xlsx file.
        scheduler: The address of a dask.distributed scheduler. Empty means this machine's cores.

    Returns:
        The content of result.json.
    """
    return Job.from_parameters(locals()).run(PrefectRunner).to_dict()
