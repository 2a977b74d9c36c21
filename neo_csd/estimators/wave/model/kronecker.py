"""Normal equations of a sum of Kronecker products, Σₖ ``along[:, k] ⊗ down[:, k]``."""

import numpy as np


def kronecker_equations(
    along: np.ndarray, down: np.ndarray, data: np.ndarray, negligible: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the Gram matrix and the projection of the data, for the unknowns that the data see.

    The factors are (rows of the data, terms, modes) and (its columns, terms, modes). Each set of
    modes is first turned, so that few of them carry all that reaches the contacts. Both turns are
    returned too, with the indices of the products of turned modes that are kept: those whose
    share of the Gram matrix's trace is not `negligible`.
    """
    x_turn, z_turn = _principal_modes(along, down), _principal_modes(down, along)
    along, down = times(along, x_turn), times(down, z_turn)
    strengths = _own_products(along) @ _own_products(down).T
    is_kept = strengths > negligible * strengths.sum()
    is_kept[0, 0] = True
    n_x, n_z = (index.max() + 1 for index in is_kept.nonzero())
    along, down = along[..., :n_x], down[..., :n_z]
    kept = np.flatnonzero(is_kept[:n_x, :n_z])

    # Each pair of terms is taken in one order; the other order gives the transpose.
    half = (_pair_products(along, 0.5).T @ _pair_products(down, 1.0)).reshape(n_x, n_x, n_z, n_z)
    x_index, z_index = np.divmod(kept, n_z)
    half = half[x_index, :, z_index].reshape(len(kept), -1).take(kept, axis=1)
    seen = data.T @ along.reshape(len(along), -1)
    projection = seen.reshape(-1, n_x).T @ down.reshape(-1, n_z)
    return half + half.T, projection.ravel()[kept], x_turn[:, :n_x], z_turn[:, :n_z], kept


def times(factors: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Multiply along the last of three axes, as one matrix product."""
    return (factors.reshape(-1, len(modes)) @ modes).reshape(*factors.shape[:2], -1)


def _principal_modes(factors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the directions among the modes of `factors`, the strongest in the whole sum first."""
    sizes = np.sqrt(np.einsum("tki,tki->k", others, others))
    weighted = (factors * sizes[:, None]).reshape(-1, factors.shape[2])
    return np.ascontiguousarray(np.linalg.eigh(weighted.T @ weighted)[1][:, ::-1])


def _own_products(factors: np.ndarray) -> np.ndarray:
    """Return ``factors[:, k, i] @ factors[:, l, i]``, in a row for each mode i."""
    by_mode = np.ascontiguousarray(factors.transpose(2, 1, 0))
    return (by_mode @ by_mode.transpose(0, 2, 1)).reshape(len(by_mode), -1)


def _pair_products(factors: np.ndarray, own_weight: float) -> np.ndarray:
    """Return ``factors[:, k].T @ factors[:, l]``, flattened, in a row for each pair k ≥ l."""
    rows, terms, modes = factors.shape
    by_term = np.ascontiguousarray(factors.transpose(1, 2, 0)).reshape(-1, rows)
    products = np.empty((terms * (terms + 1) // 2 * modes, modes))
    start = 0
    for first in range(0, terms * modes, modes):
        block = products[start : start + len(by_term) - first]
        np.matmul(by_term[first:], by_term[first : first + modes].T, out=block)
        block[:modes] *= own_weight
        start += len(block)
    return products.reshape(-1, modes**2)
