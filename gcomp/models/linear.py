"""The linear algebra of a Newton step. A design `x` has one row of the array for each of its columns.

Weights or residuals with a row for each horizon of a batch give a result for each.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from gcomp.terms.values import Array

BLOCK_CELLS = 2**17
"""Numbers in a block that stays in the processor's cache."""
LARGE_CELLS = 2**15
"""From this size, the arithmetic on a design costs more than the calls."""
LOCKED = 500
"""The longest result for which numpy keeps the lock."""
ALIASED = 1e-9
"""A column is dropped if less than this share of its length lies outside the span of earlier ones."""
WELL_CONDITIONED = 1e-4
"""The same share, above which the normal equations are accurate enough."""


def blocks(x: Array) -> list[slice]:
    """The rows of a design, in pieces that stay in the cache."""
    size = max(BLOCK_CELLS // max(len(x), 16), 1024)
    return [slice(start, start + size) for start in range(0, max(x.shape[1], 1), size)]


def gram(x: Array, w: Array) -> Array:
    """Σ w x x'. For BLAS a block times itself is a symmetric update, which is half the work of a product."""
    if x.size < LARGE_CELLS or len(x) == 1:
        return np.dot(x * w, x.T) if w.ndim == 1 else (x * w[:, None]) @ x.T
    if w.ndim > 1:
        return np.array([gram(x, row) for row in w])
    # BLAS takes columns four at a time, and is slower on a remainder than on columns of zeros.
    columns, padded = len(x), len(x) + -len(x) % 4
    total, scale = np.zeros((padded, padded)), np.sqrt(w)
    for rows in blocks(x):
        block = np.empty((padded, len(scale[rows])), x.dtype)
        block[columns:] = 0
        np.multiply(x[:, rows], scale[rows], out=block[:columns])
        total += np.dot(block, block.T)
    return total[:columns, :columns]


def times(b: Array, x: Array) -> Array:
    """x'b on every row. For one column, `@` takes five times as long."""
    return b * x[0] if len(x) == 1 else b @ x


def project(x: Array, r: Array) -> Array:
    """Σ r x over the rows.

    `@` keeps the interpreter's lock if its result is short, which would stall the other threads. `dot` lets go, but
    copies a slice of a design. So a slice is cut into enough pieces to make the result long.
    """
    if x.size >= LARGE_CELLS and x.flags.c_contiguous:
        return np.dot(r, x.T)
    if x.size < LARGE_CELLS or r.ndim > 1:
        return r @ x.T
    pieces = LOCKED // len(x) + 1
    end = len(r) - len(r) % pieces
    sums = x[:, :end].reshape(len(x), pieces, -1).transpose(1, 0, 2) @ r[:end].reshape(pieces, -1, 1)
    return sums.sum(axis=0)[:, 0] + x[:, end:] @ r[end:]


def cholesky(matrix: Array) -> tuple[Array, bool]:
    """A factor for `back_solve`, and whether the matrix is well conditioned whatever its columns' scales."""
    if matrix.ndim > 2:
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(matrix).swapaxes(1, 2)
            if (factor.diagonal(0, 1, 2) ** 2 > WELL_CONDITIONED**2 * matrix.diagonal(0, 1, 2)).all():
                return factor, True
        factors, sound = zip(*map(cholesky, matrix), strict=True)
        return np.array(factors), all(sound)
    factor, failed = lapack.dpotrf(matrix)
    diagonal = matrix.diagonal()
    # Most are small, and then lists are quicker than arrays.
    pairs = zip(factor.diagonal().tolist(), diagonal.tolist(), strict=True)
    if not failed and all(pivot * pivot > WELL_CONDITIONED**2 * whole for pivot, whole in pairs):
        return factor, True
    # Separation flattens the objective. A small ridge shortens steps there and does not move the root.
    ridge = 1e-13
    while ridge < 1:
        factor, failed = lapack.dpotrf(matrix + np.diag(ridge * diagonal + 1e-100))
        ridge = 1 if not failed else ridge * 100
    return factor, False


def back_solve(factor: Array, right: Array) -> Array:
    if factor.shape[-1] <= 1:
        return right / factor.diagonal(0, -2, -1) ** 2
    if factor.ndim > 2:
        return np.array([lapack.dpotrs(*pair)[0] for pair in zip(factor, right, strict=True)])
    return lapack.dpotrs(factor, right.ravel())[0].reshape(right.shape)


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis `rotation @ x` of the columns that are kept."""

    kept: Array
    rotation: Array
    dependencies: Array
    """For each dropped column, the combination of columns that vanishes, on a scale of 1."""

    @classmethod
    def of(cls, x: Array, w: Array) -> "Basis":
        """Drop aliased columns, later ones first. QR sees what the normal equations would round away."""
        weighted = x * np.sqrt(w / w.sum())
        lengths = np.linalg.norm(weighted, axis=1)
        lengths[lengths == 0] = 1
        r = np.asarray(np.linalg.qr(weighted.T / lengths, mode="r"))
        span, kept = np.zeros((0, len(r))), np.zeros(len(x), bool)
        for i, column in enumerate(r.T):
            for _ in range(2):
                column = column - (span @ column) @ span
            if (length := np.linalg.norm(column)) > ALIASED:
                span, kept[i] = np.vstack([span, column / length]), True
        inverse = solve_triangular(span @ r[:, kept], np.eye(len(span))) if kept.any() else np.eye(0)
        rotation, dependencies = np.zeros((len(span), len(x))), np.eye(len(x))[~kept]
        rotation[:, kept] = inverse.T
        dependencies[:, kept] = -(inverse @ span @ r[:, ~kept]).T
        return cls(kept, rotation / lengths, dependencies / lengths)

    def unsupported(self, x: Array) -> Array:
        """For each dropped column, the rows whose predictions rest on the choice to drop it."""
        return np.abs(self.dependencies @ x) > 1e-6
