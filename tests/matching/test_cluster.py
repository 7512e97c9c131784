"""A real Dask cluster on loopback gives the local answers, whatever happens to its workers."""

import os
import pickle
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from clusters import eventually, ready_to_kill, start
from distributed import Client
from matching_cases import problem

import ssm_rs as ssm
from ssm_rs._cluster import bands as _bands
from ssm_rs._cluster import jobs as _jobs
from ssm_rs._cluster import named as _cluster
from ssm_rs._cluster import shards as _shards
from ssm_rs._cluster import workers as _workers
from ssm_rs._engine.settings import SEARCH


@pytest.fixture(scope="module")
def client():
    with start(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def same(call, client, *sides, **options):
    found, expected = (call(*sides, client=where, **options) for where in (client, None))
    assert found.to_arrow() == expected.to_arrow()
    return found


def test_a_cluster_converts_a_side_that_differs(client):
    fixtures = Path(__file__).parents[1] / "model" / "fixtures"
    sides = [fixtures / f"{side}-v2.csv" for side in ("left", "right")]
    links = same(ssm.match, client, *sides, k="all", score=ssm.Model.load(fixtures / "v2.model"))
    assert all(left == right for left, right in links)


def crowded(size):
    random = np.random.default_rng(0)
    sources = random.dirichlet(np.full(20, 5), size)
    return [ssm.Database.from_counts(random.multinomial(60, sources)) for _ in range(2)]


@pytest.mark.filterwarnings("ignore:a true pair scores")
@pytest.mark.parametrize("seed", range(6))
def test_every_call_gives_the_local_answer(client, seed, monkeypatch):
    monkeypatch.setattr(_cluster, "_SHARDS_PER_THREAD", 1)
    monkeypatch.setattr(_cluster, "_MOST_BAND", 5 if seed % 2 else 100)
    left, right, score = problem(seed)
    threshold = float(np.median(same(ssm.nearest, client, left, right, top=3, score=score).scores))
    for call, options in (
        (ssm.fixed_test, {"k": min(3, len(left), len(right))}),
        (ssm.fixed_test, {"threshold": threshold}),
        (ssm.match, {"k": "all"}),
        (ssm.match, {"threshold": threshold}),
    ):
        assert len(same(call, client, left, right, score=score, **options)) > 0


def test_the_default_match_gives_the_local_answer(client):
    assert len(same(ssm.match, client, *crowded(60), fdr=0.5)) > 0


def shoppers(size, blocks=None):
    """Two logs of mixed columns. The last few right ids are copies, which make ties."""
    random = np.random.default_rng(0)
    homes, means = random.integers(40, size=size), random.normal(size=size)
    sides = []
    for side, count in enumerate((size - 9, size)):
        ids = np.arange(count).repeat(8)
        shops = np.where(random.random(len(ids)) < 0.6, homes[ids], ids[::-1] % 7)
        amounts = random.normal(means[ids], 0.2)
        hours = 24 * (random.integers(30, size=len(ids)) + 60 * side) + ids % 24
        if side:
            for values in (shops, amounts, hours):
                values[-16:] = values[:16]
        columns = {"id": ids, "time": hours.astype("M8[h]").astype("M8[s]"), "shop": shops}
        columns |= {"amount": amounts} | ({"area": ids % blocks} if blocks else {})
        sides.append(ssm.Database.from_frame(pa.table(columns), block="area" if blocks else None))
    return sides


@pytest.fixture(scope="module")
def model():
    return ssm.fit(*shoppers(90))


@pytest.mark.parametrize(("blocks", "exact_pairs"), [(None, 2500), (None, 5), (30, 2500), (2, 5)])
def test_a_model_gives_the_local_answer(client, model, blocks, exact_pairs, monkeypatch):
    monkeypatch.setitem(SEARCH, "exact_pairs", exact_pairs)
    monkeypatch.setattr(_shards, "_JOBS_PER_THREAD", 1)
    if blocks != 30:  # A block is then cut in two, or has two indexes.
        monkeypatch.setattr(_bands, "_BAND_BYTES", 2**14)
        monkeypatch.setitem(SEARCH, "segment_bytes", 2**14)
    sides = shoppers(90, blocks)
    links = same(ssm.match, client, *sides, score=model, fdr=0.3)
    assert links.exact == (exact_pairs > 5)
    threshold = float(np.median(links.scores))
    for call, options in (
        (ssm.match, {"k": "all"}),
        (ssm.match, {"threshold": threshold}),
        (ssm.nearest, {"top": 2 if blocks else 40}),
        (ssm.fixed_test, {"threshold": threshold}),
        (ssm.fixed_test, {"k": 81}),
    ):
        assert len(same(call, client, *sides, score=model, **options)) > 0


def test_each_profile_is_shipped_once(client, model, monkeypatch):
    shipped, scatter = [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **o: shipped.extend(data) or scatter(data, **o)
    )
    ssm.match(*shoppers(90), score=model, client=client)
    shards = [data for data in shipped if isinstance(data, _shards.Shard)]
    assert len(shipped) == len(shards) + 1  # the model
    assert sum(len(shard.profiles) for shard in shards) == 81 + 90
    assert eventually(lambda: not client.cluster.scheduler.tasks)


def test_a_bad_client_is_refused_under_a_model(model):
    with pytest.raises(ssm.InputError, match="client must be"):
        ssm.match(*shoppers(20), score=model, client="tcp://127.0.0.1:1")


def test_each_shard_is_shipped_once_over_all_rounds(client, monkeypatch):
    shipped, scatter = [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **o: shipped.extend(data) or scatter(data, **o)
    )
    same(ssm.match, client, *crowded(300), k="all", score="js")
    shards = [data for data in shipped if not isinstance(data, bytes)]
    assert sum(len(shard.offsets) - 1 for shard in shards) == 600
    assert len(shipped) > 2 * len(shards)


def test_the_command_takes_a_scheduler(client, tmp_path):
    from click.testing import CliRunner

    from ssm_rs._cli import main

    (tmp_path / "a.csv").write_text("id,shop\na,x\na,x\nb,y\nb,z\n")
    files = [str(tmp_path / "a.csv")] * 2
    done = CliRunner().invoke(
        main, ["test", *files, "--k", "2", "--scheduler", client.scheduler.address]
    )
    assert done.stdout.splitlines()[1:] == ["a,a,0,false", "b,b,0,false"]


@pytest.mark.parametrize("score", ["js", "auto"])
def test_a_worker_that_is_killed_mid_run_changes_nothing(client, monkeypatch, score):
    left, right = crowded(400 if score == "js" else 100)
    victims, submit, jobs = list(ready_to_kill(client).values()), _jobs.JobLoop._submit, []

    def submit_and_kill(self, job):
        jobs.append(submit(self, job))
        if len(jobs) == 9:
            os.kill(victims[0], signal.SIGKILL)
        return jobs[-1]

    monkeypatch.setattr(_jobs.JobLoop, "_submit", submit_and_kill)
    same(ssm.match, client, left, right, k="all", score=score)
    assert len(jobs) > 9
    assert victims[0] not in client.run(os.getpid).values()


def test_an_answer_that_is_lost_with_its_worker_is_made_again(client, monkeypatch):
    pids, fetched, killed = ready_to_kill(client), _jobs.JobLoop._fetched, []

    def kill_and_fetch(self, job, stop):
        if job.worker and not killed:
            killed.append(os.kill(pids[job.worker], signal.SIGKILL))
        return fetched(self, job, stop)

    monkeypatch.setattr(_jobs.JobLoop, "_fetched", kill_and_fetch)
    same(ssm.nearest, client, *crowded(100))
    assert killed


def test_workers_in_this_process_do_not_deadlock():
    with start(1, processes=False) as cluster, Client(cluster, set_as_default=False) as client:
        same(ssm.nearest, client, *crowded(200), score="js", threads=1)


def during_a_call(monkeypatch, action):
    """Do `action` once the first job after the check of versions is on its way."""
    submit, pending = _jobs.JobLoop._submit, [action]

    def submit_and_act(self, job):
        future = submit(self, job)
        if pending and not future.key.startswith("ssm-rs-bool"):
            pending.pop()()
        return future

    monkeypatch.setattr(_jobs.JobLoop, "_submit", submit_and_act)


@pytest.fixture
def own_client():
    # A shell starts its background jobs with SIGINT ignored, and Python leaves it so.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with start(1, processes=False) as cluster, Client(cluster, set_as_default=False) as client:
        yield client
    signal.signal(signal.SIGINT, previous)


def lose_workers(client):
    client.cluster.scale(0)
    assert eventually(lambda: not client.nthreads())


def test_losing_the_last_worker_is_a_clear_error(own_client, monkeypatch):
    monkeypatch.setattr(_workers, "_WORKERLESS_SECONDS", 0.5)
    during_a_call(monkeypatch, lambda: lose_workers(own_client))
    with pytest.raises(ssm.InputError, match="lost its last worker"):
        ssm.nearest(*crowded(200), score="js", client=own_client)
    assert eventually(lambda: not own_client.cluster.scheduler.tasks)


def test_ctrl_c_is_heard_while_the_cluster_has_no_workers(own_client, monkeypatch):
    monkeypatch.setattr(_workers, "_WORKERLESS_SECONDS", 60)
    interrupt = threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT])
    during_a_call(monkeypatch, lambda: (lose_workers(own_client), interrupt.start()))
    with pytest.raises(KeyboardInterrupt):
        ssm.nearest(*crowded(200), score="js", client=own_client)


@pytest.mark.parametrize("closed", ["client", "cluster"])
def test_closing_during_a_call_is_a_clear_error(own_client, monkeypatch, closed):
    during_a_call(monkeypatch, (own_client if closed == "client" else own_client.cluster).close)
    with pytest.raises(ssm.InputError, match=r"closed or lost its scheduler|lost its last worker"):
        ssm.nearest(*crowded(200), score="js", client=own_client)


@pytest.mark.parametrize("score", ["js", "auto"])
def test_a_call_leaves_nothing_on_the_scheduler(own_client, monkeypatch, score):
    tasks = own_client.cluster.scheduler.tasks
    links = ssm.nearest(*crowded(200), score=score, client=own_client)
    assert len(links) == 200
    assert eventually(lambda: not tasks)
    during_a_call(monkeypatch, lambda: (os.kill(os.getpid(), signal.SIGINT), time.sleep(0.3)))
    with pytest.raises(KeyboardInterrupt) as kept:
        ssm.nearest(*crowded(200), score=score, client=own_client)
    assert kept.traceback
    assert eventually(lambda: not tasks)


def test_a_cluster_without_workers_is_refused():
    with (
        start(0) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.raises(ssm.InputError, match="has no workers"),
    ):
        ssm.nearest(*crowded(3), score="js", client=client)


def test_a_worker_of_another_release_says_so(client, monkeypatch):
    assert pickle.dumps(_jobs._checked, 0).startswith(b"cssm_rs._engine.jobs\n_checked\n")
    monkeypatch.setattr(ssm._core, "__version__", "9.9")
    with pytest.raises(ssm.InputError, match=r"and the client 9\.9\. Install one version"):
        ssm.nearest(*crowded(3), score="js", client=client)
