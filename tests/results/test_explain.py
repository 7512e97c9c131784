import pickle

import numpy as np
import pyarrow as pa
import pytest

import ssm_rs as ssm
from ssm_rs import reference

# Everybody buys bread; ann and x share a rarity, and only x buys maps.
LEFT = {
    "ann": ["bread"] * 10 + ["kites"] * 5,
    "bob": ["bread"] * 10 + ["fish"] * 5,
    "cat": ["bread"] * 10 + ["tea"] * 5,
}
RIGHT = {
    "x": ["bread"] * 10 + ["kites"] * 4 + ["maps"],
    "y": ["fish"] * 5 + ["bread"] * 10,
    "z": ["tea"] * 6 + ["bread"] * 10,
}


@pytest.mark.parametrize("score", ["js", "gjs", "auto"])
def test_a_shared_rarity_speaks_for_a_link_and_a_difference_against(score):
    why = ssm.match(LEFT, RIGHT, k="all", score=score).explain("ann", "x")
    best = why.supporting[0]
    assert why.linked
    assert (best.feature, best.others) == ("kites", 0)
    assert (best.left, best.right) == pytest.approx((5 / 15, 4 / 15))
    assert why.opposing[0].feature == "maps"
    assert sum(abs(one.weight) for one in why.supporting + why.opposing) == pytest.approx(1)


def test_a_missing_link_is_explained_by_its_rivals():
    why = ssm.match(LEFT, RIGHT, k="all", score="js").explain("ann", "y", top=2)
    scores = reference.scores(LEFT, RIGHT, score="js")
    assert not why.linked
    assert why.score == pytest.approx(scores[0, 1])
    assert [(rival.left_id, rival.right_id) for rival in why.rivals] == [("bob", "y"), ("ann", "x")]
    assert [rival.score for rival in why.rivals] == pytest.approx([scores[1, 1], scores[0, 0]])
    assert {one.feature for one in why.opposing} == {"kites", "fish"}


def test_an_explanation_agrees_with_its_result():
    rng = np.random.default_rng(0)
    habits = rng.dirichlet(np.ones(20), 60)
    left, right = (ssm.Database.from_counts(rng.multinomial(300, habits)) for _ in range(2))
    links = ssm.match(left, right)
    why = links.explain(*links.pairs[3])
    assert pickle.loads(pickle.dumps(links)).explain(*links.pairs[3], threads=1) == why
    assert (why.score, why.q_value) == (links.scores[3], links.q_values[3])
    assert why.probability == links.probabilities[3]
    assert pickle.loads(pickle.dumps(why)) == why


@pytest.mark.parametrize("score", ["mmd", "auto"])
@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_measurements_are_explained_by_ranges_in_their_own_units(score, origin):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, 6, 400, 2))
    for side in (left, right):
        side[0, :150, 1] += 30  # a second mode that only this pair has
    why = ssm.match(left + origin, right + origin, k="all", score=score).explain(0, 0, top=2)
    for one in why.supporting:
        assert one.feature.dimension == 1
        assert origin + 25 < one.feature.low < one.feature.high < origin + 35
        assert one.others == 0
    assert "value[1]" in repr(why)


@pytest.mark.parametrize("score", ["mmd", "auto"])
def test_the_column_that_tells_sources_apart_has_most_of_the_evidence(score):
    rng = np.random.default_rng(0)
    ids = np.arange(20).repeat(24)  # Among fewer than 16 ids, a column of noise keeps its weight.
    sides = [
        pa.table({"id": ids, "noise": rng.normal(size=480), "level": rng.normal(3 * ids)})
        for _ in range(2)
    ]
    links = ssm.match(*sides, k="all", score=score)
    own, stranger = (links.explain(3, other).columns for other in (3, 9))
    assert list(own) == ["level", "noise"]
    assert own["level"] > 3 * abs(own["noise"])
    assert stranger["level"] < 0


def test_one_sequence_a_side_has_no_rivals():
    why = ssm.match([[1.0, 1.0]], [[1.0, 2.0]], k=1, score="mmd").explain(0, 0)
    assert why.rivals == why.supporting == []
    assert why.opposing[0].feature.low == 2


def test_rivals_come_from_the_same_block():
    left, right = (ssm.Database.from_sequences(side, block="nns") for side in (LEFT, RIGHT))
    links = ssm.match(left, right, k="all", score="js")
    rivals = {(rival.left_id, rival.right_id) for rival in links.explain("ann", "x").rivals}
    assert rivals == {("ann", "y"), ("bob", "x")}
    with pytest.raises(ssm.InputError, match="different blocks"):
        links.explain("ann", "z")


@pytest.mark.parametrize(
    ("ids", "message"),
    [(("x", "ann"), "left id comes first"), (("ann", "q"), "right.ids"), (([], "x"), "left.ids")],
)
def test_an_unknown_id_is_named(ids, message):
    with pytest.raises(ssm.InputError, match=message):
        ssm.match(LEFT, RIGHT, k="all", score="js").explain(*ids)


def test_displays_keep_ids_and_symbols_as_text():
    side = {"<i>": ["<b>\x1b"], "other": ["plain"]}
    why = ssm.match(side, side, k="all", score="js").explain("<i>", "<i>")
    assert "<b>\\x1b" in repr(why)
    assert "&lt;b&gt;\\x1b" in why._repr_html_()
    assert "<i>" not in why._repr_html_()


def test_ranges_are_named_after_their_columns():
    table = pa.table({"id": [1, 1, 2, 2], "rain": [0.0, 0.0, 5.0, 6.0]})
    side = ssm.Database.from_frame(table)
    assert "rain = 0 " in repr(ssm.match(side, side, k="all", score="mmd").explain(1, 1))


def test_what_only_one_sequence_has_never_speaks_for_the_pair():
    others = ["c" * 20] * 5
    links = ssm.match(["a" * 20, *others], ["a" * 19 + "c", *others], k="all", score="js")
    assert [one.feature for one in links.explain(0, 0).supporting] == ["a"]
    assert "linked by a tie" in repr(links.explain(*links.pairs[0]))
