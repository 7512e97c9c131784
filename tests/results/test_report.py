import re
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import ssm_rs as ssm

HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "</svg></style><iframe>",
    "<!--&amp;",
    "=1+1",
]
TAGS = """html head meta title style body h1 h2 h3 p div span b i bdi mark dl dt dd article svg path
rect text details summary table thead tbody tr th td footer"""


class Page(HTMLParser):
    """A report's text. Parsing fails on markup that the report has no use for."""

    def __init__(self, path):
        super().__init__()
        self.open, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        assert self.open == []
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        assert tag in TAGS.split()
        for name, value in attributes:
            assert not re.match("on|src|href", name)
            assert name not in ("d", "x", "y", "width") or not re.search("nan|inf", value)
        if tag != "meta":
            self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def page_of(tmp_path):
    def parse(result, **options):
        result.report(tmp_path / "report.html", **options)
        return Page(tmp_path / "report.html")

    return parse


def shoppers(size, width=20, **labels):
    rng = np.random.default_rng(0)
    habits = rng.dirichlet(np.ones(width), size)
    return [ssm.Database.from_counts(rng.multinomial(200, habits), **labels) for _ in range(2)]


def test_the_report_has_every_section(page_of):
    links = ssm.match(*shoppers(80))
    truth = [(i, i) for i in range(80)]
    page = page_of(links, truth=iter(truth))
    for title in (
        *("Inputs and settings", "Links against decoys", "Links kept against the false share"),
        *("Precision and recall", "Strongest links", "Doubtful links"),
    ):
        assert title in page.texts
    assert page.texts[page.texts.index("recall") - 1] == f"{links.evaluate(truth).recall:.1%}"
    strongest = links.pairs[np.lexsort((links.margins, links.probabilities))[-1]]
    assert re.search(r"Strongest links\n.*\n(\d+)", page.text)[1] == str(strongest[0])
    assert "Precision and recall" not in page_of(links).texts


@pytest.mark.parametrize("call", [ssm.match, ssm.fixed_test])
def test_a_result_chosen_by_k_is_shown_against_decoys_too(call, page_of):
    assert "Links against decoys" in page_of(call(*shoppers(40), k=30, score="js")).texts


def test_hostile_ids_and_symbols_are_text(page_of):
    ids = [*HOSTILE, "\u202egpj.exe\x00\udc80"]
    sides = shoppers(6, 5, ids=ids, symbols=[f"{text[:12]}!" for text in HOSTILE])
    page = page_of(ssm.match(*sides, k="all", score="js"))
    assert set(HOSTILE) | {"<script>aler!", r"\u202egpj.exe\x00\udc80"} <= set(page.texts)


def test_the_columns_that_carried_the_links_are_shown_as_text(page_of):
    rng = np.random.default_rng(0)
    ids = np.arange(20).repeat(15)
    sides = [
        pa.table({"id": ids, HOSTILE[0][:12]: ids + rng.poisson(1, 300), "x": rng.random(300)})
        for _ in range(2)
    ]
    links = ssm.match(*sides, k="all")
    page = page_of(links)
    at = page.texts.index("Which columns carried the links")
    name, share = next(iter(links.score.weights.items()))
    assert page.texts[at + 3 : at + 5] == [name, f"{share:.0%}"]
    assert name == HOSTILE[0][:12]
    assert page.texts.count("evidence by column:") == 8


def test_the_page_stays_small_for_a_large_result(tmp_path):
    ssm.nearest(*shoppers(1000), top=20, score="js").report(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 150_000


def test_a_report_with_no_links_says_why(page_of):
    page = page_of(ssm.match(["ab", "ab"], ["ab", "ab"]), truth=[(0, 0)])
    assert "0 links" in page.text
    assert "--k all" in page.text


values = st.sampled_from([0.0, 1.0, -2.5, 5e-324, 1e-280, 1e12, 1.7e9, 1.7e9 + 1e-6, 1e150, -1e150])
measurements = st.lists(st.lists(values, min_size=2, max_size=5), min_size=1, max_size=3)
texts = st.lists(st.text("ab", min_size=1, max_size=4), min_size=1, max_size=3)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::ssm_rs.MatchWarning")
@example(([[0.0, 5e-324]], [[0.0, 0.0]]))
@given(st.tuples(measurements, measurements) | st.tuples(texts, texts))
def test_degenerate_data_still_give_a_sound_page(page_of, sides):
    links = ssm.match(*sides, k="all", score=None)
    assert "Strongest links" in page_of(links, truth=[(0, 0)]).texts


def test_an_audit_leads_with_its_own_outcome(page_of):
    outcome = ssm.audit({text: [text] * 6 for text in HOSTILE}, score="js")
    page = page_of(outcome)
    assert "Re-identified 5 of 5 ids" in page.text
    assert set(HOSTILE) | {"By length"} <= set(page.texts)


def test_a_failed_report_leaves_the_old_page(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("yesterday")
    with pytest.raises(ssm.InputError, match="truth must be"):
        ssm.match(*shoppers(5), k=2, score="js").report(path, truth=5)
    assert [(p, p.read_text()) for p in tmp_path.iterdir()] == [(path, "yesterday")]


def test_a_sequential_result_has_a_report_with_or_without_its_data(page_of):
    left, right = {"a": "x" * 40, "b": "y" * 40}, {"c": "x" * 40, "d": "z" * 40}
    rule = {"n": 10, "threshold": 0.1, "k": 1}
    assert "Strongest links" in page_of(ssm.sequential_test(left, right, **rule)).texts
    stream = ssm.SequentialTest(list(left), list(right), kind="discrete", **rule)
    assert "No decision" in page_of(stream.update(left=left)).text
    decided = stream.update(right=right)
    assert {"a", "c"} <= set(page_of(decided).texts)
    with pytest.raises(ssm.InputError, match="stream"):
        decided.explain("a", "c")
