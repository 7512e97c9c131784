"""One log of an id, a time, a symbol and an amount, as people and spreadsheets save it.

Each form must give the log's own events, with no option, no warning and no error.
"""

import csv
import datetime as dt
import gzip
import io
import json
import zipfile

import pytest
from data_helpers import as_xlsx

from ssm_rs._data.database import contents

NAMES = ["card_id", "time", "shop", "amount"]
LOG = [
    ("007", dt.datetime(2024, 1, 25, 21, 5), "café", 1250.75),
    ("ann", dt.datetime(2024, 2, 3, 9, 30), 'Joe\'s "Diner", Rye', 2.5),
    ("007", dt.datetime(2024, 1, 3, 12, 0), "big shop", -4.25),
    ("Zoë", dt.datetime(2024, 3, 1, 0, 0), "NA", 7.0),
    ("ann", dt.datetime(2024, 1, 31, 8, 15), "café", 0.99),
    ("7", dt.datetime(2024, 2, 14, 17, 45), "café", 12.0),
]


def events_of(database):
    events = contents(database).events
    shop, amount = events.columns
    ids = [id for id, n in zip(database.ids, database.lengths, strict=True) for _ in range(n)]
    times = events.times.instants.view("M8[us]").tolist()
    shops = [shop.symbols[code] for code in shop.codes]
    return list(zip(ids, times, shops, amount.values.tolist(), strict=True))


def continental(text):
    return text.translate(str.maketrans(",.", ".,"))


def serial(time):
    return (time - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)


def stamp(pattern):
    return lambda time: time.strftime(pattern)


TIMES = {
    "ISO": dt.datetime.isoformat,
    "with a space": str,
    "UTC": stamp("%Y-%m-%dT%H:%M:%S.000Z"),
    "an offset": lambda time: f"{time + dt.timedelta(hours=1)}+01:00",
    "day first": stamp("%d/%m/%Y %H:%M"),
    "points": stamp("%d.%m.%Y %H:%M:%S"),
    "month first": lambda time: f"{time.month}/{time.day}/{time:%y %I:%M %p}",
    "a month's name": stamp("%d-%b-%Y %H:%M"),
    "seconds": lambda time: int(time.replace(tzinfo=dt.UTC).timestamp()),
    "days": serial,
}
AMOUNTS = {
    "shortest": lambda amount: int(amount) if amount % 1 == 0 else amount,
    "two decimals": "{:.2f}".format,
    "thousands": "{:,.2f}".format,
    "decimal commas": lambda amount: continental(f"{amount:.2f}"),
    "continental thousands": lambda amount: continental(f"{amount:,.2f}"),
    "spaces": lambda amount: continental(f"{amount:,.2f}").replace(".", "\u202f"),
    "dollars": lambda amount: f"{'-' * (amount < 0)}${abs(amount):,.2f}",
    "euros": lambda amount: continental(f"{amount:,.2f}\u00a0€"),
    "a code": "EUR {:.2f}".format,
    "accounting": lambda amount: (" $({:,.2f})" if amount < 0 else " ${:,.2f} ").format(
        abs(amount)
    ),
    "a trailing minus": lambda amount: f"{abs(amount):.2f}{'-' * (amount < 0)}",
    "scientific": "{:.6E}".format,
    "some typed as text": lambda amount: continental(str(amount)) if amount < 3 else amount,
}
LAYOUTS = {
    "plain": lambda rows: rows,
    "a title": lambda rows: [["Card payments"], ["Exported 2 April 2024"], [], *rows],
    "a padded title": lambda rows: [["Card payments", "", "", ""], [""] * 4, *rows],
    "blank rows": lambda rows: [*rows[:3], [], [""] * 4, *rows[3:], [""] * 4],
    "an empty first column": lambda rows: [["", *row] for row in rows],
    "an empty last column": lambda rows: [[*row, ""] for row in rows],
    "row numbers": lambda rows: [[n - 1 if n else "", *row] for n, row in enumerate(rows)],
    "other capitals": lambda rows: [[" Card ID", "TIME ", "Shop", "Amount"], *rows[1:]],
    "no header": lambda rows: rows[1:],
    "the time first": lambda rows: [[row[1], row[0], *row[2:]] for row in rows],
    "date and time apart": lambda rows: [
        ["card_id", "date", "time", "shop", "amount"],
        *([row[0], row[1].date(), row[1].time(), *row[2:]] for row in rows[1:]),
    ],
}


def rows_with(time=lambda time: time, amount=lambda amount: amount):
    return [NAMES, *([id, time(at), shop, amount(paid)] for id, at, shop, paid in LOG)]


def as_csv(rows, encoding="utf-8", **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def as_json_lines(rows, **options):
    objects = (dict(zip(rows[0], row, strict=True)) for row in rows[1:])
    return "".join(json.dumps(each, default=str, **options) + "\n" for each in objects).encode()


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("log", data)
    return packed.getvalue()


WRITERS = {
    "csv": as_csv,
    "semicolons": lambda rows: as_csv(rows, "utf-8-sig", delimiter=";"),
    "xlsx": as_xlsx,
    "jsonl": as_json_lines,
}
FILES = {
    "Windows-1252": lambda rows: as_csv(rows, "cp1252"),
    "Unicode text": lambda rows: as_csv(rows, "utf-16", delimiter="\t"),
    "old Mac": lambda rows: as_csv(rows, lineterminator="\r"),
    "all quoted": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL),
    "bars": lambda rows: as_csv(rows, delimiter="|"),
    "backslashes": lambda rows: as_csv(rows, doublequote=False, escapechar="\\"),
    "a sep line": lambda rows: b"sep=;\r\n" + as_csv(rows, delimiter=";"),
    "a code fence": lambda rows: b"```csv\n" + as_csv(rows) + b"```\n",
    "gzip": lambda rows: gzip.compress(as_csv(rows)),
    "zip": lambda rows: zipped(as_csv(rows)),
    "zipped xlsx": lambda rows: zipped(as_xlsx(rows)),
    "compact JSON": lambda rows: as_json_lines(rows, separators=",:", ensure_ascii=False),
    "indented JSON": lambda rows: as_json_lines(rows, indent=2),
    "JSON from Windows": lambda rows: (
        as_json_lines(rows).replace(b"\n", b"\r\n").decode().encode("utf-16")
    ),
    "JSON below a comment": lambda rows: b"// payments\n\n" + as_json_lines(rows),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("time", TIMES)
def test_each_spelling_of_the_times(read, writer, time):
    assert events_of(read(WRITERS[writer](rows_with(time=TIMES[time])), "log")) == sorted(LOG)


@pytest.mark.parametrize(
    ("writer", "amount"),
    [(w, a) for w in WRITERS for a in AMOUNTS if "typed" not in a or w in ("xlsx", "jsonl")],
)
def test_each_spelling_of_the_amounts(read, writer, amount):
    assert events_of(read(WRITERS[writer](rows_with(amount=AMOUNTS[amount])), "log")) == sorted(LOG)


@pytest.mark.parametrize("writer", ["csv", "semicolons", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(read, writer, layout):
    assert events_of(read(WRITERS[writer](LAYOUTS[layout](rows_with())), "log")) == sorted(LOG)


@pytest.mark.parametrize("file", FILES)
def test_each_kind_of_file(read, small_batches, file):
    assert events_of(read(FILES[file](rows_with()), "log")) == sorted(LOG)
