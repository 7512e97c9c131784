"""Cells that hold more than one symbol: free text, and JSON objects."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from data_helpers import cells, content

import ssm_rs as ssm
from ssm_rs._data.database import contents

WORDS = np.array(["the", "cat,", "sat", "on", "a", "mat.", "naïve", "dog's"])
LINES = [" ".join(line) for line in np.random.default_rng(0).choice(WORDS, (40, 6))]


def texts(database):
    columns = contents(database).events.columns
    return [column.name for column in columns if getattr(column, "is_text", False)]


def test_free_text_is_inferred_and_labels_are_not():
    others = {
        "label": ["white hanging heart light holder", "set of two tea towels"] * 20,
        "name": [f"Ann {'x' * n} Lee" for n in range(1, 41)],
        "path": [f"/a/b/c/d/{n}" for n in range(40)],
    }
    frame = pd.DataFrame({"id": "a", "line": LINES, **others})
    database = ssm.Database.from_frame(frame)
    assert texts(database) == texts(pickle.loads(pickle.dumps(database))) == ["line"]
    given = ssm.Database.from_frame(frame, kind={"line": "discrete", "label": "text"})
    assert texts(given) == ["label"]


def test_text_may_be_the_kind_of_all_values_and_named_scores_see_whole_cells(read):
    database = read("id,line\na,1.5\na,two words\n", kind="text")
    assert (texts(database), content(database)) == (["line"], {"a": ["1.5", "two words"]})
    assert texts(ssm.Database.from_sequences([LINES], kind="text")) == ["value"]


OBJECTS = [
    {"shop": "x", "paid": {"amount": 2.5}, "tags": ["p"]},
    None,
    {"shop": "y", "tags": [], "late": 7},
]
FRAME = pd.DataFrame(
    {"id": "a", "props": [each and json.dumps(each, indent=1) for each in OBJECTS]}
)


def test_the_keys_of_objects_are_columns(read, small_batches):
    expected = {
        "props.shop": ["x", None, "y"],
        "props.paid.amount": [2.5, None, None],
        "props.late": [None, None, "7"],
    }
    for found in (ssm.Database.from_frame(FRAME), read(FRAME.to_csv(index=False), value="props")):
        assert cells(contents(found).events) == expected


def test_a_key_may_have_a_role_and_objects_may_stay_whole():
    frame = FRAME.dropna()
    assert ssm.Database.from_frame(frame, id="props.shop", value="id").ids == ["x", "y"]
    assert list(ssm.Database.from_frame(frame, ignore="props.paid").columns) == [
        "props.shop",
        "props.late",
    ]
    for kind in ("discrete", {"props": "discrete"}):
        assert content(ssm.Database.from_frame(frame, kind=kind)) == {"a": list(frame["props"])}


def test_objects_among_other_text_stay_whole_with_a_warning():
    frame = pd.DataFrame({"id": "a", "props": ['{"shop": "x"}', '{"shop": "y', '{"shop": "z"}']})
    with pytest.warns(ssm.MatchWarning, match="'props' holds JSON objects, but other text too"):
        assert list(ssm.Database.from_frame(frame).columns) == ["props"]


def test_lists_of_many_lengths_are_left_out_beside_other_values(read):
    lines = "".join(json.dumps({"id": 1, "shop": "x", "tags": ["t"] * n}) + "\n" for n in range(3))
    with pytest.warns(ssm.MatchWarning, match="the lists in 'tags' differ in length"):
        assert content(read(lines)) == {"1": ["x"] * 3}
