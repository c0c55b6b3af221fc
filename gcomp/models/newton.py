"""Newton's method on Σ w (cumulant(z) − y z), with any penalty.

The curvature changes by at most a factor of e^d when no z moves further than d. That tells when a step must descend,
and when an information matrix, which on a large design costs several steps, can serve again.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from gcomp.models.equation import Equation, Point
from gcomp.models.families import GAUSSIAN
from gcomp.models.linear import LARGE_CELLS, back_solve, cholesky
from gcomp.terms.values import Array

Status = Literal["converged", "separated", "no root"]
Solver = Callable[[Array], Array]

MOST_STEPS = 200
MOST_ROUGH_STEPS = 20
"""In single precision, whose rounding may keep a fit from ever converging."""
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


class Found(NamedTuple):
    b: Array
    status: Status
    factor: Array
    """Of the information matrix at b."""


def newton(equation: Equation, tolerance: float, start: Point, factor: Array, is_borrowed: bool = False) -> Found:
    """`factor` is of the information at the start, or is borrowed from a like problem's root."""
    (x, y, _, family, _, penalty), (b, z, mean) = equation, start
    scale, shares = _scale(equation, mean)
    enough, fresh = tolerance * scale, tolerance**0.5
    allowed = np.inf if is_borrowed or penalty is not None else STALE
    allowed = allowed if x.size >= LARGE_CELLS and len(x) > NARROW and family is not GAUSSIAN else 0
    # `drift` is how far any z has moved since `factor` was exact.
    solver: Solver = partial(back_solve, factor)
    decrement, drift, last = np.inf, STALE * is_borrowed, None
    for _ in range(MOST_ROUGH_STEPS if x.dtype == np.float32 else MOST_STEPS):
        gauge = shares * (score := equation.score(b, mean))
        if drift <= allowed:
            solver = solver if last is None or not drift else _secant(solver, last[0], last[1] - score, enough / shares)
            step = solver(score)
        if drift > allowed or (drift > fresh and not enough / PROGRESS < np.vdot(gauge, step) < decrement / PROGRESS):
            factor, drift = cholesky(equation.information(mean))[0], 0.0
            step = (solver := partial(back_solve, factor))(score)
        if (decrement := float(np.vdot(gauge, step))) <= enough and drift <= fresh:
            # A long step that gains nothing heads for a root at infinity.
            is_finite = penalty is not None or family is GAUSSIAN or np.abs(equation.times(step)).max() < 0.1
            return Found(b + step, "converged", factor) if is_finite else Found(b, "separated", factor)
        if not math.isfinite(decrement):
            return Found(b, "no root", factor)
        move = equation.times(step)
        reach = 0 if family is GAUSSIAN else float(np.abs(move).max())
        for its, *arrays in equation.by_horizon(b, z, score, step, move) if reach > SURE_STEP else ():
            _shorten(its, *arrays)
        b, drift, last = b + step, drift + reach, (step, score)
        z += move
        mean = family.mean(z)
    # With y in range the objective has a floor, so steps that never end are creeping toward infinity.
    return Found(b, "separated" if family.low <= y.min() and y.max() <= family.high else "no root", factor)


def _scale(equation: Equation, mean: Array) -> tuple[float, Array | float]:
    """What the tolerance is relative to; and in a batch, factors that make each horizon answer to its own."""
    _, y, w, family, _, penalty = equation
    scale = w.sum()
    if family.high != 1:
        # For a response of zeros, the rounding of the start sets how small a decrement can get.
        size = np.square if family is GAUSSIAN else np.abs
        scale = np.maximum(np.dot(size(y), w), 1e-14 * np.dot(size(mean), w) + 1e-30)
    if penalty is not None:
        # A response far outside the range has a penalised root all the same, but no digits to spare.
        scale = np.maximum(scale, np.dot(y * y, w))
    return (scale.sum(), scale.mean() / scale[:, None]) if scale.ndim else (scale, 1.0)


def _secant(solver: Solver, step: Array, fall: Array, enough: Array | float) -> Solver:
    """The BFGS update: a solver with the curvature that a step met, as the fall of the score shows it.

    Each row of b has its own. One that had already converged met nothing but rounding, and is left as it was.
    """
    curvature = _dot(step, fall)
    scaled = step / np.where(curvature > enough, curvature, np.inf)

    def updated(score: Array) -> Array:
        rest = solver(score - _dot(scaled, score) * fall)
        return rest + (_dot(step, score) - _dot(fall, rest)) * scaled

    return updated


def _dot(a: Array, b: Array) -> Array:
    return a.dot(b) if a.ndim == 1 else (a[..., None, :] @ b[..., None])[..., 0]


def _shorten(equation: Equation, b: Array, z: Array, score: Array, step: Array, move: Array) -> None:
    """Halve a step and its move of z, in place, until it descends."""
    _, y, w, family, _, penalty = equation
    if (reach := float(np.abs(move).max())) <= SURE_STEP:
        return
    slope, decrement = -np.vdot(w * y, move), np.vdot(score, step)

    def objective(length: float) -> float:
        """Less what does not depend on the length."""
        cost = 0 if penalty is None else step @ penalty @ (b + length / 2 * step)
        return family.cumulant(z + length * move) @ w + length * (slope + cost)

    here = objective(0)
    length = min(1.0, max(10, 2 * float(np.abs(z).max())) / reach)
    while length * reach > SURE_STEP and not objective(length) <= here - 1e-4 * length * decrement:
        length /= 2
    step *= length
    move *= length
