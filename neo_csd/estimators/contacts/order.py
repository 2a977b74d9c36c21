"""Telling a scrambled channel map, and the order that would make the potentials smoothest."""

import numpy as np
import scipy

from neo_csd.estimators.contacts.prediction import Prediction, separations

_FEWEST_CONTACTS = 8
_MOST_CONTACTS = 1024
_ROUGH_SHARE = 0.12
_SMOOTHER = 3


def smoothest_order(
    positions: np.ndarray, sizes: Prediction, shapes: Prediction, *, is_laminar: bool
) -> np.ndarray | None:
    """Give the channel for each position, if the present order is rough and that one is smooth.

    The time courses' shapes tell the order best. A single pattern has but one, so its sizes are
    tried next.
    """
    if not _FEWEST_CONTACTS <= len(positions) <= _MOST_CONTACTS:
        return None
    is_rough = _roughness(sizes) > _ROUGH_SHARE
    for guide in (shapes, sizes):
        if not (is_rough or _roughness(guide) > _ROUGH_SHARE):
            continue
        distances = np.sqrt(np.maximum(separations(guide.covariance), 0))
        order = (_along if is_laminar else _unfolded)(distances, positions, guide.around[:, :4])
        judges = [sizes] if is_rough else [sizes, shapes]
        if all(_is_smoother(order, positions, judge) for judge in judges):
            return order
    return None


def _roughness(prediction: Prediction) -> float:
    return float(
        np.median(prediction.misfit) / (np.median(separations(prediction.covariance)) + 1e-300)
    )


def _is_smoother(order: np.ndarray, positions: np.ndarray, present: Prediction) -> bool:
    proposed = Prediction(positions, present.covariance[np.ix_(order, order)])
    return bool(np.median(present.misfit) > _SMOOTHER * np.median(proposed.misfit))


def _along(distances: np.ndarray, positions: np.ndarray, _: np.ndarray) -> np.ndarray:
    along, path = np.lexsort(np.round(positions, 9).T[::-1]), _shortest_path(distances)
    # The data cannot tell up from down: stay as near to the present order as may be.
    is_turned = np.corrcoef(np.argsort(along)[path], np.arange(len(path)))[0, 1] < 0
    return (path[::-1] if is_turned else path)[np.argsort(along)]


def _geodesics(distances: np.ndarray, n_links: int) -> np.ndarray:
    """Give the distances along chains of similar channels."""
    distances = distances + 1e-9 * distances.max()
    is_near = distances <= np.sort(distances, axis=1)[:, [n_links]]
    links = np.maximum(
        distances * is_near, scipy.sparse.csgraph.minimum_spanning_tree(distances).toarray()
    )
    return np.asarray(scipy.sparse.csgraph.shortest_path(links, directed=False))


def _shortest_path(distances: np.ndarray) -> np.ndarray:
    """Visit every channel once: start along the tree of nearest ones, then undo crossings."""
    chains = _geodesics(distances, 0)
    path = np.argsort(chains[chains.max(axis=1).argmax()])
    # A further node at no distance from any other makes the open path a closed tour.
    costs, tour = np.pad(distances, (0, 1)), np.append(path, len(path))
    for _ in range(4 * len(tour)):
        following = np.roll(tour, -1)
        links = costs[tour, following]
        saved = (
            links[:, None] + links - costs[np.ix_(tour, tour)] - costs[np.ix_(following, following)]
        )
        first, last = np.unravel_index(np.triu(saved, 2).argmax(), saved.shape)
        if last <= first or saved[first, last] <= 1e-9 * links.mean():
            break
        tour[first + 1 : last + 1] = tour[last:first:-1].copy()
    return np.roll(tour, -int(tour.argmax()))[1:]


def _unfolded(distances: np.ndarray, positions: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Lay the channels out by their similarity, and turn that map onto the contacts."""

    def whitened(points: np.ndarray) -> np.ndarray:
        return np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0][
            :, : positions.shape[1]
        ]

    squares = _geodesics(distances, 2 * positions.shape[1]) ** 2
    layout, places = whitened(squares - squares.mean(axis=1, keepdims=True)), whitened(positions)
    orders, random = [], np.random.default_rng(0)
    for _ in range(12):
        turn = random.normal(size=(places.shape[1],) * 2)
        for _ in range(8):
            left, _, right = np.linalg.svd(turn)
            order = scipy.optimize.linear_sum_assignment(
                scipy.spatial.distance.cdist(places, layout @ left @ right, "sqeuclidean")
            )[1]
            turn = layout[order].T @ places
        orders.append(order)
    return min(orders, key=lambda order: distances[order[:, None], order[around]].sum())
