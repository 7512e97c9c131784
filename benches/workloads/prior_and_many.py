"""`match` with a prior on `retail`, and with many ids of one source on `events`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

import ssm_rs as ssm
from harness import THREADS, Row
from workloads._events import PARTNERED, events
from workloads._real import LEVEL, RealSet, real_sets

AREAS, SIZE, SESSIONS = 60, 2000, 3

# A name's evidence is normal with deviation 1, and so much higher for partners than for strangers.
SEPARATION = 3.0


def run() -> Iterator[Row]:
    yield from _priors(next(real_sets()))
    yield from _many()


def _priors(data: RealSet) -> Iterator[Row]:
    random, model = np.random.default_rng(0), ssm.fit(data.left, data.right, threads=THREADS)
    ours, theirs = (
        {x: random.integers(AREAS) for x in side.ids} for side in (data.left, data.right)
    )
    theirs |= {right: ours[left] for left, right in data.truth}
    i, j = np.nonzero(np.equal.outer(list(ours.values()), list(theirs.values())))
    listed = pa.table({"left_id": np.array(list(ours))[i], "right_id": np.array(list(theirs))[j]})

    def accuracy(prior: pa.Table | None) -> ssm.Evaluation:
        links = ssm.match(
            data.left, data.right, fdr=LEVEL, score=model, prior=prior, threads=THREADS
        )
        return links.evaluate(data.truth)

    areas = accuracy(listed)
    met = areas.recall >= 0.58 and areas.precision >= 0.87
    yield Row(f"`retail` within {AREAS} areas", _text(areas), target="≥ 0.58 and 0.87", met=met)

    is_true = np.array(
        [pair in data.truth for pair in zip(*listed.to_pydict().values(), strict=True)]
    )
    names = random.normal(SEPARATION * is_true)
    log_odds = SEPARATION * (names - SEPARATION / 2) + np.log(is_true.mean() / (1 - is_true.mean()))
    both = accuracy(listed.append_column("match_weight", [log_odds / np.log(2)]))
    hits = np.cumsum(is_true[np.argsort(-names)])
    alone = hits[hits >= (1 - LEVEL) * np.arange(1, len(hits) + 1)].max(initial=0) / len(data.truth)
    yield Row(
        "the same, with the weights of names",
        _text(both),
        f"names at their best cut: {alone:.3f}; behaviour: {accuracy(None).recall:.3f}",
        target="above both, within the level",
        met=bool(both.recall > max(alone, areas.recall) and both.precision >= 1 - LEVEL),
    )


def _many() -> Iterator[Row]:
    random, (users, whole) = np.random.default_rng(0), events(SIZE)
    dealt = SESSIONS * whole["id"].to_numpy() + random.integers(SESSIONS, size=len(whole))
    sessions = whole.set_column(0, "id", [dealt])
    true = np.count_nonzero(np.unique(dealt) // SESSIONS < PARTNERED * SIZE)
    links = ssm.match(users, sessions, many="right", threads=THREADS)
    hits = sum(user == session // SESSIONS for user, session in links)
    nearest = ssm.nearest(sessions, users, threads=THREADS)
    found = np.cumsum([user == session // SESSIONS for session, user in nearest])
    best = found[found >= 0.95 * np.arange(1, len(found) + 1)].max(initial=0)
    yield Row(
        f"`events` at {SIZE:,}, {SESSIONS} right ids a source",
        _text(ssm.Evaluation(hits, len(links), true)),
        f"the best cut of `nearest`: {best / true:.3f}",
        target="≥ 0.9 of its recall, and 0.95",
        met=bool(hits >= 0.9 * best and hits >= 0.95 * len(links)),
    )
    strangers = events(SIZE, seed=6)[0]
    alone = len(ssm.match(strangers, sessions, many="right", threads=THREADS))
    yield Row("the same, with no partners", f"{alone} links", target="0", met=alone == 0)


def _text(found: ssm.Evaluation) -> str:
    return f"recall {found.recall:.3f}, precision {found.precision:.3f}"
