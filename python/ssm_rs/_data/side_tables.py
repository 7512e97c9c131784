"""The one reader of tables that hold ids and no events: truth, known, prior, forget, previous."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ssm_rs._base.checks import checked_path
from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.align import naming
from ssm_rs._data.arrays import Floats
from ssm_rs._data.ids import IdIndex
from ssm_rs._data.ingest.cells import Gaps
from ssm_rs._data.ingest.numbering import as_labels
from ssm_rs._data.ingest.numbers import as_floats, find_mark, spelt
from ssm_rs._data.names import name_key
from ssm_rs._data.options import Options
from ssm_rs._data.source import open_source
from ssm_rs._data.symbols import listed, shown
from ssm_rs._data.tables.columnar import open_frame
from ssm_rs._data.tables.table import TEXT, Batch, Table

# Names of columns, as `name_key` spells them.
_ID_NAMES = [("leftid", "rightid"), ("uniqueidl", "uniqueidr"), ("idleft", "idright")]
_WEIGHT_NAMES = ("matchweight", "matchprobability")
_ANSWER_NAME = re.compile(r"(is|true)?match(ed)?\??|clericalmatchscore|verdict")
_LIKELY_ANSWER_NAME = re.compile(r"(is)?(label|same|correct|true|duplicate)\??|answer|decision")
# The columns of this package's results and of Splink's, which may happen to hold only 0 and 1.
_RESULT_NAME = re.compile(r"tied|score|margin|probability|match(weight|probability|key)|gamma.*")

_YES = ("yes", "y", "true", "t", "1", "match", "same", "accept", "accepted", "correct")
_NO = (
    *("no", "n", "false", "f", "0", "no match", "non-match", "not a match", "different"),
    *("reject", "rejected", "wrong", "incorrect"),
)
_BLANK = ("", "?", "-", "na", "n/a", "<na>", "nan", "null", "none", "unsure", "unknown", "skip")
_ANSWERS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False) | dict.fromkeys(_BLANK)


def named_columns(source: Any, *names: str) -> dict[str, list[Any]]:
    """The cells of those of these columns that a file or a frame has. An empty one is None."""
    with _opened(source, header=True) as table:
        keys = list(map(name_key, table.names))
        places = {name: keys.index(name_key(name)) for name in names if name_key(name) in keys}
        cells: dict[str, list[Any]] = {name: [] for name in places}
        for batch in table.batches(list(places.values())) if places else ():
            for name, column in zip(places, batch.columns, strict=True):
                cells[name] += [None if cell == "" else cell for cell in as_labels(name, column)]
    return cells


def forgotten_ids(path: str) -> list[list[Any]]:
    """The left and the right ids in the columns `left_id` and `right_id`, or `side` and `id`."""
    columns, sides = named_columns(path, "left_id", "right_id", "side", "id"), ("left", "right")
    if "side" in columns and "id" in columns:
        rows = list(zip(map(_word, columns["side"]), columns["id"], strict=True))
        if not all(its in sides for its, _ in rows):
            raise InputError(f"{path}: every side must be 'left' or 'right'")
        columns = {f"{side}_id": [id_ for its, id_ in rows if its == side] for side in sides}
    if not columns.keys() & {"left_id", "right_id"}:
        raise InputError(f"{path}: --forget needs a column left_id or right_id, or side and id")
    return [[id_ for id_ in columns.get(f"{side}_id", ()) if id_ is not None] for side in sides]


def table_pairs(
    source: Any, purpose: str, indexes: Sequence[IdIndex] | None
) -> tuple[list[Any], list[Any], NDArray[np.bool_] | None, Floats | None]:
    """The members of `IdPairs`, from a file or a frame."""
    with naming(purpose), _opened(source, None if indexes is None else True, indexes) as table:
        ids = _id_columns(table)
        others = [at for at in range(len(table.names)) if at not in {*ids, *table.spare}]
        keys = {name_key(table.names[at]): at for at in reversed(others)}
        if purpose == "prior":
            others = [keys[key] for key in _WEIGHT_NAMES if key in keys][:1]
        else:
            others = [at for at in others if not _RESULT_NAME.fullmatch(name_key(table.names[at]))]
            others = [keys["match"]] if "match" in keys else others
        names = [table.names[at] for at in ids + others]
        gaps = Gaps(names[:2], "drop")
        batches = [gaps.without(batch, range(2)) for batch in table.batches(ids + others)]
        gaps.report("the pairs")
        left, right = (
            [id_ for batch in batches for id_ in as_labels(names[at], batch.columns[at])]
            for at in (0, 1)
        )
        if purpose == "prior":
            weights = [_weights(batch, names[2]) for batch in batches if others]
            return left, right, None, np.concatenate(weights) if weights else None
        if (column := _answer_column(batches, names, purpose)) is None:
            return left, right, None, None
        answers = [each for batch in batches for each in _answers(batch, column, names[column])]
    rows = [row for row, answer in enumerate(answers) if answer is not None]
    verdicts = np.array([answers[row] for row in rows], bool)
    return [left[row] for row in rows], [right[row] for row in rows], verdicts, None


@contextlib.contextmanager
def _opened(
    source: Any, header: bool | None, indexes: Sequence[IdIndex] | None = None
) -> Iterator[Table]:
    """A frame or a file. Its first row is no header if it holds an id of each of `indexes`."""
    if not isinstance(source, str | os.PathLike):
        yield open_frame(source)
        return
    with open_source(checked_path(source), Options()) as file:
        with file.table(header) as table:
            first = table.names[:2]
            # pandas names columns 0 and 1 when it is given no names.
            may_be_ids = (
                indexes and table.guesses_header and len(first) == 2 and first != ["0", "1"]
            )
            if not may_be_ids or None in map(IdIndex.find, indexes or (), first):
                yield table
                return
        with file.table(header=False) as table:
            yield table


def _id_columns(table: Table) -> list[int]:
    """The columns that are named as the left and the right ids, or else the first two."""
    keys = list(map(name_key, table.names))
    for names in _ID_NAMES:
        if set(names) <= set(keys):
            return list(map(keys.index, names))
    columns = [at for at in range(len(keys)) if at not in table.spare]
    if len(columns) < 2:
        raise InputError(f"pairs need two columns of ids, but there is only {listed(table.names)}")
    # In a table of two columns, such as `id,match`, that name stands for the partner.
    others = [at for at in columns if not _ANSWER_NAME.fullmatch(keys[at]) and keys[at] != "label"]
    return (others if len(others) >= 2 else columns)[:2]


def _answer_column(batches: list[Batch], names: list[str], purpose: str) -> int | None:
    """Which column after the two of ids holds a reviewer's answers.

    Yes and no under a name that does not say so could mean anything, or the opposite.
    """
    named, unnamed = [], []
    for at, name in enumerate(names[2:], 2):
        words = Counter(_word(cell) for batch in batches for cell in batch.columns[at].to_pylist())
        # Numbers are answers only if all are, and words if most are.
        strange = sum(count for word, count in words.items() if word not in _ANSWERS)
        are_answers = strange <= sum(words[word] for word in (*_YES, *_NO) if not word.isdigit())
        has_no = any(words[word] for word in _NO)
        if _ANSWER_NAME.fullmatch(name_key(name)) or (
            _LIKELY_ANSWER_NAME.fullmatch(name_key(name)) and (are_answers or has_no)
        ):
            named.append(at)
        elif are_answers and has_no:
            unnamed.append(at)
    if len(named) == 1:
        return named[0]
    for at in (named or unnamed)[:1]:
        doubt = (
            f"the column {shown(names[at])} holds yes or no. If those are the answers, name it "
            "'match', and if not, remove it"
        )
        if purpose == "known":
            raise InputError(doubt)
        warn(f"every pair of the truth is taken as true, though {doubt}")
    return None


def _word(cell: object) -> str:
    return re.sub(r"(?<=\A[01])[.,]0+\Z", "", str(cell).strip().lower())


def _answers(batch: Batch, column: int, name: str) -> Iterator[bool | None]:
    for row, cell in enumerate(batch.columns[column].to_pylist()):
        if (word := _word(cell)) not in _ANSWERS:
            cause = f"the column {shown(name)} holds {shown(cell)}"
            raise batch.error(row, f"{cause}. Write yes or no, or leave it blank to skip the row")
        yield _ANSWERS[word]


def _weights(batch: Batch, name: str) -> Floats:
    """The third column as log₂ odds."""
    cells: pa.Array = batch.columns[2]
    weights = as_floats(cells, find_mark([[cells]], continental=False))
    if cells.type == TEXT:
        for sign in (1, -1):
            is_infinite = spelt(cells, f"(?i){'-' * (sign < 0)}inf(inity)?")
            weights = np.where(is_infinite, sign * np.inf, weights)
    if is_probability := name_key(name) == "matchprobability":
        with np.errstate(all="ignore"):
            weights = np.log2(weights) - np.log2(1 - weights)
    if np.isnan(weights).any():
        row = int(np.isnan(weights).argmax())
        wanted = "a probability from 0 to 1" if is_probability else "its log₂ odds"
        cause = f"the column {shown(name)} holds {shown(cells[row].as_py())}"
        raise batch.error(row, f"{cause}. Give every pair {wanted}")
    return weights
