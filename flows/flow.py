"""The Prefect flow. Its signature and docstring make the form that the UI shows."""

import inspect
from collections.abc import Callable
from typing import Any

from lvlingam.flows.keywords import Keywords
from lvlingam.flows.server import credentials
from lvlingam.flows.server.connection import set_defaults
from lvlingam.stages.options import options
from lvlingam.storage.inputs.urls import hiding, last_name

set_defaults()

from prefect import Flow, get_run_logger  # noqa: E402
from prefect.context import FlowRunContext  # noqa: E402
from prefect.runtime import flow_run  # noqa: E402

from lvlingam.flows.job import Job  # noqa: E402
from lvlingam.flows.runners.orchestrated import PrefectRunner  # noqa: E402
from lvlingam.flows.server import crashes  # noqa: E402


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


class _DiscreetFlow(Flow):
    """A flow whose URLs the server stores without their logins and queries."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return credentials.withheld(super().serialize_parameters(parameters))

    def with_options(self, **changes: Any) -> Flow:  # type: ignore[override]
        changed = super().with_options(**changes)
        changed.__class__ = type(self)  # Prefect makes a plain Flow
        return changed


def _as_flow(function: Callable[..., dict[str, Any]]) -> Flow:
    return _DiscreetFlow(
        function,
        name="lvlingam",
        flow_run_name=lambda: last_name(str(flow_run.parameters["data"])),
        persist_result=False,
        result_serializer="json",  # or a failed flow would pickle its exception
    )


@_as_flow
@_with_options
def discover(data: str, out: str, **keywords: Any) -> dict[str, Any]:
    """Find the sparsest linear causal graph with latent confounders, and return result.json.

    Args:
        data: A file, a folder or glob of files, or an fsspec URL.
        out: The run folder, which holds the checkpoints and every result.
    """
    context = FlowRunContext.get()
    if context and context.flow_run:
        for warning in credentials.exposed(context.flow_run.parameters):
            get_run_logger().warning(warning)
    parameters = credentials.restored({"data": data, "out": out, **keywords})
    with hiding(*credentials.urls(parameters).values()):
        job = Job.from_parameters(parameters)
        with crashes.noted(job.folder):
            return job.run(PrefectRunner).to_dict()
