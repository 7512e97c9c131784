import numpy as np
import pyarrow as pa
import pytest
from linkage_cases import (
    false_share,
    homes,
    mixtures,
    regulars_and_visitors,
    shoppers,
    symbols,
    table,
    true,
    with_second_ids,
)

import ssm_rs as ssm


@pytest.mark.parametrize("overlap", [1, 0.5, 0])
@pytest.mark.parametrize(("size", "trials"), [(3, 60), (30, 30), (300, 10)])
def test_the_mean_false_share_is_within_the_level(size, trials, overlap):
    runs = [
        ssm.match(*symbols(size, length=80, overlap=overlap, seed=seed), fdr=0.1)
        for seed in range(trials)
    ]
    assert np.mean([false_share(links) for links in runs]) <= 0.1
    assert np.mean([true(links) for links in runs]) >= 0.3 * overlap * size


def test_thousands_of_strangers_give_no_links():
    # Their strongest chance links have no decoy near them, so counting decoys would keep them.
    links = ssm.match(*symbols(3000, alphabet=32, overlap=0), score=ssm.Profile())
    assert not len(links)
    assert links.estimated_matches < 30
    assert "Little can be linked" in str(links)
    assert "--k all" in str(links)


@pytest.mark.parametrize("score", ["auto", "js", "gjs"])
@pytest.mark.parametrize("letters", ["ab", "abc", "abcdefghijklmnop"])
def test_separated_symbols_are_linked_without_certainty(letters, score):
    side = [[letter] * 100 for letter in letters]
    links = ssm.match(side, side, score=score)
    assert true(links) == len(letters)
    assert ((links.q_values > 0) & (links.q_values <= 0.05)).all()
    assert (np.isfinite(links.margins) & (links.margins > 0)).all()


@pytest.mark.parametrize("score", ["auto", "mmd", ssm.MMD(1000)])
def test_three_separated_measurements_are_linked(score):
    sides = np.random.default_rng(0).normal([[0], [5], [10]], size=(2, 3, 500))
    assert true(ssm.match(*sides, score=score)) == 3


@pytest.mark.parametrize("size", [2, 1500])
def test_identical_sequences_give_no_links(size):
    side = ssm.Database.from_counts(np.tile([3, 1, 2], (size, 1)))
    links = ssm.match(side, side)
    assert not len(links)
    assert links.estimated_matches == 0
    assert "tied" in str(links)


def test_twins_are_left_out_and_the_rest_linked():
    shares = []
    for random in map(np.random.default_rng, range(4)):
        sources = random.dirichlet(np.ones(30), 200)
        sources[:50] = sources[50:100]
        sides = (ssm.Database.from_counts(random.multinomial(300, sources)) for _ in "lr")
        links = ssm.match(*sides)
        assert {(i, i) for i in range(100, 200)} <= set(links.pairs)
        shares.append(false_share(links))
    assert np.mean(shares) < 0.1


def test_outlying_strangers_in_a_crowd_are_seldom_linked():
    # Along a line the crowd has tiny margins, and the few sequences at its ends have large ones.
    crowds = (symbols(2000, alphabet=2, length=2000, overlap=0, seed=seed) for seed in range(8))
    assert sum(len(ssm.match(*sides, score=ssm.Profile(hubs=False))) for sides in crowds) == 0


def test_a_database_of_twins_gives_no_links():
    random = np.random.default_rng(0)
    sources = random.dirichlet(np.ones(30), 500).repeat(2, axis=0)
    sides = (ssm.Database.from_counts(random.multinomial(300, sources)) for _ in "lr")
    assert not len(ssm.match(*sides, fdr=0.2, score="js"))


def test_levels_nest_and_q_values_follow_probabilities():
    sides = symbols(300, length=60, overlap=0.7)
    strict, loose = (ssm.match(*sides, fdr=level) for level in (0.05, 0.3))
    assert 0 < len(strict) < len(loose)
    assert strict.pairs == [
        p for p, q in zip(loose.pairs, loose.q_values, strict=True) if q <= 0.05
    ]
    assert loose.one_to_one
    assert (np.diff(loose.scores) >= 0).all()
    doubts = np.sort(1 - loose.probabilities)
    np.testing.assert_allclose(loose.q_values.max(), doubts.mean())
    assert (np.diff(loose.q_values[np.argsort(loose.probabilities)]) <= 1e-12).all()
    assert loose.probabilities.sum() <= loose.estimated_matches + 1e-9


def test_links_carry_their_scores_and_margins():
    left, right = symbols(40)
    links, matrix = ssm.match(left, right, score="js"), ssm.scores(left, right, score="js")
    rows, columns = np.transpose(links.pairs)
    np.testing.assert_allclose(links.scores, matrix[rows, columns], rtol=1e-9)
    matrix[rows, columns] = np.inf
    rival = np.minimum(matrix.min(1)[rows], matrix.min(0)[columns])
    noise = (1 / 200 + 1 / 200) / 4
    margins = np.log((rival + noise) / (links.scores + noise))
    np.testing.assert_allclose(links.margins, margins, atol=1e-5)


def test_the_number_of_matches_is_estimated():
    links = ssm.match(*symbols(400, alphabet=32, overlap=0.5))
    assert links.estimated_matches == pytest.approx(200, rel=0.1)


def test_one_sequence_is_looked_up_among_many():
    left, right = mixtures(100, dimension=2, length=200)
    assert ssm.match(left[:1], right).pairs == [(0, 0)]
    assert ssm.match(right, left[:1]).pairs == [(0, 0)]
    assert not len(ssm.match(left[:1], right[1:]))


@pytest.mark.filterwarnings("ignore:.*blocks that are too small")
@pytest.mark.parametrize("block", [1, 2, 5, 40])
def test_blocks_of_any_size_are_linked_within(block):
    links = ssm.match(*symbols(120, block=block))
    assert true(links) == len(links) > 110


@pytest.mark.parametrize("block", [1, 2, 5, 40])
def test_strangers_in_a_block_are_not_linked(block):
    left, right = symbols(120, block=block)[0], symbols(120, block=block, seed=1)[0]
    assert len(ssm.match(left, right)) <= 1


@pytest.mark.parametrize("score", ["auto", "js"])
@pytest.mark.parametrize("rare", [False, True])
def test_one_time_visitors_neither_hide_regulars_nor_get_linked(rare, score):
    runs = [ssm.match(*regulars_and_visitors(seed, rare), score=score) for seed in range(3)]
    assert min(map(true, runs)) >= 90
    assert np.mean([false_share(links) for links in runs]) <= 0.05
    assert "have few events" in str(runs[0])


@pytest.mark.parametrize("score", ["auto", "js"])
def test_second_ids_cost_only_their_own_links(score):
    links = ssm.match(*with_second_ids(), score=score)
    assert true(links) >= 660
    assert sum(left % 2000 != right % 2000 for left, right in links) <= 0.05 * len(links)
    assert "may be duplicates" in str(links)


def test_strangers_around_homes_are_linked_no_more_often_than_the_level():
    best = [ssm.match(*homes(40, seed), fdr=0.2).q_values.min(initial=1) for seed in range(30)]
    assert np.mean(np.less_equal(best, 0.1)) <= 0.1
    assert np.mean(np.less_equal(best, 0.2)) <= 0.2


@pytest.mark.parametrize("score", ["auto", "mmd"])
@pytest.mark.parametrize("columns", [1, 8])
def test_noise_is_said_to_hold_no_pairs(columns, score):
    estimates = []
    for seed in range(4):
        links = ssm.match(
            *np.random.default_rng(seed).normal(size=(2, 200, 30, columns)), score=score
        )
        assert not len(links)
        assert "would give" not in str(links)
        estimates.append(links.estimated_matches)
    assert np.mean(estimates) < 5


def shops_by_block(per_block):
    random, ids = np.random.default_rng(0), np.arange(200).repeat(30)
    return [
        ssm.Database.from_frame(
            pa.table(
                {"id": ids, "shop": np.char.add("s", shops.astype(str)), "town": ids // per_block}
            ),
            block="town",
        )
        for shops in 5 * (ids // per_block) + random.integers(5, size=(2, len(ids)))
    ]


def test_lone_strangers_in_blocks_with_their_own_shops_get_a_warning():
    with pytest.warns(ssm.MatchWarning, match="too small"):
        ssm.match(*shops_by_block(1))


@pytest.mark.parametrize("per_block", [2, 4, 20])
def test_strangers_in_blocks_with_their_own_shops_are_not_linked(per_block):
    assert len(ssm.match(*shops_by_block(per_block))) <= 2


def test_ids_without_a_link_are_not_said_to_have_no_partner():
    assert "cannot tell" in str(ssm.match(*symbols(300, alphabet=64, overlap=0.3)))


def test_probabilities_are_calibrated():
    stated, actual = [], []
    for seed in range(3):
        links = ssm.match(
            *(table(**side) for side in shoppers(400, overlap=0.7, seed=seed)), k="all"
        )
        stated += links.probabilities.tolist()
        actual += [left == right for left, right in links]
    gaps = np.bincount(
        np.minimum(np.multiply(stated, 5), 4).astype(int), np.subtract(stated, actual)
    )
    assert np.abs(gaps).sum() / len(stated) < 0.1


def test_named_scores_have_probabilities_under_fdr_alone():
    sides = symbols(40)
    assert ssm.match(*sides, score="js").to_arrow().column_names[-2] == "probability"
    assert ssm.match(*sides, score="js", k=5).probabilities is None
    nearest = ssm.nearest(*sides, top=2)
    assert ((nearest.probabilities > 0.5) == [left == right for left, right in nearest]).all()
