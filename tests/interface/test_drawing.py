"""The picture's geometry, checked on the finished shapes."""

import itertools

import numpy as np
import pytest
from made_up import instrument, made_up, random_result
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath

from lvlingam import report
from lvlingam.report import layout
from lvlingam.report.drawing import PAGE, draw
from lvlingam.stages.findings.record import Findings

LONG = ["Mean_ANNUAL_Temperature_at_2m_above_ground (°C)", "WWWWWWWW", "Температура воздуха"]
RESULTS = {
    **{f"random{p}": random_result(p, p // 3, seed=p) for p in (3, 5, 8, 11, 20, 50)},
    "complete": made_up([f"v{i}" for i in range(9)], np.tri(9, k=-1), np.ones((9, 2))),
    "empty": made_up([f"v{i}" for i in range(20)], np.zeros((20, 20)), []),
    "long": made_up(LONG, np.tri(3, k=-1), [1, 1, 1]),
}


@pytest.fixture(scope="module", params=RESULTS)
def drawn(request):
    content = RESULTS[request.param].to_dict()
    return content, draw(Findings.from_dict(content))


def inside(points, box, margin=0.0):
    half = np.array([box.width, box.height]) / 2 + margin
    return (np.abs(np.array(points) - box.label.centre) < half).all(axis=-1)


def along(curve):
    t = np.linspace(0, 1, 30)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ curve[i : i + 4] for i in range(0, len(curve) - 1, 3)])


def test_boxes_lie_apart_and_within_the_picture(drawn):
    _, picture = drawn
    for a, b in itertools.combinations(picture.boxes, 2):
        gap = np.abs(np.subtract(a.label.centre, b.label.centre))
        assert gap[0] > (a.width + b.width) / 2 or gap[1] > (a.height + b.height) / 2
    for box in picture.boxes:
        x, y = box.corner
        assert 0 < x - picture.left < picture.width - box.width
        assert 0 < y < picture.height - box.height


def test_each_arrow_goes_from_its_cause_to_its_effect_round_all_other_boxes(drawn):
    content, picture = drawn
    boxes = dict(zip(content["variables"] + content["latents"], picture.boxes, strict=True))
    arrows = {tuple(list(boxes)[end] for end in arrow.ends): arrow for arrow in picture.arrows}
    for edge in content["edges"] + content["latent_edges"]:
        arrow = arrows[edge["cause"], edge["effect"]]
        assert inside(arrow.curve[0], boxes[edge["cause"]], margin=0.5)
        assert inside(arrow.head[0], boxes[edge["effect"]], margin=0.5)
        points = along(arrow.curve)
        for name in boxes.keys() - {edge["cause"], edge["effect"]}:
            assert not inside(points, boxes[name], margin=2).any()


def test_names_are_whole_and_fit_their_boxes_in_a_wide_font():
    picture = draw(RESULTS["long"]._findings)
    for name, box in zip(LONG, picture.boxes, strict=False):
        assert "".join(box.label.lines).replace(" ", "") == name.replace(" ", "")
        for line in box.label.lines:
            assert TextPath((0, 0), line, size=box.label.size).get_extents().width < box.width


def test_a_long_chain_turns_downwards_to_fit_the_page():
    chain = made_up([f"variable_{i}" for i in range(20)], np.eye(20, k=-1), [])
    picture = draw(chain._findings)
    assert picture.width <= PAGE
    assert np.all(np.diff([box.label.centre[1] for box in picture.boxes]) > 0)


@pytest.mark.parametrize("seed", range(5))
def test_a_shuffled_tree_has_no_crossings(seed):
    rng = np.random.default_rng(seed)
    label = rng.permutation(30).tolist()
    graph = layout.arrange(30, [(label[rng.integers(j)], label[j]) for j in range(1, 30)])
    assert layout.crossings(graph.layers, graph.routes) == 0


def test_three_causes_of_three_effects_cross_nine_times():
    graph = layout.arrange(6, list(itertools.product(range(3), range(3, 6))))
    assert layout.crossings(graph.layers, graph.routes) == 9


def test_a_graph_too_dense_to_follow_keeps_its_clearest_edges_and_says_so():
    B = np.zeros((26, 26))
    B[13:, :13] = np.arange(1, 170).reshape(13, 13)
    result = made_up([f"v{i}" for i in range(26)], B, np.ones(26))
    ends = [arrow.ends for arrow in draw(result._findings).arrows if arrow.ends]
    assert sorted(B[effect, cause] for cause, effect in ends) == list(range(20, 170))
    assert "Only 150 of 195 edges" in report.graph(result._findings)


def test_a_crowded_picture_has_each_latent_whole_or_not_at_all():
    content = made_up([f"v{i}" for i in range(7)], np.eye(7, k=-1), np.ones((7, 30))).to_dict()
    for edge in content["latent_edges"][::7]:
        edge["interval"] = [1, 1]  # a first child's loading is fixed, so nothing is clearer
    picture = draw(Findings.from_dict(content))
    causes = [arrow.ends[0] for arrow in picture.arrows if arrow.ends]
    assert [causes.count(i) for i in range(7, len(picture.boxes))] == [7] * 20
    assert picture.note.lines[0].startswith("Only 146 of 216 edges")


def test_only_unidentified_edges_are_dashed():
    picture = draw(instrument(unidentified=[("wet", "slip")])._findings)
    dashed = [arrow.label.lines for arrow in picture.arrows if arrow.dashed]
    assert dashed == [("3.0",), ("value not identified",)]


def test_svg_is_repeatable_and_plot_shows_the_same_words():
    svg = report.graph(RESULTS["random8"]._findings)
    assert svg == report.graph(RESULTS["random8"]._findings)
    texts = RESULTS["random8"].plot(Figure().add_subplot()).texts
    assert len(texts) == svg.count("<text") and "x0" in {text.get_text() for text in texts}
