"""`audit` and its result."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._auditing import attacks, wording
from ssm_rs._auditing.exposure import Band, Details, Exposure
from ssm_rs._auditing.forecast import fitted_curve
from ssm_rs._auditing.remedy import find_remedy, unchanged
from ssm_rs._auditing.split import split_for
from ssm_rs._auditing.unicity import LIMITED, fields_of, unicity
from ssm_rs._base.checks import finite_number, whole_number
from ssm_rs._base.errors import InputError, warn
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.arrays import Integers
from ssm_rs._data.contents import Contents
from ssm_rs._data.database import Database, contents
from ssm_rs._data.names import is_owner_name
from ssm_rs._data.symbols import shown
from ssm_rs._matching.inputs import placed
from ssm_rs._results.matches import summary
from ssm_rs._results.record import Result
from ssm_rs._scores.named import ScoreOption
from ssm_rs._scores.recipes import as_model, is_automatic, is_model

if TYPE_CHECKING:
    import pyarrow as pa

_LARGEST_POPULATION = 10**12  # the formula keeps its digits this far
_BANDS = 5
_BAND_SEQUENCES = 10  # fewer than this say too little to deserve a line


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Exposure):
    """The outcome of `audit`: `reidentified` of `sequences` had their two parts linked.

    Attributes:
        chance: The share that blind guessing would get.
        by_length: The outcome in bands of length.
        skipped: The number of sequences that could not be split.
        matches: Links each earlier part (left) to a later one (right).
        split: How the sequences were cut, in words.
        cautions: Reasons why the outcome may not show the real risk.
        unicity: For 1 to 4 known events, the share of all ids that they single out.
    """

    __module__ = "ssm_rs"

    @property
    def by_column(self) -> dict[str, attacks.ColumnShares]:
        """For each column, the shares re-identified from it `alone` and `without` it.

        The time also has `by_day`, the share once times are cut to dates. With more than 2,000
        sequences these are shares of a sample. A named score has no columns.
        """
        return dict(found.columns) if (found := self._details.breakdown) else {}

    @property
    def remedy(self) -> dict[str, str] | None:
        """With `limit`, the mildest changes found that bring `share` and `unicity[2]` within it.

        It maps each changed column to its change in words, and is empty if none is needed. It is
        None without a limit, or if nothing was found.
        """
        return dict(found.changes) if (found := self._details.remedy) else None

    def coarsened(self) -> pa.Table:
        """The table after the changes of `remedy`, with a row for each event."""
        if self._details.limit is None:
            raise InputError("there is no coarsened table without a limit: pass limit= to audit")
        if self._details.remedy is None:
            raise InputError(f"there is no coarsened table. {wording.verdict(self)[0]}")
        return self._details.remedy.table

    def to_arrow(self) -> pa.Table:
        """The table of `matches`, with each left sequence's `length`, `reidentified` and `risk`."""
        result = summary(self.matches).result
        lengths, found = _outcomes(result)
        if (risks := self._details.risks) is None:  # a pickle of release 0.1.0
            assert result.sides is not None
            rivals = attacks.rivals_of(result.sides, result.score, Runner())
            risks = attacks.risks(result.sides, result.pairs, rivals)
        table = self.matches.to_arrow()
        for name, values in (("length", lengths), ("reidentified", found), ("risk", risks)):
            table = table.append_column(name, [values])
        return table

    def report(
        self, path: str | os.PathLike[str], *, threads: int | None = None, progress: Progress = None
    ) -> None:
        """Write one self-contained HTML page on the outcome and the most exposed sequences."""
        from ssm_rs._auditing.report import write_audit

        write_audit(self, path, Runner(threads, progress))

    def __repr__(self) -> str:
        return "\n".join(wording.lines(self, []))


def audit(
    data: Any,
    *,
    population: int | None = None,
    limit: float | None = None,
    score: ScoreOption = "auto",
    threads: int | None = None,
    progress: Progress = None,
) -> Audit:
    """Measure how easily the people in a table are identified, by two attacks.

    One knows a few events of a person, and singles them out. The other cuts the table in two in
    time, hides the ids, and links each sequence's parts again. Under a model the cut parts no day
    or basket, and each column is tried too. A named score gets each sequence's halves. A link that
    wins only by a tie is a guess, and never counts.

    Args:
        data: A `Database` with its order kept, a frame, a path, or what `from_sequences` takes.
        population: The number of ids among which to `forecast` the share that is re-identified.
        limit: The highest acceptable share, for which to seek a `remedy`.

    The other arguments are those of `match`.
    """
    runner = Runner(threads, progress)
    if population is not None:
        population = whole_number("population", population, 2, _LARGEST_POPULATION)
    if limit is not None and not 0 < (limit := finite_number("limit", limit)) < 1:
        raise InputError(f"limit must be a share above 0 and below 1, such as 0.05, got {limit!r}")
    data = placed(data, score, runner)
    whole = contents(data if isinstance(data, Database) else Database.from_sequences(data))
    whole.require_order("an audit")
    if whole.events.repeats is not None:
        whole = whole.between(0 * whole.lengths, whole.lengths)
    split = split_for(whole, score)
    cautions = (*split.cautions, *_doubts_about_the_id(whole, len(split.earlier)))
    for caution in cautions:
        warn(caution)
    if as_model(score):  # the user's own choice, so no warning
        cautions += (
            "The given model learnt nothing from these data, so a column that it makes little use "
            'of looks harmless here. With score="auto" each attack gets a model of its own.',
        )

    singled_out = unicity(whole, fields_of(whole), runner)
    matches = attacks.linked(split, score, runner)
    result = summary(matches).result
    assert result.sides is not None
    lengths, found = _outcomes(result)
    share, rivals = float(found.mean()), attacks.rivals_of(result.sides, result.score, runner)
    details = Details(
        risks=attacks.risks(result.sides, result.pairs, rivals),
        known=tuple(field.name for field in fields_of(whole)),
        curve=fitted_curve(len(whole), int(found.sum()), rivals),
        population=population,
        limit=limit,
    )
    if is_model(score):
        how = {"learns": is_automatic(score), "is_one_cut": split.is_one_cut}
        breakdown = attacks.breakdown(result.sides, result.score, share, runner, **how)
        details = replace(details, breakdown=breakdown)
    if limit is not None and max(share, singled_out[LIMITED]) <= limit:
        details = replace(details, remedy=unchanged(whole, share, singled_out))
    elif limit is not None:
        # A model of the table as it is would miss what the changed one gives away.
        attacker = "auto" if is_model(score) else score
        details = replace(details, remedy=find_remedy(whole, limit, attacker, len(found), runner))
    return Audit(
        *_tally(lengths, found),
        chance=attacks.chance_of(result.sides),
        by_length=_bands(lengths, found),
        skipped=len(whole) - len(split.earlier),
        matches=matches,
        split=split.description,
        cautions=cautions,
        unicity=singled_out,
        _details=details,
    )


def _doubts_about_the_id(whole: Contents, split: int) -> Iterator[str]:
    """With a receipt or a shop for the id, an audit says nothing about people."""
    if 2 * split < len(whole):
        yield (
            f"Only {split:,} of {len(whole):,} ids could be split, so linking says nothing "
            "about most of them. Check that the id column is the right one, or name it with id= "
            "(--id)."
        )
    for column in whole.events.columns:
        if column.kind != "number" and is_owner_name(column.name):
            yield (
                f"The column {shown(column.name)} was taken as a value. If it names whose data "
                "these are, name it with id= (--id)."
            )


def _outcomes(result: Result) -> tuple[Integers, NDArray[np.bool_]]:
    """For each link, the whole length of its left sequence and whether it re-identifies it."""
    sides, pairs = result.sides, result.pairs
    assert sides is not None
    lengths = sides.left.lengths + sides.right.lengths[attacks.partners_of(sides)]
    return lengths[pairs.left], attacks.reidentified(sides, pairs)


def _tally(lengths: Integers, found: NDArray[np.bool_]) -> tuple[int, int, int, int]:
    return int(lengths.min()), int(lengths.max()), len(lengths), int(found.sum())


def _bands(lengths: Integers, found: NDArray[np.bool_]) -> tuple[Band, ...]:
    """Bands of about equal size. Sequences of equal length stay together."""
    count = min(max(len(lengths) // _BAND_SEQUENCES, 1), _BANDS)
    band = np.searchsorted(np.quantile(lengths, np.arange(1, count) / count), lengths)
    return tuple(Band(*_tally(lengths[band == b], found[band == b])) for b in np.unique(band))
