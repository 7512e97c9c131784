from collections.abc import Callable
from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

__version__: str

def processors() -> int: ...
def simd_levels() -> list[str]: ...
def force_simd_level(level: str | None) -> None: ...

@final
class Control:
    def __new__(
        cls, threads: int, progress: Callable[[int, int], object] | None = None
    ) -> Self: ...

@final
class Interner:
    def __new__(cls) -> Self: ...
    def encode(self, data: NDArray[np.uint8], offsets: NDArray[np.int64]) -> NDArray[np.uint32]: ...
    def finish(self) -> tuple[NDArray[np.uint8], NDArray[np.uintp]]: ...

_Ints = NDArray[np.int64]
_Reals = NDArray[np.float64]
_Histograms = tuple[_Ints, NDArray[np.unsignedinteger[Any]], NDArray[np.unsignedinteger[Any]]]
_Samples = tuple[_Ints, _Reals, _Ints | None]
_Vectors = tuple[_Ints, NDArray[np.uint32], _Reals, _Reals]
_Selection = tuple[_Ints, _Ints, _Reals, NDArray[np.bool_]]

@final
class Scorer:
    @staticmethod
    def divergence(
        left: _Histograms, right: _Histograms, n: float | None, control: Control
    ) -> Scorer: ...
    @staticmethod
    def kernel(
        left: _Samples, right: _Samples, sigma: list[float], grid: bool | None, control: Control
    ) -> Scorer: ...
    @staticmethod
    def product(left: _Vectors, right: _Vectors, control: Control) -> Scorer: ...
    @property
    def on_grid(self) -> bool: ...
    def answer(self, query: bytes, control: Control) -> bytes: ...

@final
class Engine:
    def __new__(
        cls,
        scorer: Scorer,
        blocks: tuple[_Ints, _Ints] | None,
        shifts: tuple[_Reals, _Reals] | None,
        forced: int | None,
    ) -> Self: ...
    def matrix(self, out: _Reals, control: Control) -> None: ...
    def pairs(self, left: _Ints, right: _Ints, control: Control) -> _Reals: ...
    def nearest(self, top: int, flipped: bool, control: Control, cluster: object) -> _Selection: ...
    def smallest(self, k: int, control: Control, cluster: object) -> _Selection: ...
    def within(
        self, threshold: float, limit: int, control: Control, cluster: object
    ) -> _Selection: ...
    def assign(
        self, k: int | None, threshold: float | None, control: Control, cluster: object
    ) -> _Selection: ...
