"""The stated limits on input, and how much memory this process may still take."""

import os
import struct
import sys
from pathlib import Path

from ssm_rs._base.errors import InputError

MAX_SEQUENCES = 2**31 - 1
MAX_SYMBOLS = 2**31 - 1
MAX_DIMENSION = 2**16
MAX_LENGTH = 2**53  # a float64 counts exactly up to here
MAX_OBSERVATIONS = 2**62  # in all, so that sums of counts fit an int64
MAX_MAGNITUDE = 1e150  # squared differences stay finite
MAX_COLUMNS = 2**17
MAX_LINE_BYTES = 2**22

# Smaller requests are not worth the system calls that `available_memory` makes.
_ALWAYS_FITS = 2**24


def check_limit(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse `size` of `what` if that is over `limit`."""
    if size > limit:
        raise InputError(f"{size:,} {what} are over the limit of {limit:,}. {remedy}")


def check_memory(what: str, size: int, remedy: str) -> None:
    """Refuse `what`, of `size` bytes, if this process cannot hold it."""
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise InputError(
            f"{what} needs {format_bytes(size)} of memory, and {format_bytes(available)} "
            f"is available. {remedy}"
        )


def format_bytes(size: float) -> str:
    """Spell a size in decimal units, such as `17.2 GB`."""
    size = min(size, 1e30)  # a damaged file may claim more than a float holds
    for unit in ("kB", "MB", "GB", "TB", "PB"):
        size /= 1000
        if size < 1000:
            return f"{size:.1f} {unit}"
    return f"{size / 1000:,.1f} EB"


def available_memory() -> int:
    """Bytes still free under the machine's memory, the control groups and the resource limits."""
    return max(0, min([_machine_room(), *_cgroup_room(), *_rlimit_room()]))


def _machine_room() -> int:
    """What Linux and Windows report as available. Elsewhere, all the physical memory."""
    if sys.platform == "win32":
        import ctypes

        # A MEMORYSTATUSEX begins with its own size and the load, in 32 bits each. Then come the
        # total and the available bytes of physical memory, commit limit and address space.
        layout = struct.Struct("<II7Q")
        status = ctypes.create_string_buffer(layout.pack(layout.size, *[0] * 8), layout.size)
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            return sys.maxsize
        return int(min(layout.unpack(status.raw)[3:8:2]))
    if available := _numbers(Path("/proc/meminfo")).get("MemAvailable"):
        return available * 1024
    try:
        pages, page_size = os.sysconf("SC_PHYS_PAGES"), os.sysconf("SC_PAGE_SIZE")
    except (OSError, ValueError):
        return sys.maxsize
    return pages * page_size if min(pages, page_size) > 0 else sys.maxsize


def _cgroup_room(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """The room in this process's control group and in each one above it, version 1 or 2.

    The kernel drops cached file pages, active ones too, before it kills for lack of memory.
    """
    room = []
    for line in _text(membership).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            top, files, prefix = root, ("memory.max", "memory.current"), ""
        elif "memory" in controllers.split(","):
            top, prefix = root / "memory", "total_"
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes")
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (top / part for part in (own, *own.parents)):
            limit, used = (_text(folder / name).strip() for name in files)
            if limit.isdigit() and used.isdigit():
                stat = _numbers(folder / "memory.stat")
                cache = sum(stat.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
                room.append(int(limit) - max(0, int(used) - cache))
    return room


def _rlimit_room() -> list[int]:
    """The room under `ulimit`. Only Linux says how much of a limit is in use."""
    if sys.platform == "win32":
        return []
    import resource

    used = _numbers(Path("/proc/self/status"))
    return [
        limit - used.get(field, 0) * 1024
        for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"))
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def _numbers(path: Path) -> dict[str, int]:
    """Parse the kernel's `name: number` lines."""
    lines = (line.split() for line in _text(path).splitlines())
    return {w[0].rstrip(":"): int(w[1]) for w in lines if len(w) > 1 and w[1].isdigit()}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
