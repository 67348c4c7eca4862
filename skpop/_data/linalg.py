"""Linear algebra that calls LAPACK directly where the matrix is small."""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array

# Up to this much work, NumPy's checks take longer than LAPACK itself.
_SMALL = 20_000


def triangular(matrix: Array) -> Array:
    """Return the R of a QR decomposition."""
    if not 0 < matrix.size <= _SMALL:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    upper = lapack.dgeqrf(matrix)[0][: matrix.shape[1]]
    return np.where(np.arange(len(upper))[:, None] <= np.arange(len(upper.T)), upper, 0)


def inverse_of_upper(upper: Array) -> Array:
    """Invert an upper triangular matrix of full rank."""
    if 0 < upper.size <= _SMALL:
        return lapack.dtrtri(upper)[0]
    return np.linalg.inv(upper)


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues of a symmetric matrix, and their vectors."""
    if 0 < len(matrix) ** 3 <= _SMALL:
        values, vectors, failed = lapack.dsyev(matrix, lower=1)
        if not failed:
            return values, vectors
    return np.linalg.eigh(matrix)


def singular(matrix: Array) -> tuple[Array, Array]:
    """Return the falling singular values, and all the right vectors as rows."""
    if 0 < matrix.size * len(matrix.T) <= _SMALL:
        _, values, vectors, failed = lapack.dgesdd(matrix)
        if not failed:
            return values, vectors
    return np.linalg.svd(matrix)[1:]


def least_squares(symmetric: Array, right: Array) -> Array:
    """Solve a system that may be singular, for the shortest solution of each column."""
    values, vectors = eigen(symmetric)
    sizes = np.abs(values)
    kept = sizes > np.finfo(float).eps * len(values) * sizes.max(initial=0)
    return (vectors[:, kept] / values[kept]).dot(vectors[:, kept].T.dot(right))


def solve_definite(matrix: Array, vector: Array) -> Array | None:
    """Solve a symmetric system, or return None unless it is positive definite."""
    if 0 < matrix.size <= _SMALL:
        _, solved, failed = lapack.dposv(matrix, vector)
        return None if failed else solved
    try:
        lower = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return lapack.dpotrs(lower.T, vector)[0] if matrix.size else vector
