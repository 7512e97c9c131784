"""What an update and a look-up cost beside a whole match, and how well `resolve` groups ids."""

import csv
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import ssm_rs as ssm
from harness import REAL_DATA, Row, duration, processor_time, speedup
from workloads._events import PARTNERED, events

SIZE, LOOKUP_SIZE, LOOKUPS = 50_000, 100_000, 1000


def run() -> Iterator[Row]:
    yield from updates()
    yield from lookups()
    yield from entities()


def updates() -> Iterator[Row]:
    whole = events(SIZE + SIZE // 100)
    held_back = [pc.equal(pa.array(side["id"].to_numpy() % 101), 0) for side in whole]
    old = [side.filter(pc.invert(new)) for side, new in zip(whole, held_back, strict=True)]
    new = [side.filter(its) for side, its in zip(whole, held_back, strict=True)]
    linker = ssm.Linker(ssm.fit(*old))
    first, _ = processor_time(lambda: linker.update(*old))
    rerun, again = processor_time(lambda: ssm.match(*whole, score=linker.score))
    name, peer = f"`events`, {SIZE:,} a side", "`match` under the model"
    yield Row(f"{name}: the first update", duration(first))
    with tempfile.TemporaryDirectory() as folder:
        linker.save(state := Path(folder, "state"))
        yield Row(f"{name}: the state", f"{state.stat().st_size / (2 * SIZE):,.0f} bytes an id")
        night, _ = processor_time(lambda: _night(state, new))
    update, _ = processor_time(lambda: linker.update(*new))
    yield speedup(f"{name}: add 1% more ids", update, peer, rerun, 8)
    yield speedup(f"{name}: the same, with load and save", night, peer, rerun, 8)
    correct = [sum(a == b for a, b in links) for links in (linker.links, again)]
    yield Row(f"{name}: true links", f"{correct[0]:,}", f"{peer}: {correct[1]:,}")
    assert correct[0] >= 0.98 * correct[1]
    one = new[0].filter(pc.equal(new[0]["id"], 0))
    one = one.set_column(0, "id", pa.array([-1] * len(one)))
    yield Row(f"{name}: add one id", duration(processor_time(lambda: linker.update(one))[0]))


def lookups() -> Iterator[Row]:
    """Each call has the events of one id that has a partner, with symbols as plain text."""
    left, right = events(LOOKUP_SIZE)
    whole, links = processor_time(lambda: ssm.match(left, right))
    linker, name = ssm.Linker(links.score), f"`events`, {LOOKUP_SIZE:,} ids"
    linker.update(right=right)
    asked = left.filter(pc.less(left["id"], LOOKUPS))
    for at in (2, 3):
        asked = asked.set_column(at, asked.column_names[at], asked[at].cast(pa.string()))
    frames = [asked.filter(pc.equal(asked["id"], id_)) for id_ in range(LOOKUPS)]
    yield Row(
        f"{name}: the first `lookup`", duration(processor_time(lambda: linker.lookup(frames[0]))[0])
    )
    databases = list(map(ssm.Database.from_frame, frames))
    for form, given in (("a frame", frames), ("a `Database`", databases)):
        seconds, found = processor_time(lambda given=given: list(map(linker.lookup, given)))
        yield speedup(f"{name}: `lookup` from {form}", seconds / LOOKUPS, "`match`", whole, 1000)
    nearest = ssm.nearest(asked, right, score=links.score)
    ours, theirs = (
        sum(a == b for a, b in firsts) / LOOKUPS for firsts in ((its[0] for its in found), nearest)
    )
    yield Row(
        f"{name}: partners that `lookup` puts first",
        f"{ours:.1%}",
        f"`nearest`: {theirs:.1%}",
        f"{100 * (ours - theirs):+.1f} points",
        "≥ −2",
        ours >= theirs - 0.02,
    )


def _night(state: Path, new: list[pa.Table]) -> None:
    linker = ssm.Linker.load(state)
    linker.update(*new)
    linker.save(state)


def entities() -> Iterator[Row]:
    found = ssm.resolve(events(2000, sides=3)).to_arrow()
    true = 3 * round(PARTNERED * 2000)
    yield _accuracy("three tables of `events`", found, found["id"].to_pylist(), true, 0.85, 0.92)
    alone = ssm.resolve(events(2000)[:1])
    yield Row("one table of `events`, no duplicates", f"{2000 - len(alone)} ids joined")
    if (folder := REAL_DATA / "retail").is_dir():
        sides = [pyarrow.csv.read_csv(folder / f"{side}.csv.gz") for side in ("left", "right")]
        found = ssm.resolve([pa.concat_tables(sides)], fdr=0.1).to_arrow()
        with (folder / "truth.csv").open() as file:
            renewed = {row["right_id"]: row["left_id"] for row in csv.DictReader(file)}
        sources = [renewed.get(id_, id_) for id_ in found["id"].to_pylist()]
        yield _accuracy("`retail` as one table", found, sources, len(renewed), 0.12, 0.85)


def _accuracy(
    name: str, found: pa.Table, sources: list[object], true: int, recall: float, precision: float
) -> Row:
    numbers = found["entity"].to_pylist()
    together, correct = (
        sum(size * (size - 1) // 2 for size in Counter(keys).values())
        for keys in (numbers, zip(numbers, sources, strict=True))
    )
    return Row(
        name,
        f"{together:,} pairs",
        result=f"{correct / true:.1%} at a precision of {correct / max(together, 1):.3f}",
        target=f"≥ {recall:.0%} at {precision}",
        met=correct >= recall * true and correct >= precision * together,
    )
