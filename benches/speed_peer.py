"""What a team might write in place of heatball: PCA in NumPy, then faiss.

python benches/speed_peer.py select|graph|decode POOL.parquet [BUDGET]
"""

import sys

import faiss
import numpy as np
import pyarrow.parquet as pq
import scipy.sparse
from numpy.typing import NDArray

Matrix = NDArray[np.float32]


def read(path: str) -> list[Matrix]:
    column = pq.read_table(path, columns=[pq.read_schema(path).names[1]]).column(0)
    return [np.asarray(piece.flatten(), np.float32).reshape(len(piece), -1) for piece in column.chunks]


def project(pieces: list[Matrix], dims: int = 32) -> Matrix:
    rows = sum(map(len, pieces))
    centre = np.sum([piece.sum(axis=0, dtype=np.float64) for piece in pieces], axis=0) / rows
    second = np.sum([piece.T @ piece for piece in pieces], axis=0, dtype=np.float64) / rows
    leading = np.linalg.eigh(second - centre[:, None] * centre).eigenvectors[:, -dims:].astype(np.float32)
    return np.concatenate([piece @ leading - (centre @ leading).astype(np.float32) for piece in pieces])


def rows_nearest_centres(points: Matrix, budget: int) -> NDArray[np.int64]:
    clusters = faiss.Kmeans(points.shape[1], budget, niter=15, min_points_per_centroid=1)
    clusters.train(points)
    gaps, cells = clusters.assign(points)
    by_gap = np.argsort(gaps)
    return by_gap[np.unique(cells[by_gap], return_index=True)[1]]


def gaussian_graph(points: Matrix, neighbours: int = 10) -> scipy.sparse.csr_array:
    rows, dims = points.shape
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(dims), dims, int(2 * rows**0.5))
    index.nprobe, index.cp.niter, index.cp.max_points_per_centroid = 8, 8, 64
    index.train(points)
    index.add(points)
    squared, found = index.search(points, neighbours + 1)
    weights = np.exp(-squared[:, 1:] / (squared[:, -1:] + 1e-12))
    ends = np.repeat(np.arange(rows), neighbours), np.maximum(found[:, 1:], 0).ravel()
    directed = scipy.sparse.csr_array((weights.ravel(), ends), shape=(rows, rows))
    return (directed + directed.T) / 2


if __name__ == "__main__":
    job, pieces = sys.argv[1], read(sys.argv[2])
    if job == "select":
        print(len(rows_nearest_centres(project(pieces), int(sys.argv[3]))), "rows")
    elif job == "graph":
        print(gaussian_graph(project(pieces)).nnz // 2, "edges")
