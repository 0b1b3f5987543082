"""Weighted k-means. It works on the points' inner products, since a draw has more features than there are draws."""

import numpy as np

from domain.timegrid import Floats, Ints

# Lloyd's method settles in a few dozen rounds. This only guards against a cycle of ties.
MOST_ROUNDS = 300


def clusters(points: Floats, weights: Floats, count: int, starts: int, seed: int) -> Ints:
    """Each point's cluster, of at most `count`: the tightest result of Lloyd's method from several starts."""
    products, random = points @ points.T, np.random.RandomState(seed)
    results = [_lloyd(products, weights, _centres(products, weights, count, random)) for _ in range(starts)]
    return min(results, key=lambda result: result[0])[1]


def _centres(products: Floats, weights: Floats, count: int, random: np.random.RandomState) -> list[int]:
    """Greedy k-means++: each further centre is the best of a few points, drawn by their squared distance."""
    squares = products.diagonal()
    centres = [int(random.choice(len(weights), p=weights / weights.sum()))]
    nearest = (squares[centres[0]] - 2 * products[centres[0]] + squares).clip(min=0)
    for _ in range(count - 1):
        drawn = random.uniform(size=2 + int(np.log(count))) * (nearest @ weights)
        trials = np.searchsorted(np.cumsum(weights * nearest), drawn).clip(max=len(weights) - 1)
        distances = (squares[trials, None] - 2 * products[trials] + squares).clip(0, nearest)
        best = (distances @ weights).argmin()
        centres.append(int(trials[best]))
        nearest = distances[best]
    return centres


def _lloyd(products: Floats, weights: Floats, centres: list[int]) -> tuple[float, Ints]:
    """The weighted sum of squared distances, and each point's cluster. A cluster that empties is dropped."""
    mixes, cluster = 1.0 * (np.array(centres)[:, None] == np.arange(len(weights))), np.full(len(weights), -1)
    for _ in range(MOST_ROUNDS):
        overlap = mixes @ products
        distances = (overlap * mixes).sum(axis=1, keepdims=True) - 2 * overlap + products.diagonal()
        cluster, before = distances.argmin(axis=0), cluster
        if (cluster == before).all():
            break
        members = (cluster == np.unique(cluster)[:, None]) * weights
        mixes = members / members.sum(axis=1, keepdims=True)
    return float(distances.min(axis=0) @ weights), cluster
