"""How easily one's own data can be re-identified: split them in time and link the parts."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ssm_rs._auditing import attacks
from ssm_rs._auditing.exposure import Band, Breakdown, ColumnShares, Exposure
from ssm_rs._auditing.split import split_as_releases, split_in_halves
from ssm_rs._base.errors import warn
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.align import align
from ssm_rs._data.arrays import Floats, Integers
from ssm_rs._data.contents import Contents
from ssm_rs._data.database import Database, contents
from ssm_rs._data.names import is_owner_name
from ssm_rs._data.symbols import shown
from ssm_rs._matching.calls import match
from ssm_rs._results.matches import Matches, summary
from ssm_rs._results.record import Result
from ssm_rs._scores.named import ScoreOption
from ssm_rs._scores.recipes import as_model, is_automatic, recipe_for
from ssm_rs._scores.score import kind_needed

if TYPE_CHECKING:
    import pyarrow as pa

_BANDS = 5
_BAND_SEQUENCES = 10  # fewer than this say too little to deserve a line


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Band):
    """The outcome of `audit`: `reidentified` of `sequences` had their two parts linked.

    Attributes:
        chance: The share that blind guessing would get.
        by_length: The outcome in bands of length.
        skipped: The number of sequences that could not be split.
        matches: Links each earlier part (left) to a later one (right).
        split: How the sequences were cut, in words.
        cautions: Reasons why the outcome may not show the real risk.
    """

    __module__ = "ssm_rs"

    chance: float
    by_length: tuple[Band, ...]
    skipped: int
    matches: Matches
    # The defaults also serve pickles of release 0.1.0, which lack these members.
    split: str = "each sequence at its middle row"
    cautions: tuple[str, ...] = ()
    _breakdown: Breakdown | None = field(default=None, kw_only=True)
    _risks: Floats | None = field(default=None, kw_only=True)

    @property
    def by_column(self) -> dict[str, ColumnShares]:
        """For each column, the shares re-identified from it `alone` and `without` it.

        The time also has `by_day`, the share once times are cut to dates. With more than 2,000
        sequences these are shares of a sample. A named score has no columns.
        """
        return dict(self._breakdown.columns) if self._breakdown else {}

    def to_arrow(self) -> pa.Table:
        """The table of `matches`, with each left sequence's `length`, `reidentified` and `risk`."""
        result = summary(self.matches).result
        lengths, found = _outcomes(result)
        risks = _risks(result, Runner()) if self._risks is None else self._risks
        table = self.matches.to_arrow()
        for name, values in (("length", lengths), ("reidentified", found), ("risk", risks)):
            table = table.append_column(name, [values])
        return table

    def report(
        self, path: str | os.PathLike[str], *, threads: int | None = None, progress: Progress = None
    ) -> None:
        """Write one self-contained HTML page on the outcome and the most exposed sequences."""
        from ssm_rs._auditing.report import write_audit

        write_audit(exposure(self), path, Runner(threads, progress))

    def __repr__(self) -> str:
        return "\n".join(exposure(self).lines([]))

    def _state(self) -> dict[str, Any]:
        breakdown = self._breakdown and asdict(self._breakdown)
        return vars(self) | {"by_length": list(map(vars, self.by_length)), "_breakdown": breakdown}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        if version > 0:
            state["by_length"] = tuple(Band(**band) for band in state["by_length"])
        if stored := state.get("_breakdown"):
            columns = {name: ColumnShares(**shares) for name, shares in stored["columns"].items()}
            state["_breakdown"] = Breakdown(**stored | {"columns": columns})
        vars(self).update(state)


def exposure(audit: Audit) -> Exposure:
    """The record behind `audit`."""
    return Exposure(
        audit,
        audit.chance,
        audit.by_length,
        audit.skipped,
        summary(audit.matches).result,
        audit.split,
        audit.cautions,
        audit._breakdown,  # noqa: SLF001
    )


def audit(
    data: Any,
    *,
    score: ScoreOption = "auto",
    threads: int | None = None,
    progress: Progress = None,
) -> Audit:
    """Cut `data` in two in time, hide the ids, and try to link each sequence's parts again.

    `data` is a `Database` with its order kept, or what `Database.from_sequences` takes. Under a
    model the cut parts no day or basket, and each column is tried too. A named score gets each
    sequence's halves. A link that wins only by a tie is a guess, and never counts.
    """
    runner = Runner(threads, progress)
    whole = contents(data if isinstance(data, Database) else Database.from_sequences(data))
    whole.require_order("an audit")
    learns = is_automatic(score)
    if learns or as_model(score):
        split = split_as_releases(whole)
    else:
        split = split_in_halves(whole, joined=kind_needed(recipe_for(score)) is not None)
    cautions = (*split.cautions, *_doubts_about_the_id(whole, len(split.earlier)))
    for caution in cautions:
        warn(caution)
    if as_model(score):  # the user's own choice, so no warning
        cautions += (
            "The given model learnt nothing from these data, so a column that it makes little use "
            'of looks harmless here. With score="auto" each attack gets a model of its own.',
        )

    if learns:
        score = attacks.fitted(align(split.earlier, split.later), split.is_one_cut, runner)
    matches = match(
        split.earlier, split.later, k="all", score=score, threads=threads, progress=progress
    )
    result = summary(matches).result
    assert result.sides is not None
    lengths, found = _outcomes(result)
    breakdown = None
    if model := as_model(score):
        how = {"learns": learns, "is_one_cut": split.is_one_cut}
        breakdown = attacks.breakdown(result.sides, model, float(found.mean()), runner, **how)
    return Audit(
        *_tally(lengths, found),
        chance=attacks.chance_of(result.sides),
        by_length=_bands(lengths, found),
        skipped=len(whole) - len(split.earlier),
        matches=matches,
        split=split.description,
        cautions=cautions,
        _breakdown=breakdown,
        _risks=_risks(result, runner),
    )


def _doubts_about_the_id(whole: Contents, split: int) -> Iterator[str]:
    """With a receipt or a shop for the id, an audit says nothing about people."""
    if 2 * split < len(whole):
        yield (
            f"Only {split:,} of {len(whole):,} sequences could be split, so the audit says nothing "
            "about most of them. Check that the id column is the right one, or name it with id= "
            "(--id)."
        )
    for column in whole.events.columns:
        if column.kind != "number" and is_owner_name(column.name):
            yield (
                f"The column {shown(column.name)} was taken as a value. If it names whose data "
                "these are, name it with id= (--id)."
            )


def _risks(result: Result, runner: Runner) -> Floats:
    assert result.sides is not None
    return attacks.risks(result.sides, result.score, result.pairs, runner)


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
