from collections.abc import Callable
from typing import Self, final

__version__: str

def processors() -> int: ...
def simd_levels() -> list[str]: ...
def force_simd_level(level: str | None) -> None: ...

@final
class Control:
    def __new__(
        cls, threads: int, progress: Callable[[int, int], object] | None = None
    ) -> Self: ...
