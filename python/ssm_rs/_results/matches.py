"""The result of every matching call."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from ssm_rs._base.cached import cached_property
from ssm_rs._base.checks import whole_number
from ssm_rs._base.pickles import Versioned
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats
from ssm_rs._engine.pairs import Confidence, Pairs
from ssm_rs._results import display, sheets
from ssm_rs._results.evaluate import Evaluation, IdPair, judge
from ssm_rs._results.explain import Explainer, Explanation
from ssm_rs._results.record import Result, Review, Summary
from ssm_rs._scores.score import Score
from ssm_rs._scores.trust.assessment import OpenPairs

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa

# The attributes that are computed on demand, and that neither a pickle nor a copy takes along.
_CACHES = "pairs", "one_to_one", "_explainer"


class Matches(Versioned):
    """Pairs of a left and a right id, closest first.

    Pairs of equal score are ordered by their positions in `left.ids` and `right.ids`.
    Iterating or indexing gives each `(left_id, right_id)`, and a slice is again a `Matches`.
    """

    __module__ = "ssm_rs"

    _pickle_version = 2

    _result: Result
    _explainer: Explainer | None = None

    def __init__(self) -> None:
        raise TypeError("Matches come from match, nearest, fixed_test and sequential_test")

    @classmethod
    def _build(cls, *, sides: Sides | None = None, **result: Any) -> Self:
        """Wrap the fields of a `Result` without copying anything."""
        self = cls.__new__(cls)
        self._result = Result(**result)
        self._sides = sides
        return self

    @cached_property
    def pairs(self) -> list[IdPair]:
        """Each pair as `(left_id, right_id)`."""
        return list(self)

    @property
    def scores(self) -> Floats:
        """Each pair's score. Smaller is closer."""
        return _read_only(self._result.pairs.scores)

    @property
    def tied(self) -> NDArray[np.bool_]:
        """Whether each pair won only by a tie, so that another choice was just as good."""
        return _read_only(self._result.pairs.tied)

    @property
    def margins(self) -> Floats | None:
        """Each link's closeness less its closest rival's. `None` unless chosen by `fdr`."""
        return _read_only(trust.margins) if (trust := self._result.confidence) else None

    @property
    def q_values(self) -> Floats | None:
        """The lowest `fdr` at which each link is returned. `None` unless chosen by `fdr`."""
        return _read_only(trust.q_values) if (trust := self._result.confidence) else None

    @property
    def probabilities(self) -> Floats | None:
        """The estimated chance that each pair is true.

        It is there under `fdr`, and under a model for the other rules of `match` and for `nearest`.
        """
        return None if (found := self._result.probabilities) is None else _read_only(found)

    @property
    def match_weights(self) -> Floats | None:
        """The log₂ likelihood ratio of each pair's behaviour alone, to add to other evidence.

        It is there where `probabilities` is. Neither a prior nor the answers correct it.
        """
        return None if (found := self._result.match_weights) is None else _read_only(found)

    @property
    def exact(self) -> bool:
        """Whether every pair was considered. A model takes candidates from an index among many."""
        return self._result.candidate_recall is None

    @property
    def candidate_recall(self) -> float | None:
        """The share of a sample's clear first choices that the index found. `None` if `exact`."""
        return self._result.candidate_recall

    @property
    def estimated_matches(self) -> float | None:
        """How many true pairs the data show, linked or not. `None` unless chosen by `fdr`.

        True pairs that look like strangers cannot be counted, so on hard data it is too low.
        """
        return trust.estimated_matches if (trust := self._result.confidence) else None

    @property
    def score(self) -> Score:
        """The score that was used. Pass it back as `score=` to repeat the run."""
        return self._result.score

    @cached_property
    def one_to_one(self) -> bool:
        """Whether no sequence is in more than one pair."""
        return self._result.one_to_one

    def __len__(self) -> int:
        return self._result.count

    @overload
    def __getitem__(self, at: int) -> IdPair: ...
    @overload
    def __getitem__(self, at: slice) -> Matches: ...
    def __getitem__(self, at: int | slice) -> IdPair | Matches:
        return wrap(self._with_sides().sliced(at)) if isinstance(at, slice) else self.pairs[at]

    def __iter__(self) -> Iterator[IdPair]:
        left = map(self._result.left_ids.__getitem__, self._result.pairs.left.tolist())
        right = map(self._result.right_ids.__getitem__, self._result.pairs.right.tolist())
        return zip(left, right, strict=True)

    def to_arrow(self) -> pa.Table:
        """The columns `left_id`, `right_id`, `score`, `margin`, `q_value`, `tied`, `probability`.

        The last is `match_weight`. A column is left out where its member is `None`. Ids keep their
        type. Those of mixed types, or of a type that Arrow lacks, become text.
        """
        import pyarrow as pa

        from ssm_rs._results.tables import id_column

        left = id_column(self._result.left_ids, self._result.pairs.left)
        right = id_column(self._result.right_ids, self._result.pairs.right)
        return pa.table({"left_id": left, "right_id": right, **self._result.measures()})

    def to_pandas(self) -> pd.DataFrame:
        """The table of `to_arrow` as a pandas frame."""
        return self.to_arrow().to_pandas()

    def to_polars(self) -> pl.DataFrame:
        """The table of `to_arrow` as a Polars frame."""
        import polars as pl

        return pl.DataFrame(self.to_arrow())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_arrow` in the format of `path`'s extension.

        The formats are .csv, .tsv and .jsonl (each also with .gz), .parquet, .arrow and .xlsx. Use
        .xlsx for spreadsheets: it holds ids as text, so none is rounded or run as a formula. An
        existing file is replaced only once the new one is complete.
        """
        from ssm_rs._results.write import write_table

        write_table(self.to_arrow(), path)

    def evaluate(self, truth: Any) -> Evaluation:
        """Precision and recall against `truth`: id pairs, a two-column table or its path.

        A table with a column of verdicts judges only the pairs that it answers.
        An id that is not in the data as given is compared as text, so a file's "7" finds 7.
        """
        return judge(self._result, truth)[0]

    def review(self, n: int = 30, *, seed: int = 0) -> pa.Table:
        """The `n` pairs whose answers would say most, linked or not, for a person to answer.

        The columns are `left_id`, `right_id`, `probability`, `evidence` and a blank `match`. Fill
        that in with yes or no, and pass the whole table to `match` as `known`: the answers then
        correct every probability.
        """
        n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
        return sheets.to_review(self._result, self._any_explainer(), n, seed)

    def sample(self, n: int, *, seed: int = 0) -> pa.Table:
        """The table of `review` for a uniform sample of the returned pairs that were not known.

        Once it is filled in, `evaluate(table).interval` bounds the precision of them all.
        """
        n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
        return sheets.to_certify(self._result, self._any_explainer(), n, seed)

    def explain(
        self, left_id: Hashable, right_id: Hashable, *, top: int = 5, threads: int | None = None
    ) -> Explanation:
        """The `top` symbols or value ranges for and against a pair, and its `top` nearest rivals.

        The pair need not be among the matches, so this also tells why one is missing. The first
        call prepares the score again, which can take as long as a search; later calls are quick.
        """
        top = whole_number("top", top, 1)
        runner, explainer = Runner(threads), self._explainer
        if explainer is None or explainer.runner.threads != runner.threads:
            explainer = self._explainer = Explainer(self._with_sides(), runner)
        return explainer.explain(*explainer.locate(left_id, right_id), top)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        truth: Any = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """Write one self-contained HTML page on the result and how far to trust it.

        With `truth`, as for `evaluate`, it shows precision and recall too. For a result that was
        not chosen by `fdr`, finding the decoys takes about as long as a `match`.
        """
        from ssm_rs._results.report.page import write_report

        write_report(self._summary(), path, truth, Runner(threads, progress))

    def __repr__(self) -> str:
        return f"{type(self).__name__}: {display.as_text(self._summary())}"

    def _repr_html_(self) -> str:
        return display.as_html(self._summary())

    def __copy__(self) -> Self:
        # A stream copies its status at each update, so this avoids the detour through `_state`.
        twin = type(self).__new__(type(self))
        vars(twin).update(self._uncached())
        return twin

    def _uncached(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def _state(self) -> dict[str, Any]:
        """The result as nested dicts, beside any attributes of a subclass."""
        result = self._result
        plain = {
            "pairs": vars(result.pairs),
            "confidence": result.confidence and vars(result.confidence),
            "review": result.review and vars(result.review),
            "open_pairs": result.open_pairs and vars(result.open_pairs),
        }
        if result.sides and not result.sides.is_storable:
            plain["sides"] = None
        return self._uncached() | {"_result": vars(result) | plain}

    def _restore(self, version: int, state: dict[str, Any]) -> None:
        if version == 0:  # Each field was an attribute of its own.
            result = {each.name: state.pop(f"_{each.name}", None) for each in fields(Result)}
        else:
            result = dict(state.pop("_result"))
            result["pairs"] = Pairs(**result["pairs"])
            result["confidence"] = result["confidence"] and Confidence(**result["confidence"])
            result["review"] = Review(**review) if (review := result.get("review")) else None
            result["open_pairs"] = (found := result.get("open_pairs")) and OpenPairs(**found)
        vars(self).update(state, _result=Result(**result))

    def _any_explainer(self) -> Explainer | None:
        """One for this result, unless its events are not at hand."""
        if self._explainer is None and (sides := self._sides) and sides.is_at_hand:
            self._explainer = Explainer(self._with_sides(), Runner())
        return self._explainer

    # What follows is for subclasses to read or override.

    @property
    def _left_ids(self) -> Sequence[Hashable]:
        return self._result.left_ids

    @property
    def _right_ids(self) -> Sequence[Hashable]:
        return self._result.right_ids

    @property
    def _settings(self) -> dict[str, Any]:
        return self._result.settings

    @property
    def _sides(self) -> Sides | None:
        """The data behind the scores. A sequential test cuts them out only when they are needed."""
        return self._result.sides

    @_sides.setter
    def _sides(self, sides: Sides | None) -> None:
        self._result = replace(self._result, sides=sides)

    def _with_sides(self) -> Result:
        return replace(self._result, sides=self._sides)

    def _summary(self) -> Summary:
        result, likeliest = self._with_sides(), []
        has_links = result.count > (result.review.true if result.review else 0)
        if result.open_pairs and not (has_links or result.sliced_from):
            likeliest = sheets.likeliest(result, self._any_explainer())
        return Summary(result, self._headline(), self._notes(), self._counts(), likeliest)

    def _headline(self) -> str:
        """The outcome in one line, at the top of every summary."""
        return display.headline(self._result)

    def _notes(self) -> list[str]:
        """Sentences that a reader of the outcome should not miss."""
        return display.notes(self._result)

    def _counts(self) -> dict[str, Any]:
        """The outcome in numbers, for the record of a run."""
        review, members = self._result.review, ("true", "false", "correct", "judged")
        return {
            "pairs": len(self),
            "tied": int(self.tied.sum()),
            "one_to_one": self.one_to_one,
            "estimated_matches": self.estimated_matches,
            "exact": self.exact,
            "candidate_recall": self.candidate_recall,
            "known": review and {name: getattr(review, name) for name in members},
        }


def wrap(result: Result) -> Matches:
    """The public form of a result."""
    return Matches._build(**vars(result))  # noqa: SLF001


def summary(matches: Matches) -> Summary:
    """The record behind `matches`, with what to say about it."""
    return matches._summary()  # noqa: SLF001


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
