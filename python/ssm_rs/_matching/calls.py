"""The public calls that compare two whole databases."""

from __future__ import annotations

from typing import Any, Literal

from ssm_rs._base.checks import finite_number, whole_number
from ssm_rs._base.errors import InputError, logger
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.align import Sides
from ssm_rs._data.arrays import Floats
from ssm_rs._engine.pairs import Pairs
from ssm_rs._matching.constrained import assign_around
from ssm_rs._matching.inputs import known_pairs, sides_of, with_prior
from ssm_rs._matching.validation import review
from ssm_rs._results.matches import Matches, wrap
from ssm_rs._results.record import Result
from ssm_rs._scores.named import ScoreOption
from ssm_rs._scores.recipes import is_automatic, recipe_for
from ssm_rs._scores.score import Comparison, Score, compare, fit
from ssm_rs._scores.trust.known import Known, Positions
from ssm_rs._scores.trust.selection import select

DEFAULT_FDR = 0.05

_SIDES = "left", "right"


def scores(
    left: Any,
    right: Any,
    *,
    score: ScoreOption = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Floats:
    """The score of every pair. Rows follow `left.ids`, and columns `right.ids`.

    Args:
        left: A `Database`, a frame, a path, or what `Database.from_sequences` takes.
        right: The same, for the other side.
        score: "gjs", "js", "mmd", "auto" or a score object. By default GJS or MMD, by kind.
        threads: How many threads to use; by default every core. The result is the same.
        progress: True for a bar, or a function that is called with (done, total).

    Pairs in different blocks are not compared, and hold infinity.
    """
    runner = Runner(threads, progress)
    sides, chosen = prepare(left, right, score, runner)
    return compare(chosen, sides, runner).engine.matrix()


def nearest(
    left: Any,
    right: Any,
    *,
    top: int = 1,
    score: ScoreOption = "auto",
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    exact: bool = False,
) -> Matches:
    """The `top` closest right sequences for each left one. A right one may be used many times.

    `client` and `exact` are as in `match`, and the other arguments as in `scores`.
    """
    top = whole_number("top", top, 1)
    with Runner(threads, progress, client, exact) as runner:
        sides, chosen = prepare(left, right, score, runner)
        comparison = compare(chosen, sides, runner)
        pairs = comparison.engine.nearest(top)
        estimates = _estimates(pairs, chosen, comparison, runner)
        recall = comparison.candidate_recall
    return result(
        "nearest", {"top": top}, sides, chosen, pairs, candidate_recall=recall, **estimates
    )


def match(
    left: Any,
    right: Any,
    *,
    k: int | Literal["all"] | None = None,
    threshold: float | None = None,
    fdr: float | None = None,
    score: ScoreOption = "auto",
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    exact: bool = False,
    known: Any = None,
    prior: Any = None,
    many: Literal["left", "right"] | None = None,
) -> Matches:
    """Link the ids of two tables, one to one unless `many` is given.

    Give at most one of `k`, `threshold` and `fdr`. With none, `fdr` is 0.05.

    Args:
        k: Return the k pairs of least total score, or with "all" as many as are possible.
        threshold: Return the pairs within it that maximise Σ(threshold − score). It needs a
            named score or a `Model`.
        fdr: Return as many links as possible at this estimated share of false ones.
        client: A Dask client to score on. Under a model, its workers also read a side that is a
            Dask data frame, or files that they can all see, and no process holds all the rows.
        exact: Whether a model must compare all pairs, however many. Named scores always do.
        known: Id pairs, a table of them or its path. A column `match` of yes, no or blank marks
            them as true, false or unchecked. True ones are always returned, and false ones never.
            They teach the model, and the answers to `Matches.review` correct every probability.
            Cross-validating on them makes the call about three times as long.
        prior: A table of the only pairs that can be linked, as `left_id` and `right_id`, or
            Splink's `unique_id_l` and `unique_id_r`. With `match_weight` (log₂ odds) or
            `match_probability`, behaviour adds to that. Without, the pairs are equally likely.
        many: "left" if several left ids may link to one right id, as sessions to a user, or "right"
            for the reverse. It goes with `fdr`.

    The other arguments are those of `scores`.
    """
    rule = _one_of(k=k, threshold=threshold, fdr=fdr) or {"fdr": DEFAULT_FDR}
    if threshold is not None:
        rule["threshold"] = _checked_threshold(threshold, score)
    if "fdr" in rule:
        rule["fdr"] = finite_number("fdr", rule["fdr"])
        if not 0 < rule["fdr"] < 1:
            raise InputError(f"fdr must be a share above 0 and below 1, such as 0.05, got {fdr!r}")
    if many is not None:
        if not (isinstance(many, str) and many in _SIDES):
            raise InputError(f'many must be "left" or "right", got {many!r:.80}')
        if "fdr" not in rule:
            raise InputError("many goes with fdr. For each id's best guess, use nearest")
        rule["many"] = many
    with Runner(threads, progress, client, exact) as runner:
        sides = sides_of(left, right, score, runner)
        if k is not None and not (isinstance(k, str) and k == "all"):
            rule["k"] = checked_k(k, sides, ', or "all"')
        side = None if many is None else _SIDES.index(many)
        given = Known(many=side) if known is None else known_pairs(known, sides, side)
        if prior is not None:
            given = with_prior(given, prior, sides)
        return _matched(sides, rule, score, given, runner, is_reviewed=known is not None)


def _matched(
    sides: Sides,
    rule: dict[str, Any],
    score: object,
    given: Known,
    runner: Runner,
    *,
    is_reviewed: bool,
) -> Matches:
    """`match`, once its arguments are checked."""
    chosen = fit(recipe_for(score, given.one_to_one()), sides, runner)
    comparison, confidence = compare(chosen, sides, runner), None
    if "fdr" in rule:
        assessment = comparison.assess(chosen, runner, given)
        pairs, confidence = select(assessment, comparison.engine, rule["fdr"])
        estimates, is_exact = assessment.estimates(pairs.left, pairs.right), True
    else:
        pairs, is_exact = _assigned(rule, chosen, comparison, runner, given)
        estimates = _estimates(pairs, chosen, comparison, runner, given)
    recall = comparison.candidate_recall
    if recall is None and not is_exact:
        recall = 1.0  # Lists of each sequence's closest hold every first choice.

    def link(some: Known) -> Positions:
        refitted = fit(recipe_for(score, some.one_to_one()), sides, runner)
        compared = comparison if refitted == chosen else compare(refitted, sides, runner)
        if "fdr" not in rule:
            found, _ = _assigned(rule, refitted, compared, runner, some)
            return found.left, found.right
        judged = compared.assess(refitted, runner, some)
        links = judged.q_values <= rule["fdr"]
        return judged.left[links], judged.right[links]

    estimates["review"] = review(given, pairs, link) if is_reviewed else None
    if given.listed is not None:
        rule = rule | {"prior": f"{len(given.listed[0]):,} pairs"}
    return result(
        "match",
        rule,
        sides,
        chosen,
        pairs,
        confidence=confidence,
        candidate_recall=recall,
        **estimates,
    )


def fixed_test(
    left: Any,
    right: Any,
    *,
    k: int | None = None,
    threshold: float | None = None,
    score: ScoreOption = None,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
) -> Matches:
    """The paper's fixed-length tests. They may use a sequence twice: see `Matches.one_to_one`.

    Args:
        k: Test 1: return the k pairs with the smallest scores.
        threshold: Test 3: return every pair that scores at most this. None found means no match.
        client: A Dask client to score on.

    The other arguments are those of `scores`.
    """
    with Runner(threads, progress, client, exact=True) as runner:
        sides, chosen, rule = prepare_test(left, right, k, threshold, score, runner)
        comparison = compare(chosen, sides, runner)
        if "k" in rule:
            pairs = comparison.engine.smallest(rule["k"])
        else:
            pairs = comparison.engine.within(rule["threshold"])
            comparison.check_threshold(rule["threshold"])
    return result("fixed_test", rule, sides, chosen, pairs)


def prepare(left: Any, right: Any, score: object, runner: Runner) -> tuple[Sides, Score]:
    """The aligned sides, and the score fitted to them."""
    sides = sides_of(left, right, score, runner)
    return sides, fit(recipe_for(score), sides, runner)


def prepare_test(
    left: Any, right: Any, k: object, threshold: object, score: object, runner: Runner
) -> tuple[Sides, Score, dict[str, Any]]:
    """As `prepare`, with the checked `k` or `threshold` of a fixed-length test."""
    if not _one_of(k=k, threshold=threshold):
        raise InputError(
            "fixed_test needs k (the number of true pairs) or threshold. If you know neither, "
            "use match"
        )
    sides = sides_of(left, right, score, runner)
    rule: dict[str, Any] = (
        {"k": checked_k(k, sides)}
        if threshold is None
        else {"threshold": _checked_threshold(threshold, score)}
    )
    return sides, fit(recipe_for(score), sides, runner), rule


def checked_k(k: object, sides: Sides, alternative: str = "") -> int:
    """`k` as a number of pairs that two sides can hold."""
    smaller = min(len(sides.left), len(sides.right))
    return whole_number("k", k, 1, smaller, f"the size of the smaller side{alternative}")


def result(
    method: str, settings: dict[str, Any], sides: Sides, score: Score, pairs: Pairs, **members: Any
) -> Matches:
    """The `Matches` of a call on two whole databases, with any other `members` of its `Result`."""
    logger.info("%s found %d pairs with %r", method, len(pairs.scores), score)
    sides = sides.off_cluster()
    return wrap(Result(*sides.ids, pairs, score, method, settings, sides, **members))


def _assigned(
    rule: dict[str, Any], score: Score, comparison: Comparison, runner: Runner, known: Known
) -> tuple[Pairs, bool]:
    """The pairs under `k` or `threshold`, and whether avoiding false pairs left that exact."""
    k, threshold = None if rule.get("k") == "all" else rule.get("k"), rule.get("threshold")
    if known.listed is None and not len(known.pairs[0]):
        return comparison.engine.assign(k=k, threshold=threshold), True
    return assign_around(known, score, comparison, runner, k=k, threshold=threshold)


def _estimates(
    pairs: Pairs, score: Score, comparison: Comparison, runner: Runner, known: Known | None = None
) -> dict[str, Any]:
    """`Assessment.estimates` under a rule other than `fdr`, if the score gives them there."""
    if not comparison.always_judged:
        return {}
    return comparison.assess(score, runner, known).estimates(pairs.left, pairs.right)


def _one_of(**rules: Any) -> dict[str, Any]:
    given = {name: value for name, value in rules.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each decide how many pairs to return: give one")
    return given


def _checked_threshold(threshold: object, score: object) -> float:
    number = finite_number("threshold", threshold)
    if is_automatic(score):
        raise InputError(
            'threshold needs a named score, since "auto" may choose another scale in another '
            'release. Pass score="js", "gjs" or "mmd", or the `score` of an earlier result'
        )
    return number
