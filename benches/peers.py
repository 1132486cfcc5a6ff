"""Other ways to choose rows. Each gives its mean squared error, summed over the columns of `labels`.

`points` has a row of coordinates for each record. `labels` has one column for a number, or a 0/1 column for each class.
"""

from collections.abc import Callable

import faiss
import numba
import numpy as np
from goodpoints import compress, kt
from numpy.typing import NDArray
from sklearn.metrics.pairwise import euclidean_distances

Points = NDArray[np.float32]
Numbers = NDArray[np.float64]
Rows = NDArray[np.int64]
# For each budget.
Errors = dict[int, float]

# Compress hands this many rows to kernel thinning, so a budget is a power of two below it.
COMPRESSED_ROWS = 2048
# Rounds of Lloyd's method, and the rows for each centre that they look at.
KMEANS_ROUNDS = 20
KMEANS_ROWS = 64
PIVOTAL_NEIGHBOURS = 16
# Copies of a row are moved apart by this share of the spread, or all would list the same few as their neighbours.
JITTER = 0.01
SCORE_STRATA = (5, 10, 20)
# The share of the budget that importance sampling spreads evenly, in case the score is blind to some rows.
EVEN_SHARES = (0.1, 0.3, 0.5)


def squared_error(estimate: Numbers, labels: Numbers) -> float:
    return float(np.square(estimate - labels.mean(axis=0)).sum())


def random_sample(labels: Numbers, budget: int) -> float:
    return float(labels.var(axis=0).sum() * (1 / budget - 1 / len(labels)))


def kernel_thinning(points: Points, labels: Numbers, budgets: list[int], trials: int) -> Errors:
    """Compress++ (Shetty, Dwivedi and Mackey, 2022), with Gaussians of the median distance and of half that."""
    rng, doublings = np.random.default_rng(0), len(points).bit_length() - 1
    squares = euclidean_distances(points[rng.choice(len(points), 1000)], squared=True)
    widths = np.median(squares[squares > 0]).astype(float) * np.array([1, 1 / 4])
    bins = 1 + doublings % 2
    oversampling = COMPRESSED_ROWS.bit_length() - 1 - (doublings + 1) // 2
    errors = dict.fromkeys(budgets, 0.0)
    for trial in range(trials):
        rows = rng.permutation(len(points))[: 2**doublings]
        rows = rows[
            compress.compress_kt(points[rows].astype(float), b"gaussian", widths, oversampling, bins, seed=trial)
        ]
        squares = euclidean_distances(points[rows], squared=True)
        kernel = np.add(*(np.exp(squares / -np.float32(width)) for width in widths)).astype(float)
        for budget in budgets:
            halvings = (len(rows) // budget).bit_length() - 1
            chosen = rows[kt.thin_K(kernel, kernel, halvings, seed=trial, unique=True)]
            errors[budget] += squared_error(labels[chosen].mean(axis=0), labels) / trials
    return errors


def trade(stakes: Rows, whole: int, order: Rows, neighbours: Rows, luck: Numbers) -> None:
    """Each row in turn settles its probability, `stakes / whole`, with its nearest undecided neighbour."""
    for at in order:
        for other in neighbours[at, 1:]:
            row = neighbours[at, 0]
            if other != row and 0 < stakes[row] < whole and 0 < stakes[other] < whole:
                total = stakes[row] + stakes[other]
                high = min(total, whole)
                wins = luck[at] * (2 * high - total) < stakes[row] - (total - high)
                stakes[row] = high if wins else total - high
                stakes[other] = total - stakes[row]
                break


def local_pivotal(points: Points, labels: Numbers, budgets: list[int], trials: int) -> Errors:
    """LPM2 (Grafström, Lundström and Schelin, 2012), in passes over the undecided rows."""

    def neighbours_among(rows: Rows) -> Rows:
        found = faiss.knn(points[rows], points[rows], min(PIVOTAL_NEIGHBOURS, len(rows)))[1]
        return np.column_stack([rows, rows[found]])

    rng, whole, compiled = np.random.default_rng(0), len(points), numba.njit(trade)
    _, original, copies = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    moves = JITTER * points.std() * rng.standard_normal(points.shape) * (copies[original] > 1)[:, None]
    points = (points + moves).astype(np.float32)
    of_all, errors = neighbours_among(np.arange(whole)), dict.fromkeys(budgets, 0.0)
    for budget in budgets * trials:
        stakes, neighbours, undecided = np.full(whole, budget), of_all, whole
        while undecided:
            compiled(stakes, whole, rng.permutation(len(neighbours)), neighbours, rng.random(len(neighbours)))
            live = np.flatnonzero(stakes % whole)
            # The lists serve until a pass settles no more rows.
            if len(live) == undecided:
                neighbours = neighbours_among(live)
            undecided = len(live)
        errors[budget] += squared_error(labels[stakes > 0].mean(axis=0), labels) / trials
    return errors


def kmeans(points: Points, labels: Numbers, budget: int, trials: int) -> tuple[float, float]:
    """The errors with a random row of each cell, and with the row nearest its centre. A row counts for its cell."""
    strata = centres = 0.0
    distinct = np.unique(points, axis=0)
    for trial in range(trials):
        model = faiss.Kmeans(points.shape[1], budget, niter=KMEANS_ROUNDS, seed=trial)
        model.cp.min_points_per_centroid, model.cp.max_points_per_centroid = 1, KMEANS_ROWS
        rng = np.random.default_rng(trial)
        model.train(points, init_centroids=rng.choice(distinct, budget, replace=len(distinct) < budget))
        gaps, cells = model.assign(points)
        # Of copies that are equally near, a random one is taken.
        by_gap = np.lexsort((rng.random(len(gaps)), gaps))
        used, first, sizes = np.unique(cells[by_gap], return_index=True, return_counts=True)
        shares = sizes / len(points)
        centres += squared_error(shares @ labels[by_gap[first]], labels) / trials
        # With fewer distinct rows than labels, the spare labels go to the cells in proportion.
        taken = 1 + (budget - len(used)) * shares
        for column in labels.T:
            means, squares = (np.bincount(cells, values)[used] / sizes for values in (column, column**2))
            strata += float(shares**2 @ ((squares - means**2) / taken)) / trials
    return strata, centres


def deviations(scores: Numbers, label: Numbers) -> Numbers:
    """What a score says of its label's standard deviation: a chance of yes, or an amount."""
    return np.asarray(np.sqrt(scores * (1 - scores)) if label.max() <= 1 else scores)


def importance_sampling(scores: Numbers, label: Numbers, budget: int) -> float:
    """Active inference (Zrnic and Candès, 2024): its exact variance, at the best slope and even share."""

    def variance(even: float) -> float:
        wanted = (1 - even) * deviations(scores, label) / deviations(scores, label).mean() + even
        chances = np.minimum(wanted * budget / len(label), 1)
        costs = (1 / chances - 1) / len(label) ** 2
        slope = (costs @ (scores * label)) / (costs @ scores**2)
        return float(costs @ (label - slope * scores) ** 2)

    return min(map(variance, EVEN_SHARES))


def stratified_ppi(scores: Numbers, label: Numbers, budget: int) -> float:
    """Stratified PPI (Fisch and others, 2024): its exact variance with a slope of 1 or 0, in the best number of strata."""

    def variance(count: int, slope: int) -> float:
        strata = np.array_split(np.argsort(scores), count)
        spreads = np.array([np.sqrt(np.mean(deviations(scores, label)[rows] ** 2)) for rows in strata])
        taken = 2 + (budget - 2 * count) * spreads / spreads.sum()
        residuals = np.array([np.var(label[rows] - slope * scores[rows]) for rows in strata])
        return float(residuals @ (1 / taken - count / len(label))) / count**2

    return min(variance(count, slope) for count in SCORE_STRATA for slope in (0, 1))


def by_features(points: Points, labels: Numbers, budgets: list[int], trials: int) -> dict[str, Errors]:
    cells = {budget: kmeans(points, labels, budget, trials) for budget in budgets}
    return {
        "kernel thinning": kernel_thinning(points, labels, budgets, trials),
        "local pivotal": local_pivotal(points, labels, budgets, trials),
        "k-means strata": {budget: errors[0] for budget, errors in cells.items()},
        "k-means centres": {budget: errors[1] for budget, errors in cells.items()},
    }


def by_score(scores: Numbers, label: Numbers, budgets: list[int]) -> dict[str, Errors]:
    methods: dict[str, Callable[[Numbers, Numbers, int], float]] = {
        "importance sampling": importance_sampling,
        "stratified PPI": stratified_ppi,
    }
    return {name: {budget: of(scores, label, budget) for budget in budgets} for name, of in methods.items()}
