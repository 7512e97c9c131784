"""The id and the time are chosen by what the values show, and any doubt names the other column."""

import json

import numpy as np
import pandas as pd
import pytest

import ssm_rs as ssm
from ssm_rs._data.options import Options
from ssm_rs._data.read import read_table

PEOPLE, VISITS, LINES = 60, 400, 3
STEPS = np.array(["open", "search", "view", "add", "pay", "close"])


@pytest.fixture(scope="module")
def log():
    """Visits of three rows with one time, in time order. Each person has favourite items."""
    random = np.random.default_rng(0)
    visit = np.arange(VISITS).repeat(LINES)
    person = random.integers(PEOPLE, size=VISITS)[visit]
    seconds = np.sort(random.choice(10**7, VISITS, replace=False))[visit]
    rows = len(visit)
    return pd.DataFrame(
        {
            "row": [f"{each:016x}" for each in random.integers(2**62, size=rows)],
            "visit": [f"t{each}" for each in visit],
            "person": [f"p{each}" for each in person],
            "step": STEPS[(person + random.integers(3, size=rows)) % len(STEPS)],
            "item": [f"i{each}" for each in (7 * person + random.integers(4, size=rows)) % 200],
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"),
        }
    )


def laid_out(log, **names):
    return log[list(names)].rename(columns=names)


@pytest.mark.parametrize(
    "names",
    [
        {"step": "concept:name", "time": "time:timestamp", "person": "case:concept:name"},
        {"step": "activity", "time": "when", "person": "kunde", "item": "artikel"},
        {"visit": "InvoiceNo", "item": "StockCode", "time": "InvoiceDate", "person": "CustomerID"},
        {"visit": "receipt", "item": "artikel", "time": "zeit", "person": "kunde"},
        {"row": "uuid", "time": "zeit", "step": "schritt", "person": "kunde", "item": "artikel"},
        {"time": "zeit", "step": "schritt", "person": "kunde", "item": "artikel"},
        {"time": "zeit", "item": "artikel", "person": "kunde"},
        {"step": "concept:name", "item": "org:resource", "person": "case:concept:name"},
        {"row": "$insert_id", "item": "item_id", "time": "event_time", "person": "user_id"},
    ],
    ids=lambda names: ",".join(names.values()),
)
@pytest.mark.filterwarnings("ignore:the column .* is taken as the id")
def test_the_person_is_found_in_a_frame_and_in_its_file(log, read, names):
    table, people = laid_out(log, **names), sorted(set(log["person"]))
    assert ssm.Database.from_frame(table).ids == read(table.to_csv(index=False)).ids == people


def test_the_layouts_of_mixpanel_and_mongodb(log, read):
    def lines(event):
        return "".join(json.dumps(event(row)) + "\n" for row in log.itertuples())

    def mixpanel(row):
        properties = {"time": int(row.time.timestamp()), "distinct_id": row.person}
        return {"event": row.step, "properties": properties | {"$insert_id": row.row}}

    def mongodb(row):
        at = {"$date": f"{row.time.isoformat()}Z"}
        return {"_id": {"$oid": row.row}, "item": row.item, "at": at, "user": {"$oid": row.person}}

    assert len(read(lines(mixpanel))) == PEOPLE
    found = read(lines(mongodb))
    assert (len(found), found.columns) == (PEOPLE, {"at.$date": "time", "item": "symbol"})


@pytest.mark.parametrize(
    "names",
    [
        {"step": "schritt", "time": "zeit", "person": "kunde"},
        {"visit": "bon", "time": "zeit", "item": "artikel", "person": "kunde"},
        {"item": "sku", "time": "zeit", "person": "customer"},
        {"row": "zeile", "person": "kunde", "item": "artikel"},
    ],
    ids=lambda names: ",".join(names.values()),
)
def test_a_first_column_that_is_in_doubt_stays_and_the_other_is_named(log, names):
    first, *_ = names.values()
    with pytest.warns(ssm.MatchWarning, match=f"'{first}' is taken .* though '{names['person']}'"):
        ssm.Database.from_frame(laid_out(log, **names))


@pytest.mark.parametrize("name", ["id", "token", "who", "user"])
def test_a_first_column_that_fits_is_taken_in_silence(log, name):
    table = laid_out(log, person=name, time="time", item="item_id", step="device", visit="order")
    assert len(ssm.Database.from_frame(table)) == PEOPLE
    few = table[table[name] < "p13"].sort_values(name)
    assert len(ssm.Database.from_frame(few)) == 5


@pytest.mark.parametrize("first", ["_id", "event"])
def test_a_few_rows_only_raise_a_doubt(read, first):
    with pytest.warns(ssm.MatchWarning, match=f"'{first}' is taken as the id, though 'user'"):
        read(f"{first},user,item\na,u,x\nb,u,y\n")


def test_amounts_are_no_ids(read):
    assert read("amount,shop,customer\n2.5,x,u\n3.25,y,u\n").ids == ["u"]


def test_a_panel_whose_ids_recur_only_far_down_keeps_them(monkeypatch):
    monkeypatch.setattr("ssm_rs._data.tables.table.HEAD_ROWS", 500)
    meter = np.tile(np.arange(1000), 2)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(2000), "min")
    table = pd.DataFrame({"ref": meter * 3, "time": times, "zip": meter % 50, "kind": meter % 5})
    with pytest.warns(ssm.MatchWarning, match="'ref' is taken as the id, though 'zip'"):
        assert len(ssm.Database.from_frame(table)) == 1000


def delayed(log, name, other):
    table = laid_out(log, person="user", time=other, item="item")
    lag = pd.to_timedelta(np.random.default_rng(1).integers(1, 10**5, VISITS).repeat(LINES), "s")
    table.insert(1, name, table[other] + lag)
    return table


def time_of(table):
    columns = ssm.Database.from_frame(table).columns
    return next(name for name in columns if columns[name] == "time")


@pytest.mark.parametrize("name", ["received_at", "server_upload_time", "_ingested"])
def test_the_time_of_the_event_goes_before_that_of_its_upload(log, name):
    assert time_of(delayed(log, name, "event_time")) == "event_time"


def test_an_earlier_time_is_named_where_the_names_say_nothing(log):
    table = delayed(log, "eingang", "zeit")
    with pytest.warns(ssm.MatchWarning, match="'eingang' is taken as the time.*'zeit'.*order="):
        assert time_of(table) == "eingang"
    assert time_of(table[["user", "zeit", "eingang", "item"]]) == "zeit"


def test_a_date_that_belongs_to_the_id_or_repeats_the_time_is_no_rival(log):
    table = laid_out(log, person="user", time="received_at", item="item")
    joined = table.groupby("user")["received_at"].transform("min")
    assert time_of(table.assign(joined=joined)) == "received_at"
    table = table.rename(columns={"received_at": "time"})
    assert time_of(table.assign(day=table["time"].dt.floor("D"))) == "time"


def test_a_column_that_a_model_compares_is_not_the_id(log):
    def ids(**names):
        options = Options(expected={"shop": "symbol", "user": "symbol"})
        return read_table(laid_out(log, **names), options, None).ids

    people = sorted(set(log["person"]))
    assert ids(item="shop", person="card") == ids(person="user", item="peer") == people
    with pytest.warns(ssm.MatchWarning, match="'token' is taken as the id, though 'shop'"):
        assert ids(item="shop", person="token") == people
