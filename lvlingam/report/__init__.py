"""A result as text, a page, a picture, and files for other programs.

`sections` says what there is to tell and `blocks` writes it in each format. `drawing` places the
graph, through `layout` and `geometry`, and `svg` and `plot` paint it.
"""

from __future__ import annotations

from base64 import b64encode
from typing import TYPE_CHECKING

from lvlingam.report import exports, page, sections
from lvlingam.report.blocks import as_markdown, as_text

if TYPE_CHECKING:
    from lvlingam.result import Result


def text(result: Result) -> str:
    """The command line's printout."""
    content = result.to_dict()
    parts = (
        sections.edges,
        sections.latents,
        sections.verdict,
        sections.runners_up,
        sections.bootstrap,
        sections.change,
        sections.warnings,
    )
    body = as_text(*(section for part in parts for section in part(content)))
    return f"{sections.headline(content)}\n\n{body}"


def graph(result: Result) -> str:
    """The graph as SVG."""
    from lvlingam.report.drawing import draw  # SciPy is slow to import, and text does not need it
    from lvlingam.report.svg import as_svg

    content = result.to_dict()
    return as_svg(draw(content), sections.headline(content))


def files(result: Result) -> dict[str, str]:
    """What a run folder gets beside result.json, by file name. Write each as UTF-8 bytes."""
    content, svg = result.to_dict(), graph(result)
    return {
        "report.html": page.page(content, svg),
        "graph.svg": svg,
        "edges.csv": exports.as_csv(content),
    }


def markdown(result: Result) -> dict[str, str]:
    """The artifacts of a flow run, by name."""
    content, picture = result.to_dict(), b64encode(graph(result).encode()).decode()
    verdict = sections.verdict(content) + sections.warnings(content) + sections.runners_up(content)
    edges = sections.edges(content) + sections.latents(content) + sections.bootstrap(content)
    return {
        "graph": f"![{sections.headline(content)}](data:image/svg+xml;base64,{picture})",
        "edges": as_markdown(*edges),
        "verdict": as_markdown(*verdict),
        "iterations": as_markdown(*sections.iterations(content)),
        "change": as_markdown(*sections.change(content)) or "This is the folder's first result.",
    }
