"""The one fitting primitive: the root in b of Σ w x (y − Ψ(offset + x'b)) = 0.

y may be fractional, or outside the range of Ψ. The objective Σ w (cumulant(z) − y z) is convex all the same,
so Newton steps with halving find the root if there is one. Its curvature changes by at most a factor of e^d
when no z moves further than d. That tells when a step must descend, and when an information matrix, which costs
far more than a step, can serve again.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from gcomp.models.families import GAUSSIAN, Family
from gcomp.models.linear import Basis, back_solve, cholesky, project
from gcomp.terms.values import Array

Status = Literal["converged", "separated", "no root"]

MOST_STEPS = 200
TOLERANCE = 1e-12
"""On the Newton decrement for a unit of weight. The last step is still taken, so the error is far smaller."""
SURE_STEP = 1.75
"""With the exact curvature, a step that moves no z further must descend."""
STALE = 0.5
"""How far any z may move before the information matrix is formed again. The last step has the exact one."""
SMALL_CELLS = 5_000
"""In a smaller design, the information matrix costs less than the further steps that a stale one takes."""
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
        b, status, factor = newton(x, y, w, family, tolerance, b, z, family.mean(z), factor, drift=STALE / 10)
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


def newton(
    x: Array,
    y: Array,
    w: Array,
    family: Family,
    tolerance: float,
    b: Array,
    z: Array,
    mean: Array,
    factor: Array,
    drift: float = 0.0,
    penalty: Array | None = None,
) -> tuple[Array, Status, Array]:
    """`drift` is how far any z has moved since `factor` was exact. A `penalty` adds b'Pb/2 to the objective."""
    linear = family is GAUSSIAN
    enough = tolerance * (w @ (y * y) if linear else w.sum() if family.high == 1 else w @ np.abs(y))
    if penalty is not None:
        # A response far outside the range has a root all the same, but no digits to spare.
        enough = max(enough, tolerance * (w @ (y * y)))
    decrement, allowed = np.inf, STALE if x.size > SMALL_CELLS else 0
    for _ in range(MOST_STEPS):
        score = project(x, w * (y - mean))
        if penalty is not None:
            score -= penalty @ b
        step = back_solve(factor, score)
        # With a stale matrix the error shrinks by a steady factor; each step must shrink it tenfold.
        if drift > allowed or (drift > tolerance**0.5 and not enough < np.vdot(score, step) < decrement / 100):
            information = family.information(x, w, mean)
            factor, drift = cholesky(information if penalty is None else information + penalty)[0], 0.0
            step = back_solve(factor, score)
        move = step @ x
        reach = 0 if linear else max(move.max(), -move.min())
        if (decrement := float(np.vdot(score, step))) <= enough:
            # A long step that gains nothing heads for a root at infinity.
            return (b + step, "converged", factor) if reach < 0.1 or penalty is not None else (b, "separated", factor)
        if not np.isfinite(decrement):
            return b, "no root", factor
        if reach > SURE_STEP:
            cost = (0.0, 0.0) if penalty is None else (step @ penalty @ b, step @ penalty @ step / 2)
            length = _step_length(y, w, family, z, move, reach, decrement, cost)
            step, move = step * length, move * length
        b, drift = b + step, drift + reach
        z += move
        mean = family.mean(z)
    # With y in range the objective has a floor, so steps that never end are creeping toward infinity.
    return b, "separated" if family.low <= y.min() and y.max() <= family.high else "no root", factor


def _step_length(
    y: Array, w: Array, family: Family, z: Array, move: Array, reach: float, decrement: float, cost: tuple[float, float]
) -> float:
    """`cost` is the penalty along the step: its terms in the length, and in the length squared."""

    def objective(length: float) -> float:
        there = z + length * move
        return w @ family.cumulant(there) - np.vdot(w * y, there) + length * (cost[0] + length * cost[1])

    here = objective(0)
    length = min(1.0, max(10, 2 * np.abs(z).max()) / reach)
    while length * reach > SURE_STEP and not objective(length) <= here - 1e-4 * length * decrement:
        length /= 2
    return length
