"""The search for the mildest changes that bring both attacks within a limit.

Counting the unicity is cheap, and linking is not. So the search starts with every column dropped,
and adds detail for as long as the unicity allows, first where that raises it least. Only the
outcome is linked. If too many are re-identified, the columns that carried the links get a lower
ceiling, and the search starts again. A few more tries then win back what they can.
"""

from __future__ import annotations

import functools
import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ssm_rs._auditing.attacks import linked, reidentified
from ssm_rs._auditing.coarsening import Form, forms_of
from ssm_rs._auditing.split import split_for
from ssm_rs._auditing.unicity import LIMITED, Field, fields_of, unicity
from ssm_rs._base.errors import InputError, collected_warnings
from ssm_rs._base.runner import Runner
from ssm_rs._data.contents import Contents
from ssm_rs._data.database import contents, frame_database
from ssm_rs._results.matches import summary
from ssm_rs._scores.named import ScoreOption
from ssm_rs._scores.recipes import column_weights

if TYPE_CHECKING:
    import pyarrow as pa

# So many of the columns whose ceiling was lowered get another try.
_RETRIED = 3

# The unicity is kept within this part of the limit, so that a count from other draws agrees.
_MARGIN = 0.95

# A step is taken to raise the unicity by at least this part of the limit. Smaller rises are noise.
_LEAST_RISE = 0.01

# The position of each column's form.
_Choice = tuple[int, ...]


@dataclass(frozen=True)
class Remedy:
    """The `changes` to some columns in words, and the `share` and `unicity` of the changed `table`.

    Attributes:
        costs: For each changed column, the part of its entropy that is kept, and its number of
            different values before and after.
    """

    changes: dict[str, str]
    costs: dict[str, tuple[float, int, int]]
    share: float
    unicity: dict[int, float]
    table: pa.Table


def unchanged(whole: Contents, share: float, singled_out: dict[int, float]) -> Remedy:
    """The remedy for a table that needs none."""
    from ssm_rs._auditing.table import table_of  # loads PyArrow

    return Remedy({}, {}, share, singled_out, table_of(whole, fields_of(whole))[0])


def find_remedy(
    whole: Contents, limit: float, score: ScoreOption, sequences: int, runner: Runner
) -> Remedy | None:
    """The changes that keep most detail. The audit of `whole` could split so many `sequences`."""
    from ssm_rs._auditing.table import table_of  # loads PyArrow

    fields, quiet = fields_of(whole), Runner(runner.threads)
    forms = [forms_of(field, whole.lengths) for field in fields]

    def changed(choice: _Choice) -> list[Field]:
        chosen = (its[at] for its, at in zip(forms, choice, strict=True))
        return [form.field() for form in chosen if form.field]

    @functools.cache
    def singled_out(choice: _Choice) -> float:
        return unicity(whole, changed(choice), quiet, LIMITED)[LIMITED] if any(choice) else 0.0

    @functools.cache
    def audited(choice: _Choice) -> tuple[float, dict[str, float]]:
        kept = changed(choice)
        return _audited(whole, kept, score, sequences, quiet) if kept else (0.0, {})

    def finest(ceilings: _Choice) -> _Choice:
        return _finest(forms, ceilings, singled_out, _MARGIN * limit)

    def detail(choice: _Choice) -> float:
        return sum(its[at].detail for its, at in zip(forms, choice, strict=True))

    # For each column that was blamed, the position of the form that it had then.
    ceilings, failed = tuple(len(its) - 1 for its in forms), dict[int, int]()
    with runner.steps("Seeking a remedy", 1 + _RETRIED) as step:
        while (share := audited(best := finest(ceilings))[0]) > limit:
            weights = [audited(best)[1].get(field.name, 0) for field in fields]
            for column in _blamed(best, weights, min(1 - limit / share, 0.5)):
                failed[column] = best[column]
                ceilings = _with(ceilings, column, best[column] // 2)
        step()
        # Those that were blamed first carried most of the links, and have the least hope.
        for column in list(failed)[::-1][:_RETRIED]:
            for at in (len(forms[column]) - 1, (ceilings[column] + failed[column]) // 2):
                raised = finest(higher := _with(ceilings, column, at))
                if detail(raised) > detail(best) and audited(raised)[0] <= limit:
                    ceilings, best = higher, raised
            step()
    if not any(best):
        return None
    changes, costs = {}, {}
    for field, its, at in zip(fields, forms, best, strict=True):
        if its[at].words:
            changes[field.name] = its[at].words
            costs[field.name] = its[at].detail, its[-1].distinct, its[at].distinct
    table = table_of(whole, kept := changed(best))[0]
    return Remedy(changes, costs, audited(best)[0], unicity(whole, kept, quiet), table)


def _audited(
    whole: Contents, fields: list[Field], score: ScoreOption, sequences: int, runner: Runner
) -> tuple[float, dict[str, float]]:
    """The share that an audit of the changed table gives, and each column's part in the links.

    An audit that cannot be made, or that tests too few ids, shows nothing and counts as 1.
    """
    from ssm_rs._auditing.table import table_of  # loads PyArrow

    table, options = table_of(whole, fields)
    alike = {field.name: 1 / len(fields) for field in fields}
    try:
        with collected_warnings():
            read = contents(frame_database(table, replace(options, threads=runner.threads), None))
            result = summary(linked(split_for(read, score), score, runner)).result
    except InputError:
        return 1.0, alike
    if 2 * result.count < sequences:  # Wide windows can leave most ids with one date.
        return 1.0, {read.events.times.name: 1.0} if read.events.times else alike
    assert result.sides is not None
    share = float(reidentified(result.sides, result.pairs).mean())
    return share, column_weights(result.score) or alike


def _with(choice: _Choice, column: int, at: int) -> _Choice:
    return (*choice[:column], at, *choice[column + 1 :])


def _blamed(choice: _Choice, weights: list[float], excess: float) -> list[int]:
    """The fewest columns that were not dropped, and have the part `excess` of the `weights`."""
    blamed = []
    for column in sorted(range(len(choice)), key=lambda column: -weights[column]):
        if choice[column] and excess > 0:
            blamed.append(column)
            excess -= weights[column]
    return blamed


def _finest(
    forms: list[list[Form]],
    ceilings: _Choice,
    singled_out: Callable[[_Choice], float],
    limit: float,
) -> _Choice:
    """Detailed forms up to the `ceilings` that keep the unicity within `limit`.

    The search is lazily greedy: a column's price is checked again only when it is the lowest.
    """
    choice, queue = (0,) * len(forms), [(0.0, column) for column in range(len(forms))]
    while queue:
        column = heapq.heappop(queue)[1]
        at = choice[column] + 1
        finer = _with(choice, column, at)
        if at > ceilings[column] or singled_out(finer) > limit:
            continue
        rise = max(singled_out(finer) - singled_out(choice), _LEAST_RISE * limit)
        price = rise / (forms[column][at].detail - forms[column][at - 1].detail)
        if not queue or price <= queue[0][0]:
            choice = finer
        heapq.heappush(queue, (price, column))
    return choice
