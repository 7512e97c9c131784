"""Text tables as people save them give the clean file's result, or say what is unclear."""

import bz2
import csv
import gzip
import io
import lzma
import os
import threading

import pyarrow as pa
import pytest
from data_helpers import content
from hypothesis import given
from hypothesis import strategies as st

import ssm_rs as ssm

CLEAN = "card,shop\nb,café\na,bar\nb,bar\na,big shop\n"
RESULT = {"a": ["bar", "big shop"], "b": ["café", "bar"]}
BODY = CLEAN.partition("\n")[2]

SPELLINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-le unmarked": CLEAN.encode("utf-16-le"),
    "utf-16-be unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "blank rows": "\n" + CLEAN.replace("a,bar\n", '\na,bar\n,\n  \n"",""\n') + ",\n\n",
    "title": "Payments in March\n\n" + CLEAN,
    "padded title": "Payments,\n,\n" + CLEAN,
    "title with a comma": "Payments, March\n\n" + CLEAN,
    "title with a comma, close above": "Payments by card, March\n" + CLEAN,
    "title with quotes": '"Payments" in March\n' + CLEAN,
    "export details": "Exported by,till 4\nRows,4\n\n" + CLEAN,
    "comment": "# cards, shops\n" + CLEAN,
    "padded names": " CARD , Shop \n" + BODY,
    "padded cells": CLEAN.replace(",", " ,  "),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted and padded": '"' + CLEAN.replace(",", '" , "').replace("\n", '"\n"')[:-1],
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the header": "card,shop,\n" + BODY,
    "trailing separator in the rows": "card,shop\n" + BODY.replace("\n", ",\n"),
    "row numbers": ",card,shop\n" + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.splitlines())),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:12].encode()) + gzip.compress(CLEAN[12:].encode()),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("named", [{}, {"id": "card", "value": "shop"}], ids=["default", "named"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_clean_result(read, spelling, named):
    assert content(read(SPELLINGS[spelling], **named)) == RESULT


def test_ids_and_symbols_stay_text(read):
    with pytest.warns(ssm.MatchWarning, match="mark for a missing id"):
        database = read("id,value\n7,01\n007,1\n07,NA\nNA,nan\nnan,NA\nnull,None\n")
    assert database.ids == ["007", "07", "7", "NA", "nan", "null"]
    assert list(content(database).values()) == [["1"], ["NA"], ["01"], ["nan"], ["NA"], ["None"]]


def test_ids_are_sorted_by_code_point(read):
    ids = ["é", "Z", "a", "10", "9", "😀", "\uffee"]
    assert read("id,value\n" + "".join(f"{id},x\n" for id in ids)).ids == sorted(ids)


def test_spaces_within_quotes_are_kept(read):
    assert content(read('id,value\n" a"," "\na , x\n')) == {" a": [" "], "a": ["x"]}


def test_both_spellings_of_an_accent_are_one_symbol_but_two_ids(read):
    database = read("id,value\na,le café\na,le\u00a0cafe\u0301\n", keep_order=False)
    assert content(database) == {"a": {"le café": 2}}
    with pytest.warns(ssm.MatchWarning, match="look alike"):
        assert len(read("id,value\né,x\ne\u0301,x\n")) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BODY, RESULT),
        ("a,1.5\nb,2.5\n", {"a": [1.5], "b": [2.5]}),
        ("a;1,5\nb;2,5\n", {"a": [1.5], "b": [2.5]}),
        ("u1,x\nu22,y\n", {"u1": ["x"], "u22": ["y"]}),
        ("0,1\n1,1\n", {"0": ["1"], "1": ["1"]}),
        ("a,x\na,x\nb,y\n", {"a": ["x", "x"], "b": ["y"]}),
        ("a,key\nb,door\na,door\n", {"a": ["key", "door"], "b": ["door"]}),
        ("user,x\nuser,y\n", {"user": ["x", "y"]}),
    ],
)
def test_a_missing_header_is_noticed(read, text, expected):
    assert content(read(text)) == expected
    assert content(read(text, id="1", value=2)) == expected


@pytest.mark.parametrize(
    "header", ["id,value", "0,1", "Karte,Betrag", "station,2024 max", "who,v1", "id,2024"]
)
def test_a_header_is_not_taken_for_data(read, header):
    assert content(read(f"{header}\na,1.5\nb,2.5\n")) == {"a": [1.5], "b": [2.5]}


def test_a_doubtful_first_row_names_the_option(read):
    text = "ann,tea\nbob,tea\nbob,milk\n"
    with pytest.raises(ssm.InputError, match=r"line 1.*header=True or header=False"):
        read(text)
    with pytest.raises(ssm.InputError, match="header="):
        read("aar,k\nabk,a\nabk,t\n")
    assert read(text, header=False).ids == ["ann", "bob"]
    assert read(text, header=True).ids == ["bob"]


def test_rows_above_data_with_no_header_are_never_dropped_unasked(read):
    text = "a,\nb,1.5\nb,2.5\nc,3.5\n"
    with pytest.raises(ssm.InputError, match="skip="):
        read(text)
    assert read(text, skip=1).ids == ["b", "c"]


def test_a_blank_row_among_the_first_does_not_hide_those_above_it(read):
    assert read("who,what\nann,tea\n\nbob,key\ncy,milk\n").ids == ["ann", "bob", "cy"]


def test_options_override_the_guesses(read):
    assert content(read("id value\na x,y\n", separator=" ")) == {"a": ["x,y"]}
    assert content(read("id,value\na,привет\n".encode("cp1251"), encoding="cp1251"))["a"] == [
        "привет"
    ]
    assert content(read("id,value\nid,value\na,x\n", skip=1)) == {"a": ["x"]}
    assert content(read('id\tvalue\na\t"so\nb\tshe"\n', quoting=False))["a"] == ['"so']


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
def test_another_script_is_not_taken_for_windows_1252(read, encoding):
    with pytest.raises(ssm.InputError, match=r"line 3 .*encoding="):
        read("id,value\na,x\na,привет\n".encode(encoding))


GOOD = "a,x\n" * 40
FAULTS = {
    "empty value": (b"a,\n", "the column 'value' has no value"),
    "blank value": (b"a,  \n", "the column 'value' has no value"),
    "empty id": (b'"",x\n', "the column 'id' has no value"),
    "short row": (b"a\n", "1 cell, where the table has 2"),
    "long row": (b"a,1,5\n", "3 cells.*quotes"),
    "open quote": (b'a,"x\n', "quote opens"),
    "text after a quote": (b'a,"x" y\n', "quoting=False"),
    "two stray quotes": (b'a,"x\na,"y\n', "quote opens"),
    "another encoding": (b"a,caf\xe9\n", "encoding="),
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("cut", [False, True], ids=["one block", "many blocks"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_reported_with_its_file_and_line(read, request, fault, cut, threads):
    if cut:
        request.getfixturevalue("small_batches")
    above = f'Title\n\nid,value\né,"two\r\nlines"\n\n{GOOD}'.encode()
    line, cause = FAULTS[fault]
    with pytest.raises(ssm.InputError, match=rf"table\.csv: line 47\b.*{cause}"):
        read(above + line + GOOD.encode(), threads=threads)


def test_damaged_utf16_is_reported_with_its_line(read):
    with pytest.raises(ssm.InputError, match="line 6 is not utf-16"):
        read(CLEAN.encode("utf-16") + b"\x00\xd8a\x00")


def test_a_row_that_is_blank_only_in_the_chosen_columns_is_missing(read):
    with pytest.raises(ssm.InputError, match=r"line 3.*no value"):
        read("id,value,note\na,x,\n,,see above\n", value="value")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("\n,\n", "empty"),
        ("id,value\n", "empty"),
        ("id:value\na:x\n", "separator="),
        (bytes(range(32)) * 9, "not a table in a known format"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (lzma.compress(CLEAN.encode())[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\.xls"),
    ],
)
def test_what_is_no_table_is_refused(read, text, message):
    with pytest.raises(ssm.InputError, match=message):
        read(text)


def test_a_repeated_header_and_a_row_of_totals_are_pointed_out(read):
    with pytest.warns(ssm.MatchWarning, match="repeated header"):
        read(CLEAN + CLEAN)
    with pytest.warns(ssm.MatchWarning, match="totals"):
        read("id,value\na,1.5\nb,2.5\nTotal,4.0\n")


def test_a_file_that_is_not_there_is_named(tmp_path):
    with pytest.raises(ssm.InputError, match=r"absent\.csv: cannot be read"):
        ssm.read(tmp_path / "absent.csv")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[gzip.compress(CLEAN.encode())])
    writer.start()
    assert content(ssm.read(pipe)) == RESULT
    writer.join()


CELLS = st.text(' \t\r\n",;abé', max_size=5).map(lambda text: f"<{text}>")


@given(
    rows=st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=25),
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
@pytest.mark.filterwarnings("ignore:line .* opens a quote", "ignore:the ids")
def test_whatever_the_csv_module_writes_is_read_back(
    read, small_batches, rows, separator, quoting, encoding
):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("id", "value"), *rows])
    expected = {id: [value for its, value in rows if its == id] for id, _ in rows}
    assert content(read(text.getvalue().encode(encoding), encoding=encoding)) == expected


@given(st.lists(st.sampled_from([*b'a1.,;"\t \r\n\n\0\xff{:}']), max_size=60).map(bytes))
@pytest.mark.filterwarnings("ignore")
def test_any_bytes_give_a_database_or_an_input_error(write, text):
    path = write(text)
    try:
        outcome = ssm.read(path).lengths.min() > 0
    except ssm.InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome
