"""The one fitting primitive: the root in b of Σ w x (y − Ψ(offset + x'b)) = 0.

y may be fractional, or outside the range of Ψ. The objective Σ w (cumulant(z) − y z) is convex all the same,
so Newton steps with halving find the root if there is one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gcomp.models.equation import Equation
from gcomp.models.families import GAUSSIAN, Family
from gcomp.models.linear import Basis, back_solve, cholesky
from gcomp.models.newton import TOLERANCE, Status, newton
from gcomp.models.starts import SAMPLE_TOLERANCE, Near, has_plenty, sample, solve_from
from gcomp.terms.values import Array

FAR = 15
"""A linear predictor that hints at separation. At twice this, rounding could pass it off as convergence."""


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
        if self.factor.ndim > 2:
            return np.array([root.inverse() for root in self.rows()])
        rotation = np.eye(len(self.factor)) if self.basis is None else self.basis.rotation
        return rotation.T @ (lapack.dpotrs(self.factor, rotation)[0] if self.factor.size else rotation)

    def rows(self) -> list["Root"]:
        """Of a batch, each horizon's."""
        if self.factor.ndim == 2:
            return [self]
        return [Root(b, self.status, self.basis, f) for b, f in zip(self.coefficients, self.factor, strict=True)]


def irls(
    x: Array, y: Array, w: Array, family: Family, offset: Array | None = None, tolerance: float = TOLERANCE
) -> Root:
    """`x` is columns by rows. Rows of weight 0 take no part, and some weight must be positive."""
    equation = Equation(x, y, w, family, offset)
    if not w.all():
        x, y, w = (equation := equation.on(np.flatnonzero(w)))[:3]
    if offset is None and (near := _of_sample(equation)):
        b, status, factor = solve_from(near, equation, tolerance)
        # Where there is no root, the result depends on the start, so it must be the usual one.
        if status == "converged" and _stays_within(2 * FAR, equation, b):
            return Root(b, status, None, factor)

    start = equation.at(_intercept_only(x, y, w, family) if offset is None else np.zeros(equation.shape))
    factor, sound = cholesky(equation.information(start.mean)) if len(x) else (np.eye(0), False)
    if sound:
        b, status, factor = newton(equation, tolerance, start, factor)
        return Root(b, status, None, factor)

    basis = Basis.of(x, w)
    if not basis.kept.any():
        return Root(np.zeros_like(start.b), "converged", basis, np.eye(0))
    equation = equation._replace(x=(x := basis.rotation @ x))
    start = start._replace(b=(start.z * w) @ x.T / w.sum() if offset is None else np.zeros(equation.shape))
    b, status, factor = newton(equation, tolerance, start, cholesky(equation.information(start.mean))[0])
    return Root(b @ basis.rotation, status, basis, factor)


def _of_sample(equation: Equation) -> Near | None:
    """Where rows are plenty, the root of a sample of them."""
    if equation.family is GAUSSIAN or not has_plenty(equation):
        return None
    rough = irls(*sample(equation)[:4], tolerance=SAMPLE_TOLERANCE)
    # A sample that is badly conditioned, or far on its way to separation, would be a worse start than none.
    if rough.basis is not None or not _stays_within(FAR, equation, rough.coefficients):
        return None
    return Near(rough.coefficients, rough.factor)


def _stays_within(limit: float, equation: Equation, b: Array) -> bool:
    return bool(np.abs(equation.times(b)).max() < limit)


def _intercept_only(x: Array, y: Array, w: Array, family: Family) -> Array:
    b = np.zeros((*y.shape[:-1], len(x)))
    if y.ndim == 1 and len(x) and (x[0] == 1).all():
        average = w @ y / w.sum()
        b[0] = family.link(average) if family.low < average < family.high else 0
    return b
