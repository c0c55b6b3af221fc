"""Newton's method on Σ w (cumulant(z) − y z), with any penalty.

The curvature changes by at most a factor of e^d when no z moves further than d. That tells when a step must descend,
and when an information matrix, which on a large design costs several steps, can serve again.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from gcomp.models.families import GAUSSIAN, Family
from gcomp.models.linear import LARGE_CELLS, back_solve, cholesky, project
from gcomp.terms.values import Array

Status = Literal["converged", "separated", "no root"]
Solver = Callable[[Array], Array]

MOST_STEPS = 200
TOLERANCE = 1e-12
"""On the Newton decrement for a unit of weight. The last step is still taken, so the error is far smaller."""
SURE_STEP = 1.75
"""With the exact curvature, a step that moves no z further must descend."""
STALE = 0.5
"""Where there may be no root, how far any z may move before the information matrix is formed again."""
PROGRESS = 4
"""It is also formed when the decrement falls by less than this factor, and for the last step."""
NARROW = 4
"""With so few columns, it costs less than the further steps that an old one takes."""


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
    is_borrowed: bool = False,
    penalty: Array | None = None,
) -> tuple[Array, Status, Array]:
    """`factor` is of the information at b, or is borrowed from a like problem's root. `penalty` adds b'Pb/2."""
    enough = tolerance * _scale(y, w, family, penalty is not None)
    allowed = np.inf if is_borrowed or penalty is not None else STALE
    allowed = allowed if x.size >= LARGE_CELLS and len(x) > NARROW else 0
    # `drift` is how far any z has moved since `factor` was exact.
    solver: Solver = partial(back_solve, factor)
    decrement, drift, last = np.inf, STALE * is_borrowed, None
    for _ in range(MOST_STEPS):
        score = project(x, w * (y - mean))
        if penalty is not None:
            score -= penalty @ b
        if drift <= allowed:
            solver = solver if last is None or not drift else _secant(solver, last[0], last[1] - score)
            step = solver(score)
        if drift > allowed or (drift > tolerance**0.5 and not enough < np.vdot(score, step) < decrement / PROGRESS):
            information = family.information(x, w, mean)
            factor, drift = cholesky(information if penalty is None else information + penalty)[0], 0.0
            step = (solver := partial(back_solve, factor))(score)
        if (decrement := float(np.vdot(score, step))) <= enough:
            # A long step that gains nothing heads for a root at infinity.
            is_finite = penalty is not None or family is GAUSSIAN or np.abs(step @ x).max() < 0.1
            return (b + step, "converged", factor) if is_finite else (b, "separated", factor)
        if not np.isfinite(decrement):
            return b, "no root", factor
        move = step @ x
        reach = 0 if family is GAUSSIAN else np.abs(move).max()
        if reach > SURE_STEP:
            cost = (0.0, 0.0) if penalty is None else (step @ penalty @ b, step @ penalty @ step / 2)
            length = _step_length(y, w, family, z, move, reach, decrement, cost)
            step, move = step * length, move * length
        b, drift, last = b + step, drift + reach, (step, score)
        z += move
        mean = family.mean(z)
    # With y in range the objective has a floor, so steps that never end are creeping toward infinity.
    return b, "separated" if family.low <= y.min() and y.max() <= family.high else "no root", factor


def _scale(y: Array, w: Array, family: Family, is_penalised: bool) -> float:
    """What the tolerance is relative to."""
    scale = np.dot(w, y * y) if family is GAUSSIAN else w.sum() if family.high == 1 else np.dot(w, np.abs(y))
    # A response far outside the range has a penalised root all the same, but no digits to spare.
    return max(scale, np.dot(w, y * y)) if is_penalised else scale


def _secant(solver: Solver, step: Array, fall: Array) -> Solver:
    """The BFGS update: a solver with the curvature that a step met, as the fall of the score shows it."""
    if not (curvature := np.vdot(step, fall)) > 0:
        return solver

    def updated(score: Array) -> Array:
        along = np.vdot(step, score) / curvature
        rest = solver(score - along * fall)
        return rest + (along - np.vdot(fall, rest) / curvature) * step

    return updated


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
