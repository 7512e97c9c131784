"""Replace a file in one step, so that a crash or a full disk leaves the old one intact.

The new content goes to a temporary file beside the old one. A writer that is killed leaves that
behind, and the next write to the same folder removes it. It tells a dead writer from a live one by
a lock, which the system drops when its holder dies.
"""

import contextlib
import glob
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from typing import BinaryIO

from ssm_rs._base.errors import InputError, warn

_TEMPORARY = ".ssm-{}.tmp"
_ACCESS_LIST = "system.posix_acl_access"

# Windows cannot replace a file while any program has it open, as virus scanners briefly do.
_WINDOWS_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)
# There an open file cannot be removed either, but a writer closes its own before it renames it.
_WINDOWS_STALE_SECONDS = 10
# Where the file system has no locks, only age tells that a writer is dead.
_UNLOCKED_STALE_SECONDS = 86_400


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file whose content replaces `path` once the block ends without an error."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device cannot be replaced, only written to.
            with open(path, "wb") as stream:
                yield stream
        else:
            yield from _replace(os.path.realpath(path))
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror or error
        advice = ". If another program has it open, close it there"
        advice *= sys.platform == "win32" and isinstance(error, PermissionError)
        raise InputError(f"cannot write {os.fspath(path)!r}: {cause}{advice}") from error


def check_writable(path: str) -> None:
    """Refuse a `path` in whose folder `atomic_write` could not make its temporary file."""
    # On Windows, `tempfile` answers a folder that denies access by trying two billion other names.
    try:
        with _locked_temporary(os.path.dirname(os.path.realpath(path))) as stream:
            pass
    except OSError as error:
        raise InputError(f"cannot write {path!r}: {error.strerror}") from error
    with contextlib.suppress(OSError):
        os.unlink(stream.name)


def _replace(target: str) -> Iterator[BinaryIO]:
    folder = os.path.dirname(target)
    _remove_stale(folder)
    stream = _locked_temporary(folder)
    try:
        if os.path.exists(target):
            _copy_access(target, stream.name)
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        if sys.platform == "win32":
            stream.close()
        _rename(stream.name, target)
        _sync_folder(folder)
    finally:
        with contextlib.suppress(OSError):  # on a full disk, closing fails as the write did
            stream.close()
        with contextlib.suppress(OSError):
            os.unlink(stream.name)


def _copy_access(old: str, new: str) -> None:
    """Give a new file the owner, the group, the mode and on Linux the access list of the old."""
    # The one mode that Windows knows is read-only, and such a file could not be removed again.
    if sys.platform == "win32":
        return
    status = os.stat(old)
    for owner in (-1, status.st_uid):  # only root may give a file away
        with contextlib.suppress(OSError):
            os.chown(new, owner, status.st_gid)
    if os.stat(new).st_gid != status.st_gid:
        warn(f"{old!r} loses its group, {status.st_gid}, since this user is not a member")
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.removexattr(new, _ACCESS_LIST)  # what the folder gives each new file
        with contextlib.suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    shutil.copymode(old, new)


def _sync_folder(folder: str) -> None:
    """Make the renaming outlast a power cut. Windows and some file systems cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _locked_temporary(folder: str) -> BinaryIO:
    while True:
        name = os.path.join(folder, _TEMPORARY.format(secrets.token_hex(8)))
        stream = open(name, "xb")  # noqa: SIM115
        # Another writer may have taken the file for stale before it was locked.
        if _lock(stream.fileno(), exclusive=True) is not False and os.path.exists(name):
            return stream
        stream.close()


def _lock(descriptor: int, *, exclusive: bool) -> bool | None:
    """Whether the lock was free and is now held, or None where there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _remove_stale(folder: str) -> None:
    """Remove the temporary files of writers that have died."""
    most_age = _WINDOWS_STALE_SECONDS if sys.platform == "win32" else _UNLOCKED_STALE_SECONDS
    for name in glob.glob(_TEMPORARY.format("[0-9a-f]*"), root_dir=folder):
        path = os.path.join(folder, name)
        if os.path.islink(path) or not os.path.isfile(path):
            continue
        with contextlib.suppress(OSError):
            with open(path, "rb") as file:
                if is_free := _lock(file.fileno(), exclusive=False):
                    os.unlink(path)
            if is_free is None and time.time() - os.path.getmtime(path) > most_age:
                os.unlink(path)


def _rename(source: str, target: str) -> None:
    for pause in _WINDOWS_PAUSES if sys.platform == "win32" else ():
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    return os.replace(source, target)
