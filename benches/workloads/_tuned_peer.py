"""The strongest short program that we know for `events`. It was tuned with the generator in view."""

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
    items, stores = (
        [_counts(table[name], own) for table, own in zip(tables, rows, strict=True)]
        for name in ("item", "store")
    )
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


def _counts(column: Any, rows: np.ndarray) -> Any:
    symbols = column.combine_chunks()
    entries = np.ones(len(rows), np.float32), (rows, symbols.indices.to_numpy())
    return sparse.csr_matrix(entries, (rows.max() + 1, len(symbols.dictionary)))
