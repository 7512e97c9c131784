"""A look-up finds what `nearest` finds, says how likely that is, and changes nothing."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from linkers import LEFT, RIGHT, started
from logs import purchases

import ssm_rs as ssm
from ssm_rs._engine.settings import SEARCH

COLUMNS = ["left_id", "right_id", "score", "tied"]


def test_it_gives_the_pairs_of_nearest_and_changes_nothing(model):
    linker, new = started(model), purchases(range(100, 120), prefix="new")
    before, found = pickle.dumps(linker), linker.lookup(new)
    expected = ssm.nearest(new, RIGHT, score=model, top=3)
    assert found.to_arrow().select(COLUMNS).equals(expected.to_arrow().select(COLUMNS))
    assert found.exact
    assert "60 pairs between 20 left and 90 right ids" in repr(found)
    assert pickle.dumps(linker) == before
    assert pickle.loads(pickle.dumps(found)).pairs == found.pairs
    both = linker.lookup(new, purchases([3], 1), top=1)
    assert len(both) == 21
    assert {("0003", "0003"), ("new0100", "0100")} <= set(both)
    assert len(linker.lookup(right=purchases([3], 1), top=10**12)) == 90


@pytest.mark.parametrize("has_both_sides", [True, False])
@pytest.mark.parametrize("is_indexed", [True, False])
def test_strangers_are_unlikely_and_partners_likely(model, monkeypatch, has_both_sides, is_indexed):
    if is_indexed:
        monkeypatch.setitem(SEARCH, "exact_pairs", 10)
    linker = ssm.Linker(model)
    linker.update(purchases(range(300)), purchases(range(100, 400), 1) if has_both_sides else None)
    found = linker.lookup(right=purchases(range(600), 2, prefix="new"), top=1)
    is_true = np.array([right == f"new{left}" for left, right in found])
    assert is_true.sum() >= 290
    assert (found.probabilities[is_true] > 0.5).mean() > 0.9
    assert (found.probabilities[~is_true] > 0.5).mean() < 0.1
    assert found.match_weights[is_true].min() > np.median(found.match_weights[~is_true])
    assert found.exact != is_indexed
    assert found.exact or found.candidate_recall > 0.9


def test_it_follows_updates_verdicts_and_forget(model):
    linker, events = ssm.Linker(model), purchases([30], 2)
    assert len(linker.lookup(events).to_arrow()) == 0
    linker.update(LEFT, RIGHT)
    assert linker.lookup(events)[0] == ("0030", "0030")
    linker.update(known=pa.table({"left_id": ["0030"], "right_id": ["0030"], "match": ["no"]}))
    for found in linker.lookup(events), linker.lookup(right=events):
        assert len(found) == 3
        assert ("0030", "0030") not in found.pairs
    linker.update(known=[("0030", "0105")])
    found = linker.lookup(events)
    assert (found.pairs, found.probabilities.tolist()) == ([("0030", "0105")], [1])
    linker.forget(right=["0105", "0030"])
    assert {"0105", "0030"}.isdisjoint(right for _, right in linker.lookup(events, top=100))


def test_it_stays_within_blocks(model):
    def regional(log, regions):
        log = log.append_column("region", [pc.cast(log["id"], pa.int64()).to_numpy() % regions])
        return ssm.Database.from_frame(log, block="region")

    linker = ssm.Linker(model)
    linker.update(right=regional(RIGHT, 30))
    found = linker.lookup(regional(purchases([25, 35, 61]), 60))
    assert {left for left, _ in found} == {"0025", "0061"}
    assert all(int(left) % 60 == int(right) % 30 for left, right in found)
    with pytest.raises(ssm.InputError, match="block keys"):
        linker.lookup(LEFT)


def test_threads_may_look_up_during_an_update(model):
    linker, queries = started(model), [purchases([person], 2) for person in range(20, 60)]
    expected = [linker.lookup(query, top=1).pairs for query in queries]
    linker = pickle.loads(pickle.dumps(linker))
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda query: linker.lookup(query, top=1).pairs, queries)
        linker.update(right=purchases([500], 1))
        assert list(found) == expected


@pytest.mark.parametrize("arguments", [{}, {"left": LEFT, "top": 0}, {"left": 5}])
def test_bad_arguments_are_refused(model, arguments):
    with pytest.raises(ssm.InputError):
        started(model).lookup(**arguments)
