"""A fingerprint of some of our definitions, and of all that they name, and so on.

It is taken from the syntax trees of the source, so comments, docstrings and layout do not count,
whereas constants, whole classes and functions that a decorator compiles do.
"""

import ast
import gc
import hashlib
import json
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

from lvlingam.storage.drafts import drafted

PACKAGE = "lvlingam"
# These carry the settings or schedule the work, and shape no result. Nearly every stage names one.
LEFT_OUT = (
    "lvlingam.flows.runners.",
    "lvlingam.flows.passes.cluster.",
    "lvlingam.stages.settings.Settings.",
    "lvlingam.stages.settings.Knowledge.",
    "lvlingam.storage.inputs.options.ReadOptions.",
)
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
NAMED = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Code:
    """The source of a package, by module. Each is parsed when it is first needed.

    That takes most of a second, so any `memo` file keeps fingerprints until a source changes.
    """

    def __init__(self, sources: Mapping[str, str], memo: Path | None = None) -> None:
        self.sources = sources
        self._module = cache(lambda name: _Module(sources[name]))
        self._step = cache(self._follow)
        self._memo, self._version = memo, _hashed(sorted(sources.items()))
        self._known: dict[str, str] = {}
        if memo:
            with suppress(OSError, ValueError, LookupError, TypeError):  # absent, stale or damaged
                self._known = {**json.loads(memo.read_bytes())[self._version]}

    def fingerprint(self, names: frozenset[str]) -> str:
        if (key := _hashed(sorted(names))) not in self._known:
            self._known[key] = _hashed(sorted(self.reached(names).items()))
            if self._memo:
                with suppress(OSError), drafted(self._memo) as draft:  # if it can be written
                    draft.write_text(json.dumps({self._version: self._known.copy()}))
        return self._known[key]

    def reached(self, names: Iterable[str]) -> dict[str, str]:
        """The hash of every definition that some dotted names lead to."""
        hashes, seen = dict[str, str](), set(names)
        waiting = list(seen)
        while waiting:
            own, further = self._step(waiting.pop())
            hashes |= own
            waiting += further - seen
            seen |= further
        return hashes

    def _follow(self, dotted: str) -> tuple[dict[str, str], set[str]]:
        """The hash of the definition that a name stands for, and the names that it uses."""
        if f"{dotted}.".startswith(LEFT_OUT):
            return {}, set()
        home, inside = dotted, list[str]()
        while home and home not in self.sources:
            home, _, last = home.rpartition(".")
            inside.insert(0, last)
        if not home:  # a library's, of which only the name counts
            return {dotted: ""}, set()
        module = self._module(home)
        if not inside or inside[0] == "<lambda>":  # it could be anything in the module
            return {}, {f"{home}.{name}" for name in module.statements}
        name = inside[0]
        further = {".".join([origin, *inside[1:]]) for origin in module.imports.get(name, ())}
        if name not in module.statements:  # imported, or built in
            return {}, further
        text, used = module.read(name)
        return {f"{home}.{name}": text}, further | {f"{home}.{other}" for other in used}


def _hashed(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


class _Module:
    """What each name at the top of a module is made by."""

    def __init__(self, source: str) -> None:
        self.statements: dict[str, list[ast.stmt]] = defaultdict(list)
        self.imports: dict[str, set[str]] = defaultdict(set)
        self.read = cache(self._read)
        tree = _parsed(source)
        for statement in tree.body:
            for name in _defined(statement):
                self.statements[name].append(statement)
        for node in _statements(tree):  # also those inside functions
            if isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    self.imports[alias.asname or alias.name].add(f"{node.module}.{alias.name}")
            elif isinstance(node, ast.Import):
                for alias in node.names:
                    top = alias.name.partition(".")[0]
                    self.imports[alias.asname or top].add(alias.name if alias.asname else top)

    def _read(self, name: str) -> tuple[str, set[str]]:
        used: set[str] = set()
        text = _spell(self.statements[name], used, set())
        return hashlib.sha256(text.encode()).hexdigest(), used


def _parsed(source: str) -> ast.Module:
    """Python 3.11 crashes if a collection lets another thread, such as Prefect's, parse as well."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return ast.parse(source)
    finally:
        if collecting:
            gc.enable()


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield child
            yield from _statements(child)


def _defined(statement: ast.stmt) -> set[str]:
    """The names that a statement makes. One that is no plain definition may alter all it names."""
    if isinstance(statement, NAMED):
        return {statement.name}
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        return {n.id for target in targets for n in ast.walk(target) if isinstance(n, ast.Name)}
    nodes = (node for node in ast.walk(statement) if isinstance(node, (ast.Name, *NAMED)))
    return {node.id if isinstance(node, ast.Name) else node.name for node in nodes}


def _spell(node: Any, used: set[str], bound: set[str]) -> str:
    """A tree as text. Adds the dotted names that it reads to `used`, and its locals to `bound`."""
    if isinstance(node, list):
        return ",".join(_spell(item, used, bound) for item in node if not _is_docstring(item))
    if not isinstance(node, ast.AST):
        return repr(node)
    if dotted := _dotted(node):
        local = isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        (bound if local else used).add(dotted)
        return dotted
    if isinstance(node, ast.arg):
        bound.add(node.arg)
    if isinstance(node, (*FUNCTIONS, ast.ClassDef, *COMPREHENSIONS)):
        bound = set()  # a scope of its own
    parts = []
    for field, value in ast.iter_fields(node):
        if field == "body" and isinstance(node, FUNCTIONS):
            inner: set[str] = set()
            parts.append(_spell(value, inner, bound))
            used |= {name for name in inner if name.partition(".")[0] not in bound}
        elif value is not None and value != []:  # a later Python may add such fields
            parts.append(f"{field}={_spell(value, used, bound)}")
    return f"{type(node).__name__}({';'.join(parts)})"


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        return (head := _dotted(node.value)) and f"{head}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@cache
def installed() -> Code:
    """Our own source. It is read all at once, so an upgrade during a long run is not mixed in."""
    root, sources = Path(sys.modules[PACKAGE].__path__[0]), {}
    for folder, _, files in os.walk(root, followlinks=True):
        for path in (Path(folder, file) for file in files if file.endswith(".py")):
            parts = (PACKAGE, *path.relative_to(root).with_suffix("").parts)
            sources[".".join(parts).removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    return Code(sources, Path(cache_from_source(__file__)).with_suffix(".json"))
