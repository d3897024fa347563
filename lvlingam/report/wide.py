"""A graph too wide for one picture: its connected parts, and each variable's neighbourhood."""

from collections.abc import Iterator, Sequence
from html import escape

import networkx as nx

from lvlingam.report import contrasts, grades, lags
from lvlingam.report.drawing import draw
from lvlingam.report.svg import as_svg
from lvlingam.stages.findings.categories import CategoryEdge
from lvlingam.stages.findings.record import Edge, NamedGraph
from lvlingam.stages.names import counted, listed, number, shown

PIECE = 24  # nodes in a picture, past which a part is cut where few edges cross
DRAWN = 60  # edges in a picture; a denser piece is left to the neighbourhoods
BROAD = 8  # children, past which a latent would tie all the parts together and hide them
MOST_NEIGHBOURS = 25  # on either side of a variable
OPEN = 3  # pictures that show at once; the rest are folded

STYLE = """
.lvlingam details details { margin-left: 16px }
.lvlingam .around { display: grid; grid-template-columns: 1fr auto minmax(0, max-content) auto 1fr;
  align-items: center; gap: 0 8px; padding: 6px 0; border-bottom: 1px solid #dde3ea;
  font-size: 14px }
.lvlingam .around > :first-child { text-align: right }
.lvlingam .around b { max-width: 30vw; padding: 2px 10px; border: 1px solid #2f5d99;
  border-radius: 6px; background: #eaf1fa }
.lvlingam .around b.hidden { border-color: #a86a00; border-radius: 14px; background: #fff5dd }
.lvlingam .around small { color: #55616e }
"""


def parts(graph: NamedGraph) -> str:
    """A picture of each connected part, the largest first."""
    children: dict[str, list[Edge]] = {name: [] for name in graph.latents}
    for edge in graph.latent_edges:
        children[edge.cause].append(edge)
    broad = [name for name, edges in children.items() if len(edges) > BROAD]
    edges = [*graph.edges, *(edge for edge in graph.latent_edges if edge.cause not in broad)]
    names = [*graph.variables, *graph.latents]
    index = {name: k for k, name in enumerate(names)}
    # Numbers, since the order of a set of names would differ from one process to the next.
    joined: nx.Graph = nx.Graph([(index[edge.cause], index[edge.effect]) for edge in edges])
    groups = sorted(map(sorted, nx.connected_components(joined)), key=lambda part: -len(part))
    pictures = [
        _picture(graph, edges, [names[k] for k in piece], title, k < OPEN)
        for k, (title, piece) in enumerate(_pieces(joined, groups))
    ]
    notes = [f"The edges join the variables into {counted(len(groups), 'connected part')}."]
    if groups and len(groups[0]) > PIECE:
        notes.append("A large part is drawn in pieces; the neighbourhoods show what joins them.")
    if broad:
        notes.append(f"Not drawn, as each has over {BROAD} children: {listed(broad)}.")
    if lone := [name for name in graph.variables if index[name] not in joined]:
        notes.append(f"In no part: {listed(lone)}.")
    if rest := [*filter(None, pictures[OPEN:])]:
        more = counted(len(rest), "more picture")
        pictures[OPEN:] = [f"<details><summary>{more}</summary>{''.join(rest)}</details>"]
    note = escape(" ".join(notes))
    return f"<section><h2>Connected parts</h2><p>{note}</p>\n{''.join(pictures)}</section>"


def _pieces(joined: nx.Graph, groups: Sequence[list[int]]) -> Iterator[tuple[str, list[int]]]:
    """Each picture's title and nodes. Small parts share one."""
    small, first = list[int](), 0
    for k, part in enumerate(groups, 1):
        if len(part) > PIECE:
            pieces = _cut(joined, part)
            for i, piece in enumerate(pieces, 1):
                yield f"Part {k}, piece {i} of {len(pieces)}", piece
            continue
        small, first = small + part, first or k
        if k == len(groups) or len(small) + len(groups[k]) > PIECE:
            yield (f"Parts {first} to {k}" if first < k else f"Part {k}"), small
            small, first = [], 0


def _cut(joined: nx.Graph, part: list[int]) -> list[list[int]]:
    """Merge the two pieces whose edges most exceed chance (modularity), while they fit together."""
    pieces = {k: [k] for k in part}
    links = {k: dict.fromkeys(joined[k], 1) for k in part}
    degrees = {k: len(links[k]) for k in part}
    while pairs := [
        (count / (degrees[a] * degrees[b]), a, b)
        for a, others in links.items()
        for b, count in others.items()
        if a < b and len(pieces[a]) + len(pieces[b]) <= PIECE
    ]:
        _, a, b = max(pairs)
        pieces[a] += pieces.pop(b)
        degrees[a] += degrees.pop(b)
        for other, count in links.pop(b).items():
            del links[other][b]
            if other != a:
                links[a][other] = links[other][a] = links[a].get(other, 0) + count
    return sorted(map(sorted, pieces.values()), key=lambda piece: -len(piece))


def _picture(graph: NamedGraph, edges: list[Edge], nodes: list[str], title: str, open: bool) -> str:
    inside, hidden = set(nodes), set(graph.latents)
    own = [edge for edge in edges if edge.cause in inside and edge.effect in inside]
    leaving = sum((edge.cause in inside) != (edge.effect in inside) for edge in edges)
    piece = NamedGraph(
        variables=[name for name in nodes if name not in hidden],
        latents=[name for name in nodes if name in hidden],
        edges=[edge for edge in own if edge.cause not in hidden],
        latent_edges=[edge for edge in own if edge.cause in hidden],
    )
    if not own:
        return ""
    title += f": {listed(piece.variables[:3])}" + ", …" * (len(piece.variables) > 3)
    note = f"{counted(leaving, 'more edge')} to or from other pieces." if leaving else ""
    svg = as_svg(draw(piece, most=DRAWN), title)
    figure = f"<figure>{svg}<figcaption>{note}</figcaption></figure>"
    return f"<details{' open' * open}><summary>{escape(title)}</summary>{figure}</details>\n"


def neighbourhoods(graph: NamedGraph) -> str:
    """A line for each variable and latent, between its causes and its effects."""
    names = [*graph.variables, *graph.latents]
    index = {name: k for k, name in enumerate(names)}
    causes, effects = ([list[str]() for _ in names] for _ in range(2))
    for edge in grades.firm_first([*graph.edges, *graph.latent_edges]):
        i, j, value = index[edge.cause], index[edge.effect], number(edge.coefficient, 2)
        value = lags.label(edge) if isinstance(edge, lags.SummaryEdge) else value
        value = contrasts.label(edge) if isinstance(edge, CategoryEdge) else value
        value += ", given" * edge.given + f", {escape(str(edge.grade))}" * bool(
            grades.rank(edge.grade)
        )
        for side, end in ((causes[j], i), (effects[i], j)):
            side.append(f"<div>{escape(shown(names[end]))} <small>{value}</small></div>")

    def column(ends: list[str]) -> str:
        more = len(ends) - MOST_NEIGHBOURS
        return f"<div>{''.join(ends[:MOST_NEIGHBOURS])}{f'and {more} more' * (more > 0)}</div>"

    lines = [
        f'<div class="around">{column(causes[k])}<span>{"→" * bool(causes[k])}</span>'
        f"<b{' class=hidden' * (k >= len(graph.variables))}>{escape(shown(name))}</b>"
        f"<span>{'→' * bool(effects[k])}</span>{column(effects[k])}</div>"
        for k, name in enumerate(names)
        if causes[k] or effects[k]
    ]
    title = "Each variable's neighbourhood: causes on the left, effects on the right"
    return f"<details><summary>{escape(title)}</summary>\n{chr(10).join(lines)}</details>"
