from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "Cache",
    "Control",
    "Corpus",
    "Engine",
    "Interner",
    "Lookup",
    "Model",
    "Profiles",
    "Sample",
    "Scorer",
    "Search",
    "Simulator",
    "Stream",
    "__version__",
    "add_tallies",
    "assign_pairs",
    "best_set",
    "column_distances",
    "count_cells",
    "delimited_records",
    "delimited_rows",
    "force_simd_level",
    "gather",
    "group_duplicates",
    "group_rows",
    "group_tables",
    "json_cells",
    "json_keys",
    "judge",
    "merge_blocks",
    "offer_lists",
    "pack_tallies",
    "parse_numbers",
    "processors",
    "read_fields",
    "segments",
    "simd_level",
    "simd_levels",
    "sort_groups",
    "stable_hashes",
    "tally_profiles",
    "to_unit_vectors",
    "unicity",
    "unpack_tallies",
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
_Positions = NDArray[np.uint32]
_Both = Sequence[_Positions]

def column_distances(left: object, right: object) -> list[list[float]]: ...

@final
class Sample:
    def __new__(
        cls,
        lengths: Sequence[NDArray[np.uint64]],
        rows: Sequence[int],
        blocks: _Both | None,
        known: _Both,
        config: str,
    ) -> Self: ...
    def ids(self, side: bool) -> tuple[_Ints, int]: ...
    def fit(self, left: object, right: object | None, control: Control) -> Model: ...

@final
class Model:
    def __new__(cls, header: str, parts: list[bytes]) -> Self: ...
    def encode(self) -> tuple[str, list[bytes]]: ...
    def only(self, views: list[int]) -> Model: ...
    def profiles(self, events: object, side: int, control: Control) -> Profiles: ...
    def count(self, events: object, side: int, carries: _Reals, control: Control) -> _Tallies: ...
    def familiarity(self, events: object, side: int, column: int) -> float | None: ...
    def carry_size(self) -> int: ...
    def features(
        self, sides: Sequence[Profiles], pairs: _Positions, control: Control
    ) -> _Singles: ...
    def to_scores(self, evidence: _Reals) -> None: ...

@final
class Profiles:
    @staticmethod
    def joined(parts: Sequence[Profiles], positions: _Positions) -> Profiles: ...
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

_Tallies = tuple[NDArray[np.uint8], _Ints]

def pack_tallies(
    model: Model, sizes: _Ints, tokens: NDArray[np.uint32], counts: _Reals
) -> _Tallies: ...
def unpack_tallies(
    model: Model, tallies: _Tallies, positions: _Ints
) -> tuple[_Ints, NDArray[np.uint32], _Reals]: ...
def add_tallies(
    model: Model, tallies: _Tallies, ours: _Ints, later: _Tallies, control: Control
) -> _Tallies: ...
def tally_profiles(
    model: Model, tallies: _Tallies, side: bool, positions: _Ints, control: Control
) -> Profiles: ...

@final
class Lookup:
    def __new__(
        cls,
        model: Model,
        sides: Sequence[tuple[Profiles, _Positions]],
        labels: tuple[_Positions, _Reals] | None,
        earlier: Search | None,
        config: str,
        control: Control,
    ) -> Self: ...
    @property
    def candidate_recall(self) -> float | None: ...
    def find(
        self,
        given: tuple[Profiles, _Positions],
        top: int,
        known: Sequence[_Positions],
        control: Control,
    ) -> tuple[list[_Ints], _Reals, NDArray[np.bool_], _Reals, _Reals]: ...

@final
class Corpus:
    def __new__(
        cls, model: Model, profiles: Profiles, blocks: _Positions, indexed: bool, config: str
    ) -> Self: ...
    def nearest(
        self,
        askers: tuple[Profiles, _Positions, _Positions],
        places: Sequence[int],
        exact: bool,
        control: Control,
    ) -> list[_Lists]: ...
    def evidence(self, left: Profiles, pairs: _Positions, control: Control) -> _Singles: ...
    def scorer(self, left: Profiles) -> Scorer: ...
    def build_indexes(self, control: Control) -> None: ...

@final
class Cache:
    def __new__(cls, groups: _Both, sets: Sequence[tuple[_Lists, _Singles]]) -> Self: ...
    def arrays(self) -> tuple[list[_Positions], list[tuple[_Lists, _Singles]]]: ...

@final
class Search:
    def __new__(
        cls, model: Model, sides: Sequence[Profiles], blocks: _Both, config: str
    ) -> Self: ...
    @staticmethod
    def remote(model: Model, executor: object, blocks: _Both, config: str) -> Search: ...
    @staticmethod
    def cached(
        model: Model,
        sides: Sequence[Profiles],
        blocks: _Both,
        config: str,
        earlier: tuple[Cache | None, _Both, Sequence[Search | None]],
        control: Control,
    ) -> Search: ...
    def cache(self) -> Cache | None: ...
    @property
    def indexed(self) -> list[bool]: ...
    def candidate_recall(self, control: Control) -> float | None: ...
    def scores(self, pairs: _Positions, control: Control) -> _Reals: ...
    def nearest(self, top: int, flipped: bool, control: Control) -> _Selection: ...
    def assign(self, k: int | None, threshold: float | None, control: Control) -> _Selection: ...
    def matrix(self, out: _Reals, control: Control) -> None: ...
    def scorer(self) -> Scorer: ...

def group_duplicates(
    model: Model,
    events: object,
    blocks: _Positions | None,
    fdr: float,
    search: str,
    control: Control,
) -> tuple[tuple[_Positions, _Reals], bool]: ...
def group_tables(
    pairs: _Positions,
    probabilities: _Reals,
    sizes: _Positions,
    tables: _Positions,
    fdr: float,
    control: Control,
) -> tuple[_Positions, _Reals]: ...
def segments(
    members: _Positions, sizes: _Ints, limit: int | None, config: str
) -> list[_Positions]: ...
def offer_lists(
    lists: tuple[NDArray[Any], NDArray[Any]],
    owners: _Ints,
    found: tuple[NDArray[Any], NDArray[Any]],
) -> None: ...
def merge_blocks(blocks: Sequence[NDArray[np.uint32]]) -> list[NDArray[np.uint32]] | None: ...
def judge(
    search: object,
    lengths: Sequence[NDArray[np.uint64]],
    blocks: Sequence[NDArray[np.uint32]] | None,
    known: Sequence[NDArray[np.uint32]],
    options: tuple[tuple[NDArray[np.uint32], _Reals | None] | None, int | None, float],
    config: str,
    control: Control,
) -> dict[str, Any]: ...
def assign_pairs(
    pairs: tuple[_Ints, _Ints, _Reals], shape: tuple[int, int], k: int | None, control: Control
) -> tuple[_Ints, NDArray[np.bool_]]: ...
