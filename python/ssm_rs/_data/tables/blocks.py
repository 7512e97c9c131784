"""Parse the blocks of a text file on several threads, although a row may span two blocks."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from ssm_rs._base.limits import MAX_LINE_BYTES
from ssm_rs._base.runner import Runner
from ssm_rs._data.arrays import Integers

T = TypeVar("T")

# One thread numbers the rows of every block, and it cannot keep up with more parsers than this.
_MOST_PARSERS = 4


class Parsed(NamedTuple, Generic[T]):
    """What was found in the whole rows at the start of some text. Lines count from 0."""

    # The line on which each row begins.
    row_lines: Integers
    used_bytes: int
    used_lines: int
    found: T


# The second argument says that no further text will come to finish the first row.
Parser = Callable[[bytes, bool], Parsed[T]]


def parsed_blocks(
    blocks: Iterator[bytes], parse: Parser[T], line: int, threads: int | None
) -> Generator[tuple[int, Parsed[T]], None, None]:
    """What `parse` finds in each block, after the number of the block's first line.

    A block is parsed ahead as if it began with a row. Where the one before it ends within a row,
    as when a quoted cell holds a line break, the two are joined and parsed again.
    """
    rest, threads = b"", min(Runner(threads).threads, _MOST_PARSERS)
    for block, parsed in _in_parallel(parse, blocks, threads):
        if rest:
            is_overlong, block = len(rest) > MAX_LINE_BYTES, rest + block
            parsed = parse(block, is_overlong)
        yield line, parsed
        rest, line = block[parsed.used_bytes :], line + parsed.used_lines
    if rest:
        yield line, parse(rest, True)


def started(pool: Executor, task: Callable[[], T]) -> Future[T]:
    """Hand `task` to the pool."""
    try:
        return pool.submit(task)
    except RuntimeError as error:  # there is no room for another thread's stack
        raise MemoryError(str(error)) from None


def _in_parallel(
    parse: Parser[T], blocks: Iterator[bytes], threads: int
) -> Iterator[tuple[bytes, Parsed[T]]]:
    """Each block with what `parse` makes of it, in order, and only a few blocks ahead."""
    if threads == 1:
        yield from ((block, parse(block, False)) for block in blocks)
        return
    pending: deque[tuple[bytes, Future[Parsed[T]]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for done, block in enumerate(blocks):
            pending.append((block, started(pool, partial(parse, block, False))))
            # Many readers want only the first rows, so the lead grows with what has been read.
            if len(pending) > min(done // 4, 2 * threads):
                oldest, future = pending.popleft()
                yield oldest, future.result()
        yield from ((block, future.result()) for block, future in pending)
