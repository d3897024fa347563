"""Prints pip constraints that pin each dependency to its lower bound, for `make test-oldest`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
for requirement in sum(extras, project["dependencies"]):
    found = re.match(r"([\w.-]+)(\[.*\])?>=([\w.]+)", requirement)
    if not found:
        raise SystemExit(f"{requirement} has no lower bound")
    print(f"{found[1]}=={found[3]}")
