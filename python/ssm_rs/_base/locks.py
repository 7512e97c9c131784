"""One run at a time on a state file, so that a later save cannot lose an earlier one's events."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import BinaryIO

from ssm_rs._base.errors import InputError, warn

_held: ContextVar[tuple[str, ...]] = ContextVar("held", default=())

_WINDOWS_POLL_SECONDS = 0.1


@contextlib.contextmanager
def alone(path: str, *, wait: bool = False) -> Iterator[None]:
    """Keep other runs off `path`. If one is there, `wait` for it or refuse. Calls may be nested."""
    target = os.path.realpath(path)
    if target in _held.get():
        yield
        return
    with contextlib.ExitStack() as stack:
        try:
            # The state itself is replaced by every save, so it cannot carry the lock.
            lock = stack.enter_context(open(f"{target}.lock", "ab"))
        except OSError as error:
            raise InputError(f"cannot write beside {path!r}: {error.strerror}") from error
        try:
            stack.enter_context(_locked(lock, wait=wait))
        except BlockingIOError:
            raise InputError(f"another run is updating {path!r}. Try again once it ends") from None
        except OSError as error:
            warn(f"cannot lock {path!r} ({error.strerror}): see that runs on it never overlap")
        stack.callback(_held.reset, _held.set((*_held.get(), target)))
        yield


@contextlib.contextmanager
def _locked(file: BinaryIO, *, wait: bool) -> Iterator[None]:
    """Lock `file`, or raise `BlockingIOError`. The system drops the lock if its holder dies."""
    if sys.platform == "win32":
        import msvcrt

        # Windows locks bytes from the file's position on, and may lock them past the end. Its own
        # waiting mode gives up after ten seconds.
        file.seek(0)
        while True:
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                break
            except PermissionError:
                if not wait:
                    raise BlockingIOError from None
                time.sleep(_WINDOWS_POLL_SECONDS)
        try:
            yield
        finally:
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)  # closing alone may free it late
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
