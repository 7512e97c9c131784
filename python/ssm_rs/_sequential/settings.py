"""The arguments of a sequential test, checked."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any, Self

from ssm_rs import _core
from ssm_rs._base.checks import finite_number, whole_number
from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import MAX_LENGTH, check_memory
from ssm_rs._data.arrays import Kind
from ssm_rs._data.kinds import checked_kind
from ssm_rs._problems.guarantee import GRAPH_BYTES, Guarantee, asked_for
from ssm_rs._problems.pace import first_step, ratio, samples_at
from ssm_rs._scores.named import paper_score
from ssm_rs._scores.recipes import stepwise_for
from ssm_rs._scores.score import Stepwise

Blocks = tuple[list[int], list[int]]
Threshold = float | tuple[float, float]
_Count = Callable[[int, int], int]

DEFAULT_TRACE = 512
_LONGEST_TRACE = 1_000_000

# The memory for each pair's running kernel sum, while the samples of vectors are kept.
_KERNEL_BYTES = 40

# The arguments that say when a test stops, with their defaults.
_RULE: dict[str, Any] = dict.fromkeys(["n", "threshold", "k", "max_n", "error", "separation"])
_RULE |= {"tolerance": 0, "adaptive": False}


@dataclass(frozen=True)
class Thresholds:
    """The stopping rule of the paper's test 2, whose two thresholds are equal, or of test 4."""

    n: int
    k: int | None
    low: float
    high: float


@dataclass(frozen=True)
class Settings:
    """Everything that is fixed when a test is made, but for its ids."""

    shape: tuple[int, int]
    blocks: Blocks | None
    score: Stepwise
    rule: Thresholds | Guarantee
    paces: tuple[Fraction, Fraction]
    first_look: int
    max_n: int | None
    trace: int

    @classmethod
    def checked(cls, shape: tuple[int, int], blocks: Blocks | None, given: dict[str, Any]) -> Self:
        """The settings for the keyword arguments of `SequentialTest`."""
        given = _RULE | given
        score = _checked_score(given["score"], given["kind"])
        paces = ratio("alpha", given["alpha"]), ratio("beta", given["beta"])
        first_look = first_step(paces, score.kind)
        rule: Thresholds | Guarantee
        if given["n"] is None and given["threshold"] is None:
            rule = Guarantee.checked(score.kind, _checked_k(given["k"], shape, blocks, min), given)
        else:
            rule = _paper_rule(given, _checked_k(given["k"], shape, blocks, operator.mul))
            if rule.n - 1 < first_look:
                raise InputError(
                    "MMD needs two samples of every sequence at the first look, which is at step "
                    f"n - 1. With this alpha and beta, n must be at least {first_look + 1}, "
                    f"got {rule.n}"
                )
            first_look = rule.n - 1
        max_n, trace = given["max_n"], _checked_trace(given["trace"])
        if max_n is not None:
            max_n = whole_number("max_n", max_n, first_look, why="the step of the first look")
        return cls(shape, blocks, score, rule, paces, first_look, max_n, trace)

    @property
    def kind(self) -> Kind:
        return self.score.kind

    def lengths(self, step: int) -> tuple[int, int]:
        """The samples in a left and in a right sequence at `step`."""
        return samples_at(self.paces[0], step), samples_at(self.paces[1], step)

    def arguments(self) -> dict[str, Any]:
        """The arguments of `SequentialTest` that say when it stops."""
        rule = self.rule
        if isinstance(rule, Guarantee):
            return asdict(rule) | {"max_n": self.max_n}
        threshold = (rule.low, rule.high) if rule.k is None else rule.low
        return {"n": rule.n, "threshold": threshold, "k": rule.k, "max_n": self.max_n}

    def shown(self) -> dict[str, Any]:
        """The settings as a result lists them."""
        paces = zip(("alpha", "beta"), self.paces, strict=True)
        return self.arguments() | {name: float(pace) for name, pace in paces if pace != 1}

    def start(self, dimension: int | None) -> _core.Stream:
        """A core that has seen nothing, for measurements of `dimension` if that is known yet."""
        score, rule, remedy = (
            self.score.for_core(dimension),
            self.rule,
            "Test fewer sequences at a time",
        )
        if isinstance(score, list) and len(score) > 1:
            size = _KERNEL_BYTES * self.shape[0] * self.shape[1]
            check_memory("a sequential test on vectors", size, remedy)
        if isinstance(rule, Guarantee):
            size = GRAPH_BYTES * _over_blocks(self.shape, self.blocks, operator.mul)
            check_memory("a sequential test from an error level", size, f"{remedy}, or use blocks")
        return _core.Stream(
            shape=self.shape,
            score=score,
            rule=rule if isinstance(rule, Guarantee) else (rule.k, rule.low, rule.high),
            paces=[pace.as_integer_ratio() for pace in self.paces],
            steps=(self.first_look, self.max_n and min(self.max_n, MAX_LENGTH)),
            trace=max(0, self.trace - 1),  # A result adds its own step.
            blocks=self.blocks,
        )


def _checked_score(score: object, kind: object) -> Stepwise:
    asked = "discrete" if (given := checked_kind(kind)) == "text" else given
    if score is None:
        if asked is None:
            raise InputError(
                'a stream has no data yet to infer from: kind must be "discrete" (symbols) or '
                '"continuous" (measurements)'
            )
        score = paper_score(asked)
    form = stepwise_for(score)
    if asked not in (None, form.kind):
        raise InputError(f'the score {form.score!r} needs kind="{form.kind}", got kind="{asked}"')
    return form


def _over_blocks(shape: tuple[int, int], blocks: Blocks | None, count: _Count) -> int:
    """The sum over the blocks of `count` of their numbers of left and right sequences."""
    if blocks is None:
        return count(*shape)
    lefts, rights = map(Counter, blocks)
    return sum(count(size, rights[block]) for block, size in lefts.items())


def _checked_k(
    k: object, shape: tuple[int, int], blocks: Blocks | None, most: _Count
) -> int | None:
    """`most` gives the number of pairs that the test could return from one block."""
    if k is None:
        return None
    count = whole_number("k", k, 1, min(shape), "the size of the smaller side")
    if count > (possible := _over_blocks(shape, blocks, most)):
        raise InputError(f"k is {count}, but the blocks leave at most {possible} pairs")
    return count


def _paper_rule(given: dict[str, Any], k: int | None) -> Thresholds:
    if others := asked_for(given):
        raise InputError(
            f"{others[0]} belongs to the test from an error level, and n and threshold to the "
            "paper's tests. Give error in place of n and threshold"
        )
    if missing := [name for name in ("n", "threshold") if given[name] is None]:
        raise InputError(
            f"the paper's tests need both n and threshold, and {missing[0]} is missing. Or give "
            "neither, for a test that needs only error, the accepted chance of a wrong answer"
        )
    n = whole_number("n", given["n"], 2, MAX_LENGTH, "the first look is at step n - 1")
    return Thresholds(n, k, *_checked_thresholds(given["threshold"], k is not None))


def _checked_thresholds(threshold: Any, known: bool) -> tuple[float, float]:
    given = threshold.tolist() if hasattr(threshold, "tolist") else threshold
    several = isinstance(given, Sequence) and not isinstance(given, str | bytes)
    if known == several or (several and len(given) != 2):
        raise InputError(
            "give k (the number of true pairs) with one threshold, or else no k and two, as "
            f"threshold=(low, high). Got {'k' if known else 'no k'} and {threshold!r:.80}"
        )
    low, high = (finite_number("threshold", each) for each in (given if several else [given] * 2))
    if low > high:
        raise InputError(f"threshold=(low, high) needs low ≤ high, got ({low!r}, {high!r})")
    return low, high


def _checked_trace(trace: object) -> int:
    if trace is None or isinstance(trace, bool):
        return DEFAULT_TRACE if trace else 0
    return whole_number("trace", trace, 2, _LONGEST_TRACE, "the most steps to record")
