"""Blocks as the estimate of trust needs them: large enough to show what strangers look like."""

from __future__ import annotations

import numpy as np

from ssm_rs import _core
from ssm_rs._data.arrays import Integers
from ssm_rs._scores.trust.neighbours import Blocks


def one_block(shape: tuple[int, int]) -> Blocks:
    return np.zeros(shape[0], np.int64), np.zeros(shape[1], np.int64)


def block_sizes(blocks: Blocks) -> tuple[Integers, Integers]:
    """The number of left and of right sequences in each block."""
    count = 1 + max(int(codes.max()) for codes in blocks)
    return np.bincount(blocks[0], minlength=count), np.bincount(blocks[1], minlength=count)


def merged(blocks: Blocks | None) -> Blocks | None:
    """The blocks, with those too small to fill a list joined together. Unchanged if none is."""
    joined = blocks and _core.merge_blocks([codes.astype(np.uint32) for codes in blocks])
    return (joined[0].astype(np.int64), joined[1].astype(np.int64)) if joined else blocks
