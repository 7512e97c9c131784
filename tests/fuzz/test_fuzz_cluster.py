"""The jobs that a worker decodes, and the answers that the driver merges."""

import numpy as np
import pytest
from distributed import Client, LocalCluster
from fuzzing import fuzz, mutated

import ssm_rs as ssm
from ssm_rs._cluster import named as cluster


@pytest.fixture(scope="module")
def client():
    """A client to pass. The jobs are answered in this thread, and never reach its worker."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    options["scheduler_kwargs"] = {"dashboard": False}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp://", **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def sides():
    random = np.random.default_rng(0)
    counts = ssm.Database.from_counts(random.integers(1, 9, (9, 6)))
    return {"js": counts, "mmd": ssm.Database.from_sequences(random.normal(size=(9, 5)))}


def answer_here(monkeypatch, answer):
    """Have each job answered by `answer(recipe, query, *shards)`."""

    def run(self, jobs):
        for rows, first, last, query in jobs:
            yield answer(self._recipe, query, self._data[rows], *self._data[first:last])

    monkeypatch.setattr(cluster.Cluster, "run", run)


def test_jobs(client, monkeypatch):
    jobs = []
    answer_here(monkeypatch, lambda *job: jobs.append(job) or cluster._answer(*job))
    for score, side in sides().items():
        ssm.nearest(side, side, top=2, score=score, client=client)
        ssm.match(side, side, k="all", score=score, client=client)
        ssm.fixed_test(side, side, k=3, score=score, client=client)

    def case(random):
        recipe, query, *shards = random.choice(jobs)
        assert cluster._answer(recipe, mutated(random, query), *shards)

    assert fuzz("cluster jobs", case, quick=2000)


def test_answers(client, monkeypatch):
    side = sides()["js"]

    def case(random):
        def answer(*job):
            sound = cluster._answer(*job)
            return sound if random.randrange(3) else mutated(random, sound)

        answer_here(monkeypatch, answer)
        found = ssm.nearest(side, side, top=2, score="js", client=client)
        assert not np.isnan(found.scores).any()

    assert fuzz("cluster answers", case, quick=60)
