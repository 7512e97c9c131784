"""The samples that a model is fitted on. They depend on the sides' sizes and blocks alone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ssm_rs._data.arrays import Integers
from ssm_rs._data.events import Events, Log
from ssm_rs._scores.trust.blocks import merged
from ssm_rs._scores.trust.known import Positions
from ssm_rs._scores.trust.neighbours import Blocks

# Weights are learnt on a pilot, and the frequencies of tokens on a census. Each has at most so many
# sequences and rows a side, but long sequences never bring it below `_LEAST` of them.
_PILOT, _CENSUS, _LEAST = (1500, 400_000), (8192, 2_000_000), 100

# Sides up to this size are their own pilot, which costs little more than scouting them would.
_WHOLE = 3500, 400_000

# If all of the smaller side have partners, a scouting sample holds so many true pairs.
# It takes at least so many sequences or rows of the larger side. Where it needs more rows than that
# of a side, it keeps only the start of each sequence, but at least so many events.
_SCOUTED_PAIRS, _SCOUTING, _LEAST_EVENTS = 1000, (30_000, 1_500_000), 128

# A scouted pair brings so many of each end's first choices into the pilot, its other end included.
SCOUTED_RIVALS = 5


@dataclass(frozen=True, eq=False)
class Sample:
    """Some sequences of both sides: their rising positions, their events, and their blocks."""

    rows: Positions
    events: tuple[Events, Events]
    blocks: Blocks | None


class Sampler:
    """Draws nested samples: each side's sequences in one random order, block by block.

    Without a right side, the left one stands in for it.
    """

    def __init__(self, left: Log, right: Log | None, blocks: Blocks | None) -> None:
        self.is_one_side = right is None
        self._sides, self._blocks = (left, left if right is None else right), blocks
        self.shape = len(left), len(self._sides[1])
        is_small = self._sizes(*_WHOLE) == self.shape
        self._pilot_sizes = self.shape if is_small else self._sizes(*_PILOT)

    @property
    def needs_scouting(self) -> bool:
        """Whether a random pilot would miss partners and close rivals, being only a part."""
        return not self.is_one_side and self._pilot_sizes != self.shape

    @property
    def scouted_pairs(self) -> int:
        """How many of the pairs that scouting finds should go into the pilot."""
        return max(min(self._pilot_sizes) // SCOUTED_RIVALS, 1)

    def pilot(self, *first: Positions) -> Sample:
        """The sample to learn weights on, with as many of the pairs in `first` as fit."""
        return self._draw(self._pilot_sizes, first)

    def census(self) -> Sample:
        return self._draw(self._sizes(*_CENSUS), ())

    def scouting(self) -> Sample:
        """A sample that holds enough true pairs, however large the sides are.

        Samples of the shares f and g of the two sides hold the share f·g of the true pairs. It
        takes much of the larger side, so that rivals come about as close as in the whole.
        """
        larger = int(self.shape[1] >= self.shape[0])
        small, large = sorted(self.shape)
        pairs = min(_SCOUTED_PAIRS, *self._pilot_sizes)
        wanted = max(self._sizes(*_SCOUTING)[larger], math.isqrt(pairs * large))
        of_small = min(small, math.ceil(pairs * large / wanted))
        of_large = min(large, math.ceil(pairs * large / of_small))
        sizes = (of_small, of_large) if larger else (of_large, of_small)
        return self._draw(sizes, (), _SCOUTING[1])

    def _sizes(self, sequences: int, rows: int) -> tuple[int, int]:
        left, right = (
            min(len(side), sequences, max(rows * len(side) // side.rows, _LEAST))
            for side in self._sides
        )
        return left, right

    def _draw(self, sizes: tuple[int, int], first: tuple[Positions, ...], rows: int = 0) -> Sample:
        random = np.random.default_rng(0)
        keys = [random.random(size) for size in self.shape]
        if self._blocks is not None:
            turns = random.permutation(1 + max(int(codes.max()) for codes in self._blocks))
            keys = [key + turns[codes] for key, codes in zip(keys, self._blocks, strict=True)]
        for side, key in enumerate(keys):
            wanted = np.concatenate([np.zeros(0, np.int64), *(pairs[side] for pairs in first)])
            key[wanted] = np.arange(-len(wanted), 0)
        left, right = (
            np.sort(np.argpartition(key, size - 1)[:size])
            for key, size in zip(keys, sizes, strict=True)
        )
        events = _sampled(self._sides[0], left, rows), _sampled(self._sides[1], right, rows)
        blocks = self._blocks and (self._blocks[0][left], self._blocks[1][right])
        return Sample((left, right), events, merged(blocks))


def _sampled(side: Log, sequences: Integers, rows: int) -> Events:
    """The sequences, cut short if `rows` is set and so many of them usually have more."""
    is_long = 0 < rows < (len(sequences) - 1) * side.rows / len(side)
    return side.sample(sequences, max(rows // len(sequences), _LEAST_EVENTS) if is_long else None)
