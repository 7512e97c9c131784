"""What the tests of reading share."""

import io

import numpy as np
import openpyxl

from ssm_rs._data.database import contents


def content(database):
    """Each id's observations in time order, or its sorted (symbol, count) pairs if it has none."""
    data = contents(database).joint.data
    if database.kind == "continuous":
        values = data.values if data.repeats is None else data.values.repeat(data.repeats, axis=0)
        flat = values[:, 0].tolist() if values.shape[1] == 1 else list(map(tuple, values.tolist()))
    elif contents(database).events.ordered:
        flat = [contents(database).joint.symbols[code] for code in contents(database).joint.codes()]
    else:
        return histograms(database)
    ends = np.cumsum(database.lengths)
    spans = zip(database.ids, ends - database.lengths, ends, strict=True)
    return {id: flat[start:end] for id, start, end in spans}


def histograms(database):
    data = contents(database).joint.data
    symbols = [contents(database).joint.symbols[column] for column in data.columns]
    pairs = list(zip(symbols, data.counts.tolist(), strict=True))
    spans = zip(database.ids, data.offsets[:-1], data.offsets[1:], strict=True)
    return {id: dict(pairs[start:end]) for id, start, end in spans}


def cells(events):
    """Each column's values as a list, with None for a gap."""
    found = {}
    if events.times:
        found[events.times.name] = events.times.instants.view("M8[us]").tolist()
    for column in events.columns:
        if column.kind == "number":
            found[column.name] = [None if x != x else x for x in column.values.tolist()]
        else:
            found[column.name] = [[*column.symbols, None][code] for code in column.codes]
    return found


def as_xlsx(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()
