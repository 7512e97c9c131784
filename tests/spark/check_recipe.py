"""The code of docs/spark.md, on a local Spark, gives the links of `match` on the same files.

`scripts/test-spark` runs this. The file's name keeps pytest from collecting it with the rest.
"""

import contextlib
import os
import re
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from pyarrow import parquet
from pyspark.sql import SparkSession
from pyspark.sql.functions import lit

import ssm_rs as ssm

PAGE = Path(__file__).parents[2] / "docs" / "spark.md"
(RECIPE,) = re.findall(r"(?ms)^```python\n(.*?)^```$", PAGE.read_text(encoding="utf-8"))
LOGS = "march", "june"
PARTS = 1, 2, 10, 11

# The number of cards in each block. Every block of `LINKED` must give links.
LINKED = {"north": 60, "west": 60, None: 20, "": 20} | dict.fromkeys(
    ["no shops", "no amounts", "no times", "whole amounts", "numeric shops"], 20
)
BLOCKS = LINKED | {"march only": 5, "june only": 5, "one card": 1, "one row": 1}

# The types of the ids, times and amounts, the session's time zone, and whether text is "large".
SETTINGS = {
    "long": ("long", "timestamp", "double", "America/New_York", False),
    "string": ("string", "timestamp_ntz", "decimal(9,2)", "Asia/Kolkata", True),
    "binary": ("binary", "timestamp", "decimal(9,2)", "Asia/Kolkata", True),
    "int": ("int", "date", "float", "UTC", False),
}


def purchases(side):
    """Visits of three rows with one time. A card has the same number in both logs."""
    habits, random = np.random.default_rng(0), np.random.default_rng(1 + side)
    regions = np.array(list(BLOCKS), object).repeat(list(BLOCKS.values()))
    homes, hours = habits.integers(40, size=len(regions)), habits.uniform(6, 22, len(regions))
    spend = habits.normal(3, 0.7, len(regions))
    cards = np.arange(len(regions)).repeat(30)
    region, rows = regions[cards], len(cards)
    days = 90 * side + random.integers(60, size=rows) + random.normal(hours[cards], 1) / 24
    seconds = (1_704_067_200 + 86_400 * days[::3].repeat(3)).astype(np.int64)
    shops = np.where(random.random(rows) < 0.6, homes[cards], random.integers(40, size=rows))
    shops = np.char.add(shops.astype(str), np.where(region == "numeric shops", ".10", " High St"))
    amounts = np.exp(random.normal(spend[cards], 0.4)).round(2)
    amounts = np.where(region == "whole amounts", amounts.round(), amounts)
    table = pa.table(
        {
            "card": pa.array(cards, mask=(region == "north") & (random.random(rows) < 0.01)),
            "time": pa.array(seconds, pa.timestamp("s", "UTC"), mask=region == "no times"),
            "region": pa.array(region, pa.string()),
            "shop": pa.array(shops, mask=region == "no shops"),
            "item": 2**60 + (7 * cards + random.integers(6, size=rows)) % 100,
            "amount": pa.array(amounts, mask=region == "no amounts"),
        }
    )
    is_absent = region == f"{LOGS[1 - side]} only"
    return table.filter(~is_absent & ((region != "one row") | (np.arange(rows) % 30 == 0)))


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """A session on the loopback address. Its working folder is fixed when it starts."""
    folder = tmp_path_factory.mktemp("spark")
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.delenv("OMP_NUM_THREADS", raising=False)
        settings = {
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.sql.shuffle.partitions": "3",
            # Small splits, so that the rows of a block reach it out of the files' order.
            "spark.sql.files.maxPartitionBytes": "64k",
        }
        with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as session:
            yield session


@pytest.fixture(scope="module", params=SETTINGS)
def recipe(spark, request):
    """The names that the recipe defines, once it has run on logs that Spark wrote in parts."""
    id_type, time_type, amount_type, zone, is_large = SETTINGS[request.param]
    spark.conf.set("spark.sql.session.timeZone", zone)
    is_large &= not spark.version.startswith("4.0.")  # The page says why.
    spark.conf.set("spark.sql.execution.arrow.useLargeVarTypes", is_large)
    for side, name in enumerate(LOGS):
        parquet.write_table(purchases(side), "made.parquet")
        log = spark.read.parquet("made.parquet")
        casts = {
            "card": log["card"].cast("string").cast(id_type),
            "time": log["time"].cast(time_type),
            "amount": log["amount"].cast(amount_type),
        }
        log = log.withColumns(casts)
        if id_type in ("string", "binary"):
            empty = log.limit(3).withColumn("card", lit("").cast(id_type))
            log = log.union(empty)
        log.repartition(len(PARTS)).write.parquet(name, mode="overwrite")
        for part, number in zip(sorted(Path(name).glob("*.parquet")), PARTS, strict=True):
            part.rename(Path(name, f"part-{number}.parquet"))
    names = {"__name__": "__main__"}
    exec(compile(RECIPE, PAGE, "exec"), names)
    return names


def local(keys, **options):
    """The two databases of some blocks, from the files and without Spark."""
    for name in LOGS:
        table = pa.concat_tables(parquet.read_table(f"{name}/part-{n}.parquet") for n in PARTS)
        table = table.filter(pc.is_in(table["region"], pa.array(keys, pa.string())))
        table = table.filter(pc.not_equal(table["card"].cast(pa.string()), ""))
        roles = {"id": "card", "order": "time", "value": ["shop", "item", "amount"]}
        yield ssm.Database.from_frame(table, kind={"shop": "discrete"}, **roles, **options)


def rows_of(table):
    return sorted(table.to_pylist(), key=lambda row: row["left_id"])


def test_the_model_is_that_of_a_local_fit(recipe):
    model = ssm.Model.load("shoppers.model")
    assert model == ssm.fit(*local(["north", "west"], block="region"))
    assert min(model.weights.values()) > 0  # Misreading any column would change the scores.


@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
def test_each_block_has_the_local_links(recipe):
    model, found = ssm.Model.load("shoppers.model"), rows_of(parquet.read_table("links"))
    expected = []
    for key in BLOCKS.keys() - {"march only", "june only"}:
        table = ssm.match(*local([key]), score=model).to_arrow()
        rows = table.select(["left_id", "right_id", "score", "probability"]).to_pylist()
        expected += [row | {"region": key} for row in rows]
    assert found == sorted(expected, key=lambda row: row["left_id"])
    assert {row["region"] for row in found} == LINKED.keys()
    assert sum(row["left_id"] == row["right_id"] for row in found) > 0.9 * sum(LINKED.values())


def test_the_model_may_be_pickled_with_the_function(recipe, monkeypatch):
    monkeypatch.setitem(recipe, "model", SimpleNamespace(value=ssm.Model.load("shoppers.model")))
    left, right = (recipe[name].groupBy("region") for name in LOGS)
    links = left.cogroup(right).applyInArrow(recipe["link"], recipe["schema"])
    assert rows_of(links.toArrow()) == rows_of(parquet.read_table("links"))


def test_a_task_does_not_warn(recipe):
    with pytest.warns(ssm.MatchWarning, match="fitted with times"):
        ssm.match(*local(["no times"]), score=recipe["model"].value)
    block = [recipe[name].where("region = 'no times'").toArrow() for name in LOGS]
    with warnings.catch_warnings(action="error"):
        assert recipe["link"](*block).num_rows


def test_spark_limits_the_threads_of_a_task(spark):
    def threads(_):
        return pa.table({"threads": [int(os.environ["OMP_NUM_THREADS"])]})

    assert spark.range(1).groupBy("id").applyInArrow(threads, "threads long").first().threads == 1
