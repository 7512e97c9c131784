"""Every format that the package stores.

A changed file fails its checksum, which would hide the decoder behind it, so most cases are sealed
again. To add a format, give `FORMATS` the pattern of its fixtures, the function that changes such
a file, and a function that loads one and uses it. `changed_framed` suits every `FileFormat`.
"""

import contextlib
import functools
import hashlib
import json
import struct
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from fuzzing import fuzz, mutated, mutated_json
from pyarrow import parquet

import ssm_rs as ssm

TESTS = Path(__file__).parents[1]
PREFIX = struct.Struct("<IQ")
BLANK_DIGEST = b"sha256:" + b"0" * 64


def changed_framed(random, data):
    """A file in the package's own framing, with another header or other parts."""
    start = data.index(b"\n") + 1
    version, size = PREFIX.unpack_from(data, start)
    body = data[start + PREFIX.size : -32]
    header, parts = body[:size], body[size:]
    if random.randrange(2):
        header = json.dumps(mutated_json(random, json.loads(header))).encode()
    else:
        # Parts of another length would be refused before they are decoded.
        changed = mutated(random, parts)
        parts = (
            changed[: len(parts)].ljust(len(parts), b"\0") if b"part_sizes" in header else changed
        )
    content = data[:start] + PREFIX.pack(version, len(header)) + header + parts
    return content + hashlib.sha256(content).digest()


def changed_database(random, data):
    """A saved database with another header, another column, or other bytes."""
    file = parquet.ParquetFile(pa.BufferReader(data))
    table, metadata = file.read(use_threads=False), file.metadata.metadata
    header, choice = json.loads(metadata[b"ssm_rs.database"]), random.randrange(4)
    if choice < 2:
        header = mutated_json(random, header)
    elif choice == 2:
        place = random.randrange(table.num_columns)
        field, cells = table.field(place), table[place].to_pylist()
        try:
            column = pa.array(mutated_json(random, cells), random.choice([field.type, None]))
            table = table.set_column(place, field.name, column)
            parquet.write_table(table, pa.BufferOutputStream())
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            table = table.remove_column(place)
    table, sink = table.replace_schema_metadata(), pa.BufferOutputStream()
    with parquet.ParquetWriter(sink, table.schema, compression="none", store_schema=False) as out:
        out.write_table(table)
        footer = {"ssm_rs.database": json.dumps(header), "ssm_rs.sha256": BLANK_DIGEST}
        out.add_key_value_metadata(footer)
    content = sink.getvalue().to_pybytes()
    content = mutated(random, content) if choice == 3 else content
    return content.replace(BLANK_DIGEST, b"sha256:" + hashlib.sha256(content).hexdigest().encode())


def use_database(path):
    database = ssm.read(path)
    assert repr(database)
    assert len(ssm.nearest(database, database, threads=1)) > 0
    database.save(path)


def use_checkpoint(path):
    test = ssm.SequentialTest.load(path)
    assert repr(test)
    for value in ("x", 0.5, (0.5, 1.0), (0.5, 1.0, 1.5, 2.0)):
        with contextlib.suppress(ssm.InputError):  # only one of the values is of the test's kind
            waiting = test.status.waiting_for.items()
            assert repr(test.update(**{s: {id: [value] * 3 for id in ids} for s, ids in waiting}))
    test.save(path)


def use_model(path):
    model = ssm.Model.load(path)
    assert repr(model)
    links = ssm.match(*model_sides(), k="all", score=model, threads=1)
    assert np.isfinite(links.scores).all()
    assert repr(links.explain(*links.pairs[0], threads=1))
    model.save(path)


def use_linker(path):
    linker = ssm.Linker.load(path, threads=1)
    assert repr(linker.links)
    linker.update(right=pa.table({"id": ["0001"], "item": ["item 1"], "amount": [2.5]}))
    events = {"id": ["0001"], "time": [np.datetime64("2024-01-05", "s")], "item": ["item 1"]}
    linker.update(
        pa.table({name: np.array(cells) for name, cells in events.items()}),
        known=[("0003", "0003")],
    )
    assert np.isfinite(
        linker.lookup(right=pa.table({"id": ["0002"], "item": ["item 1"]})).probabilities
    ).all()
    linker.forget(left=["0002"])
    assert np.isfinite(linker.links.probabilities).all()
    linker.save(path)


@functools.cache
def model_sides():
    return [ssm.read(TESTS / "model" / "fixtures" / f"{side}.csv") for side in ("left", "right")]


FORMATS = {
    "saved database": ("data/fixtures/v*.parquet", changed_database, use_database),
    "checkpoint": ("sequential/fixtures/*.state", changed_framed, use_checkpoint),
    "model": ("model/fixtures/v*.model", changed_framed, use_model),
    "linker": ("linking/fixtures/v*.state", changed_framed, use_linker),
}


@pytest.mark.parametrize("name", FORMATS)
def test_stored_files(tmp_path, name):
    pattern, change, use = FORMATS[name]
    samples = [path.read_bytes() for path in sorted(TESTS.glob(pattern))]

    def case(random):
        data = (change if random.randrange(8) else mutated)(random, random.choice(samples))
        (path := tmp_path / "stored").write_bytes(data)
        use(path)

    assert fuzz(name, case, quick=150)
