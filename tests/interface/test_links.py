"""How probabilities, required edges, correlated latents and the summary of a series are shown."""

import csv
import io
from itertools import product

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from made_up import HOSTILE, instrument, made_up
from matplotlib.figure import Figure
from test_drawing import along, inside
from test_result import lines

from benchmarks.common import fitted
from lvlingam import Result, report
from lvlingam.report import lags
from lvlingam.report.drawing import draw
from lvlingam.simulate import simulate

AMONG = [[1, 0.5, 0], [0.5, 1, -0.36], [0, -0.36, 1]]


def link(cause, effect, probability, linked=None, lags=()):
    chances = {"probability": probability, "linked": linked or probability}
    return {"cause": cause, "effect": effect, **chances, "lags": [*lags]}


def factors(names="abcdefg"):
    """Three latents with two children each. The last two's come after an edge from the first's."""
    B = np.zeros((7, 7))
    B[2, 0] = B[4, 2] = 0.4
    Lambda = np.vstack([np.repeat(np.eye(3), 2, axis=0), np.zeros(3)])
    return made_up([*names], B, Lambda, latent_correlations=AMONG)


def series(names="abcd", **changes):
    """a → b → c within a row; across rows b → a, c → a, a → b again, and d on itself."""
    a, b, c, d = names
    content = made_up([*names], np.diag([0.5, 0.5, 0], -1), []).to_dict()
    lagged = [(b, a, 1, -0.2), (c, a, 3, 0.1), (a, b, 1, -0.3), (a, b, 2, 0.1), (d, d, 1, 0.9)]
    content["lagged_edges"] = [
        content["edges"][0] | dict(zip(("cause", "effect", "lag", "coefficient"), x, strict=True))
        for x in lagged
    ]
    content["links"] = [
        link(a, b, 0.97, 0.99, [0, 1, 2]),
        link(c, a, 0.85, 0.86, [3]),
        link(b, c, 0.55, 0.9, [0]),
        link(b, a, 0.4, 0.99, [1]),
    ]
    return Result(content | changes)


def test_an_edge_with_an_open_direction_is_explained():
    content = instrument().to_dict()
    content["edges"][0]["identified"] = False
    assert "a direction that the data leaves open" in str(Result(content))
    assert "Not identified" not in str(instrument())


def test_a_result_with_no_likely_link_is_not_taken_for_an_earlier_releases():
    content = fitted(simulate("no_latent", rows=500)[0]).result_.to_dict()
    assert "Support is the probability" in str(Result(content | {"links": []}))


@pytest.mark.parametrize(("rows", "words"), [(7, "was not looked for"), (30, "No mechanism")])
def test_too_few_new_rows_are_not_passed_as_unchanged(rows, words):
    lists = product(["added", "removed"], ["variables", "edges", "latents"])
    change = {"_".join(key): [] for key in lists} | {"previous": "1", "summary": "Rows grew."}
    assert words in " ".join(str(instrument(change=change | {"new_rows": rows})).split())


def test_a_result_from_before_probabilities_has_no_links_and_independent_latents():
    content = made_up([*"abc"], np.eye(3, k=-1), np.ones((3, 2))).to_dict()
    content["edges"][0] |= {"grade": "firm", "support": 1.0}
    result = Result(content)
    assert result.links.empty
    assert [*result.links] == ["cause", "effect", "probability", "linked", "lags"]
    assert result.latent_correlations.to_numpy().tolist() == [[1, 0], [0, 1]]
    assert "support is not a probability" in str(result) and "correlat" not in str(result)
    assert [*result.to_networkx()] == ["a", "b", "c", "L1", "L2"]
    assert made_up([*"ab"], np.eye(2, k=-1), []).latent_correlations.shape == (0, 0)


def test_correlations_are_in_every_format(tmp_path):
    result = factors()
    assert result.latent_correlations.loc["L3", "L2"] == -0.36
    assert {"L1, L2 0.50", "L2, L3 -0.36"} <= set(lines(str(result)))
    for text in (result.to_html(), report.markdown(result._findings)["edges"]):
        assert "L2, L3" in text and "L1, L3" not in text
    result.to_xarray().to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").latent_correlations.values.tolist() == AMONG
    assert {"0.50", "-0.36"} <= {x.get_text() for x in result.plot(Figure().add_subplot()).texts}


def test_exports_confound_the_children_of_correlated_latents_and_no_others():
    result = made_up([*"abcdef"], np.zeros((6, 6)), np.repeat(np.eye(3), 2, axis=0))
    result = Result(result.to_dict() | {"latent_correlations": AMONG})
    graph = nx.parse_gml(nx.generate_gml(result.to_networkx()))
    assert nx.is_directed_acyclic_graph(graph)
    separated = [nx.is_d_separator(graph, x, y, set()) for x, y in ("ac", "ce", "ae")]
    assert separated == [False, False, True]
    assert graph.nodes["L2~L3"]["observed"] == "no"
    assert nx.path_weight(graph, ["L2~L3", "L3"], "correlation") == -0.36
    assert np.prod([x for *_, x in graph.edges("L2~L3", "weight")]) == pytest.approx(-0.36)
    assert '"L2~L3" [label="L2~L3", shape=ellipse, observed="no"]' in result.to_dot()
    assert result.latents == ["L1", "L2", "L3"]


def test_the_node_of_a_correlation_takes_no_columns_name():
    graph = factors([*"abcdef", "L1~L2"]).to_networkx()
    assert not graph.degree["L1~L2"] and [*graph["L1~L2'"]] == ["L1", "L2"]


@pytest.mark.parametrize("result", [factors(), series()], ids=["arcs", "cycles"])
def test_arcs_and_backward_arrows_join_their_ends_round_all_other_boxes(result):
    picture = draw(lags.pictured(result._findings))
    arrows = [arrow for arrow in picture.arrows if arrow.ends]
    for arrow in arrows:
        first, last = (picture.boxes[end] for end in arrow.ends)
        assert inside((arrow.tail or arrow.curve)[0], first, margin=0.5)
        assert inside((arrow.head or arrow.curve[::-1])[0], last, margin=0.5)
        points = along(arrow.curve)
        assert points.min() > 0
        others = [box for box in picture.boxes if box not in (first, last)]
        assert not any(inside(points, box, margin=2).any() for box in others)
    assert sum(bool(arrow.tail) for arrow in arrows) == (2 if result.latents else 0)


def test_a_series_leads_with_one_summary_and_exports_one_row():
    result = series()
    printed = lines(str(result))
    start = printed.index("cause → effect grade probability lags")
    assert printed[start + 1 : start + 5] == [
        "a → b firm 0.97 0–2",
        "c → a firm 0.85 3",
        "b → c undirected 0.55 0",
        "b → a tentative 0.40 1",
    ]
    assert start < printed.index("Edges within a row") < printed.index("Lagged edges")
    assert "These depend on their own past: d." in printed
    picture = draw(lags.pictured(result._findings))
    assert len(picture.boxes) == 4
    assert {arrow.ends: arrow.label.lines[0] for arrow in picture.arrows if arrow.ends} == {
        (0, 1): "lags 0–2: 97%",
        (2, 0): "lag 3: 85%",
        (1, 2): "lag 0: 55%",
        (1, 0): "lag 1: 40%",
    }
    assert [*result.to_networkx().edges] == [("a", "b"), ("b", "c")]


def test_an_older_series_has_a_summary_without_probabilities():
    assert {"a → b 0–2", "c → a 3"} <= set(lines(str(series(links=[]))))


def test_the_two_arrows_of_a_pair_lie_apart_in_a_picture_without_labels():
    content = made_up([f"v{i}" for i in range(17)], np.eye(17, k=-1), []).to_dict()
    content["lagged_edges"] = [content["edges"][0] | {"cause": "v1", "effect": "v0", "lag": 1}]
    drawn = {arrow.ends: arrow for arrow in draw(lags.pictured(Result(content)._findings)).arrows}
    assert np.hypot(*np.subtract(drawn[0, 1].curve[0], drawn[1, 0].head[0])) > 8


def test_names_stay_text_in_the_summary():
    result = series(HOSTILE[:4])
    assert "<script" not in result.to_html() and "&lt;script&gt; → " in result.to_html()


@pytest.mark.parametrize(
    ("some", "text"),
    [([0, 1], "0, 1"), ([1, 2, 3, 24], "1–3, 24"), (range(0, 12, 2), "0, 2, 4, …, 10")],
)
def test_lags_are_written_briefly(some, text):
    assert lags.written(some) == text


def test_likely_links_that_the_graph_lacks_are_listed_once():
    links = [
        link("a", "b", 0.3, 0.9, [0]),
        link("b", "a", 0.6, 0.9),
        link("b", "c", 0.9, 1.0, [0]),
        link("c", "b", 0.1, 1.0),
        link("a", "d", 0.35, 0.65),
        link("d", "a", 0.3, 0.65),
        link("a", "c", 0.2, 0.3),
    ]
    result = made_up([*"abcd"], np.diag([1, 1, 0], -1), [], links=links)
    printed = lines(str(result))
    start = printed.index("Likely links that the graph lacks") + 2
    assert printed[start : start + 3] == [
        "b → a 0.60 0.90 the graph has the reverse",
        "a → d 0.35 0.65",
        "",
    ]
    assert "graph lacks" in result.to_html() and "graph lacks" not in str(series())


@pytest.mark.parametrize(
    ("support", "words"), [(0.9, "shows a link"), (0.5, "in doubt"), (0.0, "shows no sign")]
)
def test_a_required_edge_is_shown_as_given_with_what_the_data_says(support, words):
    content = instrument().to_dict()
    content["edges"][0] |= {"given": True, "grade": "tentative", "support": support}
    result = Result(content)
    [line] = (line for line in lines(str(result)) if "given" in line)
    assert line.startswith("rain → wet") and words in line
    files = report.files(result._findings)
    assert words in files["graph.svg"] and "Support is the probability" in files["report.html"]
    table = list(csv.reader(io.StringIO(files["edges.csv"])))
    assert [row[-1] for row in table] == ["given", "True", "False", "False", "False"]
    assert [edge[:2] for edge in result.to_networkx().edges(data="given") if edge[2]] == [
        ("rain", "wet")
    ]
    assert result.to_dot().count("given=true") == result.to_xarray().B_given.sum() == 1
    assert result.to_xarray().B_given.sel(cause="rain", effect="wet")


def test_no_latent_does_not_read_as_no_confounding():
    content = made_up([*"ab"], np.eye(2, k=-1), []).to_dict()
    assert "does not show that there is none" in str(Result(content))
    content["settings"]["max_latents"] = 0
    assert "None was looked for" in str(Result(content))
