"""Type aliases, and operations that serve dense, sparse and chunked matrices alike."""

import math
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

Array: TypeAlias = np.ndarray
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array
Lazy: TypeAlias = Any  # a NumPy array or a dask array


def dense(matrix: Matrix) -> Array:
    """Return the matrix as a NumPy array."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Multiply each row by its factor, keeping a sparse matrix sparse."""
    if sparse.issparse(matrix):
        scaled = sparse.csr_array(matrix, copy=True)
        scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
        return scaled
    return matrix * factors.reshape(-1, *[1] * (matrix.ndim - 1))


def summing(codes: Array, weights: Array | None = None, count: int = 0) -> sparse.csr_array:
    """Return the map from cases to their groups' weighted sums, with at least ``count`` rows."""
    weights = np.ones(len(codes)) if weights is None else weights
    shape = max(codes.max(initial=-1) + 1, count), len(codes)
    return sparse.csr_array((weights, (codes, np.arange(len(codes)))), shape)


def averaging(codes: Array, count: int = 0) -> sparse.csr_array:
    """Return the map from cases to the means of their groups, with at least ``count`` rows."""
    return summing(codes, 1 / np.bincount(codes)[codes], count)


def slices(count: int, width: int) -> list[slice]:
    """Cut ``count`` positions into blocks of this width, or of one if the width is 0."""
    return [slice(*ends) for ends in pairwise([*range(0, count, width or 1), count])]


def lower_bands(matrix: Matrix) -> Array:
    """Return a sparse symmetric matrix in LAPACK's banded storage."""
    entries = matrix.tocoo()
    lower = entries.row >= entries.col
    depth, column = (entries.row - entries.col)[lower], entries.col[lower]
    bands = np.zeros((depth.max(initial=0) + 1, matrix.shape[0]))
    bands[depth, column] = entries.data[lower]
    return bands


def triangle(matrix: Matrix) -> Array:
    """Return a triangular matrix with the same ``M'M``, a block of rows at a time."""
    rows, columns = matrix.shape
    result: Any = np.zeros((0, columns))
    for block in slices(rows, max(4 * columns, 4096)):
        result = np.linalg.qr(np.vstack([result, dense(matrix[block])]), mode="r")
    return result


def gram_root(
    gram: Array, diagonal: Array | None = None, rounding: float = 1e-13
) -> tuple[Array, Array]:
    """Return an ``R`` with ``R'R`` a semidefinite matrix, and the generalised inverse of ``R'``.

    Rounding is judged beside ``diagonal``, which by default is the matrix's own.
    """
    size = np.diag(gram) if diagonal is None else diagonal
    size = np.sqrt(np.where(size > 0, size, 1))
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    seen = values > rounding * values.max(initial=1)
    lengths = np.sqrt(np.where(seen, values, 1))[:, None]
    rows = seen[:, None] * vectors.T
    return rows * lengths * size, rows / lengths / size


def interleave(variables: list[Lazy]) -> Lazy:
    """Join arrays whose last axis runs over curves, so that each curve's variables are adjacent."""
    if len(variables) == 1:
        return variables[0]
    return np.stack(variables, axis=-1).reshape(*variables[0].shape[:-1], -1)


def is_lazy(array: Any) -> bool:
    """Tell whether an array is chunked by dask."""
    return hasattr(array, "dask") and hasattr(array, "map_blocks")


def chunk_bounds(columns: Lazy) -> list[tuple[int, int]]:
    """Return where each chunk of a chunked matrix's columns starts and ends."""
    return list(pairwise([0, *accumulate(columns.chunks[1])]))


def in_memory(array: Lazy, what: str) -> Array:
    """Return an array that is not chunked, and refuse to load one that is."""
    if is_lazy(array):
        raise ValueError(
            f"{what} cannot run on chunked curves; select some of them, and load those with "
            ".compute()."
        )
    return array


def multiply(matrix: Matrix, columns: Lazy) -> Lazy:
    """Return ``matrix @ columns``, lazily if the columns are chunked."""
    if is_lazy(columns):
        whole = columns.rechunk({0: -1})
        chunks = ((matrix.shape[0],), *whole.chunks[1:])
        return whole.map_blocks(_Product(matrix), chunks=chunks, meta=np.empty((0,) * whole.ndim))
    flat = columns.reshape(len(columns), math.prod(columns.shape[1:]))
    if sparse.issparse(matrix) and matrix.shape[1] <= min(128, flat.shape[1]):
        matrix = matrix.toarray()  # BLAS beats the sparse product on a narrow matrix
    return (matrix @ flat).reshape(matrix.shape[0], *columns.shape[1:])


class _Product:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def __call__(self, block: Array) -> Array:
        return multiply(self.matrix, block)


def orient(values: Array) -> Array:
    """Return the signs that make each column's largest value positive."""
    largest = values[np.abs(values).argmax(axis=0), np.arange(values.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)


def jittered_inverse(matrices: Array) -> Array:
    """Invert positive semidefinite matrices, with just enough on the diagonal for singular ones."""
    if not matrices.size:
        return matrices
    jittered = matrices.copy()
    diagonal = np.einsum("...jj->...j", jittered)
    diagonal += 1e-15 * diagonal.sum(axis=-1, keepdims=True) + 1e-300
    return np.linalg.inv(jittered)


def balanced_inverse(matrices: Array) -> Array:
    """Return `jittered_inverse` for matrices whose diagonals span many decades."""
    size = np.sqrt(np.einsum("...jj->...j", matrices) + 1e-300)
    scale = size[..., :, None] * size[..., None, :]
    return jittered_inverse(matrices / scale) / scale


def inverse_factor(matrices: Array) -> Array:
    """Return the inverses of the Cholesky factors of a stack of small matrices."""
    return np.linalg.inv(np.linalg.cholesky(matrices))


def without_gaps(values: Lazy) -> Lazy:
    """Return the values with 0 for NaN; ``nan_to_num`` takes several passes for it."""
    return np.where(np.isnan(values), 0.0, values)
