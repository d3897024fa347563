"""Column names stay text and stay distinct, as each format's own parser reads them."""

import csv
import io
import itertools
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from made_up import HOSTILE, hostile, made_up
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

from lvlingam import report
from lvlingam.report.blocks import Section, TextTable, as_markdown
from lvlingam.stages.names import arrow, cells, shown

ARROWS = [arrow(*pair) for pair in itertools.pairwise(HOSTILE)]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def files():
    return report.files(hostile()._findings)


def test_no_two_short_names_look_alike():
    letters = ["a", "n", " ", "\n", "\\", "'", '"', ",", "\u200b", "é", "e\u0301", "\xa0"]
    names = {"".join(word) for n in range(4) for word in itertools.product(letters, repeat=n)}
    on_a_page = {" ".join(shown(name).split()) for name in names}
    assert len(on_a_page) == len(names)
    assert all(text.isprintable() for text in on_a_page)


def test_ordinary_names_are_left_alone():
    names = ["Temp (°C)", "<script>", 'a"b', "=1+1", "$x$", "温度", "a|b"]
    assert [shown(name) for name in names] == names


def test_right_to_left_names_do_not_turn_the_arrow_round():
    assert arrow("גשם", "רטוב") == "גשם\u200e → רטוב\u200e"


def test_terminal_gets_no_control_characters_and_aligned_columns():
    text = str(hostile())
    assert (text + repr(hostile())).replace("\n", "").isprintable()
    rows = [line for line in text.splitlines() if line.endswith("1.10]")]
    assert [row.split("   ")[0].strip() for row in rows] == ARROWS
    assert len({cells(row) for row in rows}) == 1 < len({len(row) for row in rows})


@pytest.mark.parametrize("view", ["report", "notebook"])
def test_html_runs_and_fetches_nothing(view, files):
    page = Page(files["report.html"] if view == "report" else hostile()._repr_html_())
    assert set(ARROWS) <= set(page.texts)
    assert not page.tags & {"script", "a", "img", "link"}
    assert not page.attributes & {"src", "href"}


def test_svg_is_well_formed_and_labels_each_node(files):
    root = ElementTree.fromstring(files["graph.svg"])
    nodes = [group for group in root if group.get("class", "").startswith("node")]
    assert ["".join(node.itertext()) for node in nodes] == [*map(shown, HOSTILE), "L1*"]
    assert ["latent" in node.get("class") for node in nodes] == [False] * len(HOSTILE) + [True]


def test_markdown_renders_names_literally():
    renderer = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    artifacts = report.markdown(hostile()._findings)
    page = Page(
        renderer.render("\n\n".join(artifacts[k] for k in ("edges", "verdict", "iterations")))
    )
    assert set(ARROWS) <= set(page.texts)
    assert page.tags <= {"h3", "p", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}


def test_markdown_escapes_without_character_references():
    """Prefect's first UI would show `&#45;0.5` for a negative coefficient."""
    table = TextTable({"cause": ["a_b|&"], "value": ["-0.5"], "interval": ["[-0.6, -0.4]"]})
    row = as_markdown(Section("Edges", [table])).splitlines()[-1]
    assert row == r"| a\_b\|\& | \-0.5 | \[-0.6, -0.4\] |"


def test_csv_holds_no_formula_and_gives_the_names_back(files):
    assert files["edges.csv"].startswith("\ufeff")
    rows = list(csv.DictReader(io.StringIO(files["edges.csv"][1:], newline="")))
    names = [row["cause"] for row in rows]
    assert not any(name.startswith(tuple("=+-@")) for name in names)
    assert [name.removeprefix("'") for name in names[: len(ARROWS)]] == HOSTILE[:-1]


def test_matplotlib_draws_each_name_with_no_formula_and_no_missing_glyph():
    names = [*HOSTILE, r"$\nonsense{$"]
    ax = made_up(names, [[0] * len(names)] * len(names), []).plot(Figure().add_subplot())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax.figure.savefig(io.BytesIO())
    labels = {text.get_text() for text in ax.texts}
    assert len(labels) == len(names) and {"$x$", r"$\nonsense{$"} <= labels
