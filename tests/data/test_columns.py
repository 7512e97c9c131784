"""The roles of a table's columns, and the kind of its values."""

from collections import Counter

import pyarrow as pa
import pytest
from data_helpers import content, histograms
from hypothesis import given
from hypothesis import strategies as st

import ssm_rs as ssm
from ssm_rs._data.database import contents


def column(*cells, separator=","):
    return f"id{separator}value\n" + "".join(f"a{separator}{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["25.0", "3"], [25.0, 3.0]),
        (["1e3", "+2", "-.5", "−1."], [1000.0, 2.0, -0.5, -1.0]),
        (["1.234", "5.678", "9"], [1.234, 5.678, 9.0]),
        (['"1,234.5"', "2"], [1234.5, 2.0]),
        (['"1,5"', '"1,234"'], [1.5, 1.234]),
        (["25", "03"], ["25", "03"]),
        ([*"xy" * 5, "1.5"], [*"xy" * 5, "1.5"]),
        (["10.0.0.1", "10.0.0.2"], ["10.0.0.1", "10.0.0.2"]),
    ],
)
def test_decimals_are_measurements_and_the_rest_symbols(read, cells, expected):
    assert content(read(column(*cells))) == {"a": expected}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "2"], [1.5, 2.0]),
        (["1.234,5", "1\u00a0000,25", "2.000"], [1234.5, 1000.25, 2000.0]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.5", "1,234"], [1.5, 1234.0]),
        (["1,234"] * 30 + ["1,5"], [1.234] * 30 + [1.5]),
    ],
)
def test_the_decimal_mark_is_told_from_any_row(read, small_batches, cells, expected):
    assert content(read(column(*cells, separator=";"))) == {"a": expected}


def test_a_mark_that_could_mean_either_names_the_option(read):
    text = column('"1,234"', "987")
    with pytest.raises(ssm.InputError, match=r"'1,234' is ambiguous.*decimal="):
        read(text)
    with pytest.raises(ssm.InputError, match=r"'1.234' is ambiguous.*decimal="):
        read(column("1.234", "987", separator=";"))
    assert content(read(text, decimal=","))["a"] == [1.234, 987.0]
    assert content(read(text, decimal=".", kind="continuous"))["a"] == [1234.0, 987.0]
    assert content(read(text, kind="discrete"))["a"] == ["1,234", "987"]


def test_unquoted_decimal_commas_are_not_taken_for_a_column(read):
    with pytest.raises(ssm.InputError, match=r"line 2.*decimal"):
        read(column("1,5", "2,5", "3,5"))


@pytest.mark.parametrize("word", ["n/a", "NaN", "inf", "1e999", "#DIV/0!", "about 3", "1,5.5"])
@pytest.mark.parametrize("others", ["1.5", "2"])
def test_a_word_among_decimals_is_an_error_with_its_line(read, small_batches, word, others):
    with pytest.raises(ssm.InputError, match=r"line 42: .*'value'"):
        read(column(*[others] * 40, f'"{word}"', "2.5"))


def test_mostly_missing_measurements_do_not_become_symbols(read, small_batches):
    text = column(*["n/a"] * 40, "1.5")
    with pytest.raises(ssm.InputError, match=r'line 2.*missing="drop"'):
        read(text)
    with pytest.warns(ssm.MatchWarning, match="dropped 40 of the 41 rows"):
        assert content(read(text, missing="drop")) == {"a": [1.5]}


def test_a_late_decimal_makes_measurements_of_the_integers(read, small_batches):
    assert content(read(column(*["2"] * 50, "2.5")))["a"] == [2.0] * 50 + [2.5]


def test_a_word_among_integers_is_a_symbol_with_a_warning(read):
    with pytest.warns(ssm.MatchWarning, match="'n/a' among the integers"):
        assert content(read(column("1", "n/a", "2")))["a"] == ["1", "n/a", "2"]
    assert read(column("1", "n/a", "2"), kind="discrete").kind == "discrete"


def test_damaged_numbers_and_unclaimed_times_are_pointed_out(read):
    with pytest.warns(ssm.MatchWarning, match="decimals among more words, such as 'low'"):
        read(column("1.5", "low", "high"))
    with pytest.warns(ssm.MatchWarning, match="units"):
        read(column("1.5 kg", "2.5 kg"))
    with pytest.warns(ssm.MatchWarning, match="'day' holds times.*order="):
        content(read("id,day,shop\na,2024-01-01,x\n"))


@pytest.mark.parametrize("slip", ["BAR", "bar.", "ｂａｒ", '"bar "', "\x1b[32mbar\x1b[0m"])
def test_a_respelt_symbol_is_pointed_out(read, slip):
    with pytest.warns(ssm.MatchWarning, match="will count as different symbols"):
        assert len(set(content(read(column("bar", slip, "a", "A")))["a"])) == 4


def test_several_columns_are_a_vector_or_one_symbol(read):
    text = "id,x,y,shop\na,1,2.5,p\na,3,4,q\n"
    assert content(read(text, value=["y", "x"]))["a"] == [(2.5, 1.0), (4.0, 3.0)]
    assert content(read(text, value="shop,x"))["a"] == [("p", "1"), ("q", "3")]
    with pytest.raises(ssm.InputError, match=r"mix measurements \('y'\).*\('shop'\).*value="):
        content(read(text))


def test_a_wide_table_is_one_vector_a_row(read, small_batches):
    rows = [tuple(row + column / 4 for column in range(70)) for row in range(9)]
    text = "".join(f"a,{','.join(map(str, row))}\n" for row in rows)
    assert content(read(text)) == {"a": rows}


def test_missing_values_are_dropped_on_request_and_never_pooled(read):
    with pytest.warns(ssm.MatchWarning, match="dropped 3 of the 5 rows.*line 2"):
        database = read("id,value\n,x\na,x\n,y\nb,\na,NA\n", missing="drop")
    assert content(database) == {"a": ["x", "NA"]}
    with pytest.raises(ssm.InputError, match="every row lacks a value"):
        read("id,value\na,\n", missing="drop")


def test_counts_repeat_their_rows(read):
    text = "id,n,value\na,2,x\nb,1.0,y\na,0,z\na,1,y\n"
    assert content(read(text, count="n")) == {"a": ["x", "x", "y"], "b": ["y"]}
    assert content(read("id,n,value\na,2,1.5\n", count="n")) == {"a": [1.5, 1.5]}
    assert read(f"id,n,value\na,{2**53},x\n", count="n").lengths.tolist() == [2**53]


@pytest.mark.parametrize("keep_order", [True, False])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,x,-1\n", "line 2: the count '-1'"),
        ("a,x,0.5\n", "line 2: the count '0.5'"),
        ("a,x,1\na,x,many\n", "line 3: the count 'many'"),
        (f"a,x,{2**53 + 1}\n", "line 2: the count"),
        ("a,x,1\nb,x,0\n", "id 'b' has only zero counts"),
        ("a,x,0\n", "every count is 0"),
        (f"a,x,{2**53}\n" * 2, "observations of id 'a' are over the limit"),
        (f"a,x,{2**53}\n" * 2048, "over the limit"),
    ],
    ids=range(8),
)
def test_bad_counts_are_refused(read, rows, message, keep_order):
    with pytest.raises(ssm.InputError, match=message):
        read("id,value,n\n" + rows, count="n", keep_order=keep_order)


def test_each_id_has_one_block_key(read, small_batches):
    text = "id,region,value\n" + "b,north,x\n" * 20 + "a,south,y\n"
    assert contents(read(text, block="region")).blocks == ["south", "north"]
    with pytest.raises(ssm.InputError, match="line 23: id 'b' has a second block key, 'east'"):
        read(text + "b,east,x\n", block="region")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": "card"}, "no column 'card'.*id= from 'id', 'x', 'X ?'"),
        ({"value": "_x"}, "2 columns are named"),
        ({"id": "x", "value": "x"}, "both id and value"),
        ({"value": []}, "value names no column"),
        ({"order": 1.5}, "order must be the name"),
        ({"kind": "words"}, "kind must be"),
        ({"missing": "fill"}, "missing must be 'error' or 'drop'"),
        ({"header": 0}, "header must be True or False"),
        ({"separator": "::"}, "separator must be"),
        ({"encoding": "hex"}, "encoding must be"),
        ({"skip": -1}, "skip must be"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_bad_options_are_named(read, options, message):
    with pytest.raises(ssm.InputError, match=message):
        read("id,x,X\na,p,q\n", **options)


def test_a_database_without_order_says_so(read):
    for cell in ("x", "1.5"):
        with pytest.raises(ssm.InputError, match="keep_order=True"):
            contents(read(column(cell), keep_order=False)).require_order("this")


ROWS = st.tuples(
    *(st.integers(low, high) for low, high in [(-3, 9), (0, 3), (0, 2), (0, 5), (1, 3)])
)


@given(st.lists(ROWS, min_size=1, max_size=60), st.booleans(), st.booleans())
def test_batches_give_what_a_plain_loop_gives(small_batches, rows, timed, counted):
    frame = pa.table(list(zip(*rows, strict=True)), ["id", "x", "y", "time", "n"])
    options = {"value": ["x", "y"], "order": "time" if timed else None}
    options["count"] = "n" if counted else None
    expected = {id: [] for id, *_ in sorted(rows)}
    for id, x, y, _, n in sorted(rows, key=lambda row: timed and row[3]):
        expected[id] += [(x, y)] * (n if counted else 1)
    for kind in ("discrete", "continuous"):
        database = ssm.Database.from_frame(frame, kind=kind, **options)
        assert list(content(database).items()) == list(expected.items())
    tallies = {id: Counter(values) for id, values in expected.items()}
    for keep_order in (True, False):
        database = ssm.Database.from_frame(frame, keep_order=keep_order, **options)
        assert histograms(database) == tallies


def test_the_real_sets_are_read_as_their_kind(real_data):
    for name, kind, size in [
        ("portal_plants", "discrete", 384),
        ("aus_weather", "continuous", 627),
    ]:
        database = ssm.read(real_data / name / "left.csv.gz")
        assert (database.kind, len(database)) == (kind, size)
