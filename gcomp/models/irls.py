"""The one fitting primitive: the root in b of Σ w x (y − Ψ(offset + x'b)) = 0.

y may be fractional, or outside the range of Ψ. The objective Σ w (cumulant(z) − y z) is convex all the same,
so Newton steps with halving find the root if there is one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gcomp.models.families import GAUSSIAN, Family
from gcomp.models.linear import Basis, back_solve, cholesky
from gcomp.models.newton import TOLERANCE, Status, newton
from gcomp.terms.values import Array

THINNING = 8


@dataclass(frozen=True)
class Root:
    coefficients: Array
    """0 for a dropped column."""
    status: Status
    basis: Basis | None
    """None where the design was well conditioned as it came."""
    factor: Array
    """Of the information matrix, in that basis."""

    @property
    def kept(self) -> Array:
        return np.ones(self.coefficients.shape[-1], bool) if self.basis is None else self.basis.kept

    def inverse_information(self, right: Array) -> Array:
        if self.basis is None:
            return back_solve(self.factor, right)
        if not self.factor.size:
            return np.zeros_like(right)
        return back_solve(self.factor, right @ self.basis.rotation.T) @ self.basis.rotation

    def inverse(self) -> Array:
        """The whole inverse of the information matrix."""
        rotation = np.eye(len(self.factor)) if self.basis is None else self.basis.rotation
        return rotation.T @ (lapack.dpotrs(self.factor, rotation)[0] if self.factor.size else rotation)


def irls(
    x: Array, y: Array, w: Array, family: Family, offset: Array | None = None, tolerance: float = TOLERANCE
) -> Root:
    """`x` is columns by rows. Rows of weight 0 take no part, and some weight must be positive."""
    if not w.all():
        rows = np.flatnonzero(w)
        x, y, w = x.take(rows, axis=1), y.take(rows, axis=-1), w[rows]
        offset = None if offset is None else offset[rows]
    if offset is None and (start := _thinned_start(x, y, w, family)):
        b, z, factor = start
        b, status, factor = newton(x, y, w, family, tolerance, b, z, family.mean(z), factor, is_borrowed=True)
        return Root(b, status, None, factor)

    b = _intercept_only(x, y, w, family) if offset is None else np.zeros(len(x))
    z = b @ x if offset is None else offset.copy()
    mean = family.mean(z)
    factor, sound = cholesky(family.information(x, w, mean)) if len(x) else (np.eye(0), False)
    if sound:
        b, status, factor = newton(x, y, w, family, tolerance, b, z, mean, factor)
        return Root(b, status, None, factor)

    basis = Basis.of(x, w)
    if not basis.kept.any():
        return Root(np.zeros_like(b), "converged", basis, np.eye(0))
    x = basis.rotation @ x
    b = (z * w) @ x.T / w.sum() if offset is None else np.zeros(len(x))
    factor = cholesky(family.information(x, w, mean))[0]
    b, status, factor = newton(x, y, w, family, tolerance, b, z, mean, factor)
    return Root(b @ basis.rotation, status, basis, factor)


def has_plenty(x: Array, y: Array, w: Array) -> bool:
    """Whether a sample of the rows would make a good start."""
    return len(w) >= THINNING * max(15 * len(x) * (y.size // len(w)), 600)


def _thinned_start(x: Array, y: Array, w: Array, family: Family) -> tuple[Array, Array, Array] | None:
    """Where rows are plenty: the coefficients of a sample of them, their z, and its information scaled up."""
    if family is GAUSSIAN or not has_plenty(x, y, w):
        return None
    few_x, few_y, few_w = (np.ascontiguousarray(each[..., ::THINNING]) for each in (x, y, w))
    rough = irls(few_x, few_y, few_w * THINNING, family, tolerance=1e-5)
    # A sample that is nearly separated, or badly conditioned, would be a worse start than none.
    if rough.status != "converged" or rough.basis is not None or np.abs(z := rough.coefficients @ x).max() > 15:
        return None
    return rough.coefficients, z, rough.factor


def _intercept_only(x: Array, y: Array, w: Array, family: Family) -> Array:
    b = np.zeros((*y.shape[:-1], len(x)))
    if y.ndim == 1 and len(x) and (x[0] == 1).all():
        average = w @ y / w.sum()
        b[0] = family.link(average) if family.low < average < family.high else 0
    return b
