"""Evidence from elsewhere, and several ids of one source."""

import numpy as np
import pandas as pd
import pytest

import ssm_rs as ssm

SIZE = 400


def sides(length=25, shared=300, seed=0, towns=None):
    """Sides in which the ids below `shared` are partners. `towns` gives habits in common."""
    random = np.random.default_rng(seed)
    habits = random.dirichlet(np.ones(30), (2, SIZE))
    habits[1, :shared] = habits[0, :shared]
    if towns is not None:
        habits = 0.2 * habits + 0.8 * random.dirichlet(np.ones(30), SIZE)[towns]
    return [ssm.Database.from_counts(random.multinomial(length, own)) for own in habits]


def within(areas):
    return pd.DataFrame(np.argwhere(areas[:, None] == areas), columns=["left_id", "right_id"])


def hits(links, shared=300):
    return sum(left == right < shared for left, right in links)


AREAS = np.arange(SIZE) % 40


def test_a_list_of_pairs_limits_the_links_and_makes_more_of_them():
    alone = ssm.match(*sides(), score="js", fdr=0.1)
    links = ssm.match(*sides(), score="js", fdr=0.1, prior=within(AREAS))
    assert all(AREAS[left] == AREAS[right] for left, right in links)
    assert hits(links) > max(2 * hits(alone), 0.87 * len(links))
    assert links.one_to_one


@pytest.mark.parametrize(
    "towns", [None, AREAS, np.arange(SIZE) // 3], ids=["random", "towns", "hamlets"]
)
def test_listed_strangers_are_not_linked(towns):
    runs = [sides(100, 0, seed, towns) for seed in range(3)]
    prior = within(AREAS if towns is None else towns)
    assert sum(len(ssm.match(*each, score="js", prior=prior)) for each in runs) <= 1


def test_weights_and_behaviour_together_beat_either():
    prior, random = within(AREAS), np.random.default_rng(1)
    is_true = ((prior.left_id == prior.right_id) & (prior.left_id < 300)).to_numpy()
    names = random.normal(2 * is_true)
    bits = (2 * (names - 1) + np.log(is_true.mean() / (1 - is_true.mean()))) / np.log(2)
    splink = prior.set_axis(["unique_id_l", "unique_id_r"], axis=1).assign(match_weight=bits)
    links = ssm.match(*sides(), score="js", fdr=0.1, prior=splink)
    found = np.cumsum(is_true[np.argsort(-names)])
    by_names = found[found >= 0.9 * np.arange(1, len(found) + 1)].max(initial=0)
    by_behaviour = hits(ssm.match(*sides(), score="js", fdr=0.1, prior=prior))
    assert hits(links) > max(by_names, by_behaviour, 0.87 * len(links))


def test_a_certain_prior_needs_no_behaviour_and_an_impossible_one_is_never_linked():
    prior = pd.DataFrame({"left_id": [0, 1], "right_id": [350, 1], "match_probability": [1, 0]})
    for rule in ({}, {"k": "all"}):
        assert ssm.match(*sides(), score="js", prior=prior, **rule).pairs == [(0, 350)]


@pytest.mark.parametrize("rule", [{"k": "all"}, {"k": 50}, {"threshold": 0.3}], ids=str)
def test_other_rules_choose_among_the_listed_pairs_as_within_blocks(rule):
    plain = sides()
    links = ssm.match(*plain, score="js", prior=within(AREAS), **rule)
    scores = ssm.scores(*plain, score="js")
    assert all(AREAS[left] == AREAS[right] for left, right in links)
    assert list(links.scores) == pytest.approx([scores[pair] for pair in links])
    assert len(links) == {"all": SIZE, 50: 50}.get(rule.get("k"), len(links)) > 0


def test_match_weights_are_likelihood_ratios_of_behaviour_alone():
    links = ssm.match(*sides(40), score="js", fdr=0.3)
    chances = links.probabilities
    at_random = np.log2(chances / (1 - chances)) - links.match_weights
    assert np.ptp(at_random) < 1e-3
    assert 2 ** at_random[0] == pytest.approx(300 / SIZE**2, rel=0.5)
    assert links.to_arrow().column_names[-2:] == ["probability", "match_weight"]
    prior = pd.DataFrame(links.pairs, columns=["left_id", "right_id"]).assign(match_weight=9.0)
    again = ssm.match(*sides(40), score="js", fdr=0.3, prior=prior)
    assert (again.pairs, list(again.match_weights)) == (links.pairs, list(links.match_weights))
    assert ssm.match(*sides(), score="js", k=3).match_weights is None


def users_and_sessions(shared, seed=0):
    """200 users, and three sessions each of 200 sources. Session s is of source s // 3."""
    random = np.random.default_rng(seed)
    habits = random.dirichlet(np.ones(60), (2, 200))
    habits[1, :shared] = habits[0, :shared]
    counts = random.multinomial(150, habits[0]), random.multinomial(50, habits[1].repeat(3, axis=0))
    return [ssm.Database.from_counts(each) for each in counts]


@pytest.mark.parametrize("score", ["auto", "js"])
def test_many_sessions_link_to_one_user(score):
    users, sessions = users_and_sessions(140)
    links = ssm.match(users, sessions, many="right", score=score)
    assert sum(user == session // 3 < 140 for user, session in links) >= max(280, 0.93 * len(links))
    assert len({session for _, session in links}) == len(links)
    mirrored = ssm.match(sessions, users, many="left", score=links.score)
    assert len({pair[::-1] for pair in mirrored} ^ set(links)) <= 0.05 * len(links)


def test_sessions_of_strangers_are_not_linked():
    runs = [ssm.match(*users_and_sessions(0, seed), many="right", score="js") for seed in range(10)]
    assert sum(map(bool, runs)) <= 1


def test_known_pairs_may_share_the_end_that_has_many():
    known = [(1, 3), (1, 4), (1, 599)]
    links = ssm.match(*users_and_sessions(140), many="right", known=known)
    assert {*known, (1, 5)} <= set(links)
    with pytest.raises(ssm.InputError, match="two true partners"):
        ssm.match(*users_and_sessions(140), many="left", known=known)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"many": True}, "many must"), ({"many": "left", "k": 3}, "goes with fdr")],
)
def test_a_wrong_many_is_refused(options, message):
    with pytest.raises(ssm.InputError, match=message):
        ssm.match(*sides(), **options)
