"""The strongest short program known for `events`. It was tuned with the generator in view."""

from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse
from sklearn.preprocessing import normalize
from sparse_dot_topn import sp_matmul_topn

from harness import THREADS

_MOST_USERS = 1000


def first_choices(tables: list[pa.Table]) -> float:
    """The number of left ids whose first choice, by rare items and home store, is their partner."""
    ids, rows = zip(
        *(np.unique(table["id"].to_numpy(), return_inverse=True) for table in tables), strict=True
    )
    items, stores = (_counts(tables, name, rows) for name in ("item", "store"))
    users = sum(np.bincount(side.indices, minlength=side.shape[1]) for side in items)
    weights = np.log(sum(map(len, ids)) / (1 + users)) * (users <= _MOST_USERS)
    vectors = []
    for bought, visited in zip(items, stores, strict=True):
        bought.data = (np.sqrt(bought.data) * weights[bought.indices]).astype(np.float32)
        visited.data = np.sqrt(visited.data - 1)
        bought.eliminate_zeros()
        visited.eliminate_zeros()
        vectors.append(sparse.hstack([normalize(bought), normalize(visited) / 2], "csr"))
    best = sp_matmul_topn(vectors[0], vectors[1].T.tocsr(), top_n=1, n_threads=THREADS).tocoo()
    return float(np.sum(ids[0][best.row] == ids[1][best.col]))


def _counts(tables: list[pa.Table], name: str, rows: Any) -> list[Any]:
    """Each side's counts of a column, which is encoded by a dictionary."""
    columns = [table[name].combine_chunks() for table in tables]
    counts = []
    for symbols, own in zip(
        pa.chunked_array(columns).unify_dictionaries().chunks, rows, strict=True
    ):
        entries = np.ones(len(own), np.float32), (own, symbols.indices.to_numpy())
        counts.append(sparse.csr_matrix(entries, (own.max() + 1, len(symbols.dictionary))))
    return counts
