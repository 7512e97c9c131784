"""Runs docs/splink.md on the demo's files, with simulated people. scripts/test-splink calls it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import ssm_rs as ssm
from ssm_rs._cli.shoppers import demo_files

PAGE = Path(__file__).parents[2] / "docs" / "splink.md"
VALUES = {"surname": 60, "birth_year": 30, "town": 12}


def write_people(truth):
    """A tenth of a partner's cells differ."""
    random, tables = np.random.default_rng(0), []
    for month in ("march", "june"):
        ids = pd.read_csv(f"{month}.csv").iloc[:, 0].unique()
        cells = {name: random.integers(count, size=len(ids)) for name, count in VALUES.items()}
        tables.append(pd.DataFrame(cells, index=pd.Index(ids, name="unique_id")))
    for name in VALUES:
        kept = truth[random.random(len(truth)) < 0.9]
        tables[1].loc[kept.right_id, name] = tables[0].loc[kept.left_id, name].to_numpy()
    for month, table in zip(("march", "june"), tables, strict=True):
        table.to_csv(f"{month}_people.csv")


def best_cut(weights, is_true):
    hits = np.cumsum(is_true[np.argsort(-weights.to_numpy())])
    return hits[hits >= 0.95 * np.arange(1, len(hits) + 1)].max(initial=0)


def test_names_and_behaviour_beat_either_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in demo_files().items():
        Path(name).write_bytes(content)
    truth, names = pd.read_csv("truth.csv"), {}
    write_people(truth)
    for code in re.findall(r"^```python\n(.*?)^```$", PAGE.read_text("utf-8"), re.M | re.S):
        exec(code, names)

    found, both = names["links"].evaluate(truth), names["both"]
    is_true = (both.unique_id_l.map(truth.set_index("left_id").right_id) == both.unique_id_r).values
    by_names = best_cut(both.match_weight, is_true)
    assert found.precision >= 0.93
    assert found.correct > max(by_names, ssm.match("march.csv", "june.csv").evaluate(truth).correct)
    assert best_cut(both.total, is_true) > by_names
