"""How a URL's login and query reach a run without passing through the Prefect server.

The server holds the URL with marks in their place. The whole URL is in the environment of the
process that starts the run, and is given only to a run that asks for that very URL.
"""

import os
from collections.abc import Mapping
from typing import Any

from lvlingam.flows.passes.cluster import as_url
from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.urls import MASK, has_secrets, links, masked, without_secrets

VARIABLE = "LVLINGAM_URLS"  # whole URLs, one a line
PLACES = ("data", "out", "truth", "scheduler")  # a column may have any name, even a URL


def urls(parameters: Mapping[str, Any]) -> dict[str, str]:
    """The flow's parameters that are URLs."""
    texts = {name: value for name in PLACES if isinstance(value := parameters.get(name), str)}
    if has_secrets(as_url(texts.get("scheduler", ""))):
        texts["scheduler"] = as_url(texts["scheduler"])
    return {name: text for name, text in texts.items() if links(text)}


def withheld(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters as the server may store them."""
    return {**parameters, **{name: masked(url) for name, url in urls(parameters).items()}}


def hand_down(parameters: Mapping[str, Any]) -> None:
    """Let the runs that this process starts restore what is withheld of these parameters."""
    given = list(_secret(parameters).values())
    others = [url for url in _known() if without_secrets(url) not in map(without_secrets, given)]
    os.environ[VARIABLE] = "\n".join([*given, *others])


def restored(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters with the whole URL for each that is bare or has marks."""
    found = dict(parameters)
    for name, url in urls(parameters).items():
        if name in _secret(parameters):
            continue
        whole = {known for known in _known() if without_secrets(known) == without_secrets(url)}
        if len(whole) > 1:
            raise InputError(f"{VARIABLE} has several lines for {without_secrets(url)}; keep one")
        if whole:
            found[name] = whole.pop()
        elif has_secrets(url):
            raise InputError(
                f"the login or query of {url} is not stored; give the whole URL to `lvlingam "
                f"serve`, or in {VARIABLE} to the worker that starts the run"
            )
    return found


def exposed(stored: Mapping[str, Any]) -> list[str]:
    """A warning for each of the parameters that the server holds with a secret in it."""
    return [
        f"The parameter {name} came with a login or a query, which Prefect stores and shows as it "
        f"is. If that is a secret, change it, make the parameter {masked(url)}, and give the "
        f"whole URL to the worker in the environment variable {VARIABLE}."
        for name, url in _secret(stored).items()
    ]


def _secret(parameters: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: url
        for name, url in urls(parameters).items()
        if any({link.login, link.query} - {"", MASK} for link in links(url))
    }


def _known() -> list[str]:
    return [line.strip() for line in os.environ.get(VARIABLE, "").splitlines() if line.strip()]
