"""The Prefect flow. Its signature and docstring make the form that the UI shows."""

import inspect
from collections.abc import Callable
from typing import Any

from lvlingam.flows.keywords import Keywords
from lvlingam.flows.server.connection import set_defaults
from lvlingam.stages.options import options

set_defaults()

from prefect import flow  # noqa: E402

from lvlingam.flows.job import Job  # noqa: E402
from lvlingam.flows.runners.orchestrated import PrefectRunner  # noqa: E402


def _with_options(function: Callable[..., dict[str, Any]]) -> Callable[..., dict[str, Any]]:
    """Spell out `**keywords` in the signature, and at the end of the docstring's Args."""
    signature, lines = inspect.signature(function), [inspect.getdoc(function) or ""]
    *parameters, _ = signature.parameters.values()
    for each in options(Keywords):
        kind = each.kind.form | None if each.optional else each.kind.form
        default, place = None if each.optional else each.default, inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(each.name, place, default=default, annotation=kind))
        lines.append(f"    {each.name}: {each.meaning}")
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    function.__doc__ = "\n".join(lines)
    return function


# Without the JSON serializer, a failed flow would pickle its exception.
@flow(name="lvlingam", persist_result=False, result_serializer="json")
@_with_options
def discover(data: str, out: str, **keywords: Any) -> dict[str, Any]:
    """Find the sparsest linear causal graph with latent confounders, and return result.json.

    Args:
        data: A file, a folder or glob of files, or an fsspec URL.
        out: The run folder, which holds the checkpoints and every result.
    """
    return Job.from_parameters({"data": data, "out": out, **keywords}).run(PrefectRunner).to_dict()
