from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "Catalogue",
    "Control",
    "Counts",
    "Engine",
    "Interner",
    "Profiles",
    "Scorer",
    "Simulator",
    "Stream",
    "Tallies",
    "Vocabulary",
    "__version__",
    "assign_pairs",
    "best_set",
    "count_cells",
    "delimited_records",
    "delimited_rows",
    "fit_weights",
    "force_simd_level",
    "gather",
    "group_rows",
    "json_cells",
    "json_keys",
    "judge",
    "offer_lists",
    "parse_numbers",
    "processors",
    "propagate",
    "read_fields",
    "simd_level",
    "simd_levels",
    "sort_groups",
    "stable_hashes",
    "to_scores",
    "to_unit_vectors",
    "unicity",
    "weigh_features",
]

__version__: str

def unicity(
    offsets: NDArray[np.int64], columns: Sequence[NDArray[np.int64]], most: int, control: Control
) -> list[float]: ...
def count_cells(
    sides: Sequence[tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64] | None]],
    grids: Sequence[Sequence[int]],
    cells: Sequence[float],
    control: Control,
) -> tuple[list[tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.float64]]], int]: ...
def to_unit_vectors(
    sides: Sequence[tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.float64]]],
    width: int,
    rarity: float,
    control: Control,
) -> None: ...
def gather(
    control: Control, values: NDArray[Any], indices: NDArray[Any], out: NDArray[Any]
) -> None: ...
def group_rows(
    ids: NDArray[np.uint32], places: NDArray[np.uint32], order: NDArray[np.uint32]
) -> _Ints: ...
def read_fields(
    data: NDArray[np.uint8],
    offsets: _Ints,
    layouts: NDArray[np.uint32],
    spans: NDArray[np.uint32],
    fields: int,
) -> NDArray[np.int32]: ...
def sort_groups(
    control: Control,
    offsets: _Ints,
    order: NDArray[np.uint32],
    times: _Ints,
    fractions: _Reals | None,
) -> bool: ...
def stable_hashes(data: NDArray[np.uint8], offsets: _Ints) -> NDArray[np.uint64]: ...
def processors() -> int: ...
def simd_level() -> str: ...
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
    def encode_words(self, words: NDArray[np.uint64]) -> NDArray[np.uint32]: ...
    def finish(self) -> tuple[NDArray[np.uint8], NDArray[np.uintp]]: ...

_Ints = NDArray[np.int64]
_Reals = NDArray[np.float64]
_Cells = tuple[NDArray[np.uint8], _Ints]
_Dialect = tuple[str, bool, bool, bool]
_Extent = tuple[_Ints, int, int]

def delimited_records(
    text: bytes, fields: _Dialect, most: int
) -> list[tuple[int, list[str] | None]]: ...
def delimited_rows(
    text: bytes,
    fields: _Dialect,
    shape: tuple[int, int, Sequence[str]],
    chosen: Sequence[int],
    is_last: bool,
) -> tuple[_Extent, list[_Cells], list[tuple[str, int, list[str]]]]: ...
def json_keys(
    text: bytes,
) -> tuple[_Extent, list[tuple[str, int, bool | None, bool, list[str]]], str | None]: ...
def json_cells(
    text: bytes, chosen: Sequence[tuple[Sequence[str], bool]], mark: str
) -> tuple[_Extent, list[tuple[_Cells, _Ints | None]], str | None]: ...
def parse_numbers(
    data: NDArray[np.uint8], offsets: _Ints, mark: str
) -> tuple[_Reals, NDArray[np.bool_], list[str]]: ...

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

_Point = tuple[int, int, float | None, float | None]

class _Guarantee(Protocol):
    @property
    def error(self) -> float: ...
    @property
    def k(self) -> int | None: ...
    @property
    def separation(self) -> float | None: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def adaptive(self) -> bool: ...

@final
class Stream:
    def __new__(
        cls,
        *,
        shape: tuple[int, int],
        score: str | list[float],
        rule: tuple[int | None, float, float] | _Guarantee,
        paces: list[tuple[int, int]],
        steps: tuple[int, int | None],
        trace: int,
        blocks: tuple[list[int], list[int]] | None,
    ) -> Self: ...
    def push(self, batches: list[tuple[list[int], list[int], Any]]) -> None: ...
    def advance(
        self, control: Control
    ) -> tuple[bool, _Point, tuple[NDArray[Any], NDArray[Any], NDArray[Any], int]]: ...
    def waiting_for(self) -> list[int]: ...
    def lengths(self) -> NDArray[np.int64]: ...
    def lost(self) -> int: ...
    def irregularity(self) -> tuple[str, int] | None: ...
    def trace(self) -> list[_Point]: ...
    def most_symbols(self) -> int: ...
    def encode(self) -> bytes: ...
    def restore(self, state: bytes) -> None: ...

def best_set(
    scores: NDArray[np.float64],
    columns: int,
    k: int,
    by_largest: bool,
    enumerate: bool,
    control: Control,
) -> list[tuple[int, int]]: ...

_Tally = tuple[int, int, int, tuple[int, int], tuple[int, int]]

@final
class Simulator:
    def __new__(
        cls,
        sources: Sequence[tuple[str, NDArray[np.float64]]],
        rows: int,
        matches: Sequence[tuple[int, int]],
        paces: Sequence[tuple[int, int]],
        sigma: Sequence[float],
    ) -> Self: ...
    def fixed(
        self,
        n: int,
        test: str,
        threshold: float | None,
        trials: tuple[int, int, int],
        control: Control,
    ) -> _Tally: ...
    def sequential(
        self,
        steps: tuple[int, int],
        low: float,
        high: float | None,
        trials: tuple[int, int, int],
        control: Control,
    ) -> _Tally: ...
    def elimination(
        self,
        steps: tuple[int, int],
        guarantee: _Guarantee,
        trials: tuple[int, int, int],
        control: Control,
    ) -> _Tally: ...
    def extremes(
        self, n: int, trials: tuple[int, int, int], control: Control
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
    def seconds(
        self, n: int, tests: Sequence[str], repeats: int, control: Control
    ) -> list[float]: ...

_Singles = NDArray[np.float32]
_Lists = tuple[NDArray[np.int32], _Singles]
_Examples = tuple[_Singles, NDArray[np.uint32], _Reals]

@final
class Counts:
    def __new__(cls, reading: object, control: Control) -> Self: ...
    def sizes(self) -> list[int]: ...

@final
class Vocabulary:
    def __new__(
        cls, offset: float, unseen: float, tokens: NDArray[np.uint32], table: _Singles
    ) -> Self: ...
    @staticmethod
    def learn(
        left: Counts, right: Counts | None, settings: list[tuple[float, float]], control: Control
    ) -> list[Vocabulary]: ...
    def arrays(self) -> tuple[float, float, NDArray[np.uint32], _Singles]: ...
    def agreement(self) -> float: ...
    def __len__(self) -> int: ...

@final
class Profiles:
    def __new__(
        cls, source: object, vocabularies: Sequence[Vocabulary], side: int, control: Control
    ) -> Self: ...
    @staticmethod
    def joined(parts: Sequence[Profiles], positions: _Ints) -> Profiles: ...
    def compacted(self) -> Profiles: ...
    def sizes(self) -> _Ints: ...
    def arrays(
        self,
    ) -> tuple[int, int, NDArray[np.uint32], _Singles, NDArray[np.uint32], _Singles]: ...
    @staticmethod
    def from_arrays(
        side: int,
        views: int,
        sizes: NDArray[np.uint32],
        terms: _Singles,
        tokens: NDArray[np.uint32],
        values: _Singles,
    ) -> Profiles: ...
    def __len__(self) -> int: ...

@final
class Tallies:
    def __new__(
        cls, views: int, sizes: NDArray[np.uint32], tokens: NDArray[np.uint32], counts: _Reals
    ) -> Self: ...
    @staticmethod
    def count(reading: object, carries: _Reals, control: Control) -> Tallies: ...
    def plus(self, later: Tallies, ours: _Ints, theirs: _Ints, control: Control) -> Tallies: ...
    def profiles(
        self,
        vocabularies: Sequence[Vocabulary],
        side: int,
        positions: _Ints,
        control: Control,
    ) -> Profiles: ...
    def arrays(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32], _Reals]: ...

@final
class Catalogue:
    def __new__(
        cls,
        profiles: Profiles,
        weights: list[list[float]],
        blocks: _Ints,
        indexed: NDArray[np.bool_],
        parts: _Ints | None = None,
    ) -> Self: ...
    def nearest(
        self,
        profiles: Profiles,
        rows: _Ints,
        blocks: _Ints,
        places: tuple[int, int],
        control: Control,
    ) -> list[_Lists]: ...
    def matrix(self, profiles: Profiles, out: _Reals, control: Control) -> None: ...
    def evidence(
        self, profiles: Profiles, rows: _Ints, columns: _Ints, control: Control
    ) -> _Singles: ...
    def features(
        self, profiles: Profiles, rows: _Ints, columns: _Ints, control: Control
    ) -> _Singles: ...
    def scorer(self, left: Profiles, level: float) -> Scorer: ...
    def prepare(self, control: Control) -> None: ...
    def __len__(self) -> int: ...

def offer_lists(
    lists: tuple[NDArray[Any], NDArray[Any]],
    owners: _Ints,
    found: tuple[NDArray[Any], NDArray[Any]],
) -> None: ...
def to_scores(evidence: _Reals, level: float) -> None: ...
def fit_weights(
    arrays: _Examples,
    prior: list[float],
    pull: float,
    start: list[float],
    steps: int,
    control: Control,
) -> list[float]: ...
def weigh_features(arrays: _Examples, weights: list[float], control: Control) -> _Reals: ...
def propagate(
    ends: NDArray[np.uint32], count: int, weights: _Reals, rounds: int, control: Control
) -> _Reals: ...
def merge_blocks(blocks: Sequence[NDArray[np.uint32]]) -> list[NDArray[np.uint32]] | None: ...
def judge(
    search: object,
    lengths: Sequence[NDArray[np.uint64]],
    blocks: Sequence[NDArray[np.uint32]] | None,
    known: Sequence[NDArray[np.uint32]],
    optimism: float,
    control: Control,
) -> dict[str, Any]: ...
def assign_pairs(
    pairs: tuple[_Ints, _Ints, _Reals], shape: tuple[int, int], k: int | None, control: Control
) -> tuple[_Ints, NDArray[np.bool_]]: ...
