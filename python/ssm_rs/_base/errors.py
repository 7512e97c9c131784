"""The package's exception and warning, and the helpers that raise them."""

import contextlib
import contextvars
import functools
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from types import FrameType, ModuleType

logger = logging.getLogger("ssm_rs")
logger.addHandler(logging.NullHandler())

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_INSIDE = (_PACKAGE, functools.__file__)  # a cached property is called through functools
_collected = contextvars.ContextVar[list[str] | None]("collected", default=None)


class InputError(ValueError):
    """Bad data or a bad argument. The message names the place, the cause and the remedy."""

    __module__ = "ssm_rs"


class MatchWarning(UserWarning):
    """The call went ahead, but its input or settings are probably not what was meant."""

    __module__ = "ssm_rs"


def warn(message: str) -> None:
    """Issue a `MatchWarning` that points at the first caller outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    level = 1
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MatchWarning, stacklevel=level)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep what this thread passes to `warn` in a list, to be issued by another process."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


class NoRowsError(InputError):
    """A table has no row of data, which a caller that feeds a stream may accept."""


class OutOfMemoryError(InputError):
    """An allocation failed. A command then has the exit status 1, as after a `MemoryError`."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra. Install it from a checkout of ssm-rs with: "
            f'pip install ".[{extra}]"'
        ) from error
