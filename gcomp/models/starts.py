"""Solving an equation from the root of a like one: of a sample of its rows, or of an earlier horizon."""

from typing import NamedTuple

import numpy as np

from gcomp.models.equation import Equation
from gcomp.models.families import BINOMIAL, GAUSSIAN, MULTINOMIAL
from gcomp.models.newton import Found, newton
from gcomp.terms.values import Array

THINNING = 8
SAMPLE_TOLERANCE = 1e-5
RARE = 0.1
"""The share below which one value of a 0/1 response is rare."""
SINGLE_CELLS = 2**17
"""On a smaller design, converting it costs more than single precision saves."""
LEAST_PIVOT = 0.05
"""For single precision, the share of each column's length that must lie outside the span of earlier ones."""
RANGE = 1e10
"""And how far that length may be from 1, so that nothing overflows or vanishes."""


class Near(NamedTuple):
    """A root to start from, and the sum of w times the variance there, by which its information scales."""

    b: Array
    factor: Array
    size: Array | None = None


def has_plenty(equation: Equation) -> bool:
    """Whether a sample of the rows would make a good start."""
    levels = len(equation.y) if equation.family is MULTINOMIAL else 1
    return len(equation.w) >= THINNING * max(15 * len(equation.x) * levels, 600)


def sample(equation: Equation) -> Equation:
    """Some rows, weighted to stand for all. A rare event or non-event tells most, so each of those is among them."""
    y = np.atleast_2d(equation.y)[-1]
    rare = np.abs(y - y.mean()) > 1 - RARE
    # A response outside the range may be that far from its mean on any number of rows.
    if equation.family is not BINOMIAL or np.count_nonzero(rare) >= RARE * len(y):
        rare[:] = False
    chosen = rare.copy()
    chosen[::THINNING] = True
    few = equation.on(rows := np.flatnonzero(chosen))
    return few._replace(w=few.w * np.where(rare[rows], 1, THINNING))


def solve_from(near: Near, equation: Equation, tolerance: float) -> Found:
    """A large design is solved in single precision, at half the cost. A last step in double restores the digits."""
    is_large = len(equation.x) * equation.y.size >= SINGLE_CELLS
    if is_large and equation.family is not GAUSSIAN and _suits_single(near.factor):
        b, status, factor = _borrowing(near, equation.in_single_precision(), tolerance)
        if status != "no root":
            is_exact = status == "converged" and _suits_single(factor)
            return newton(equation, tolerance, equation.at(b), factor, is_borrowed=not is_exact)
    return _borrowing(near, equation, tolerance)


def _borrowing(near: Near, equation: Equation, tolerance: float) -> Found:
    start, factor = equation.at(np.broadcast_to(near.b, equation.shape)), near.factor
    if near.size is not None:
        factor = factor * np.sqrt(equation.size(start.mean) / near.size)[..., None, None]
    return newton(equation, tolerance, start, factor, is_borrowed=True)


def _suits_single(factor: Array) -> bool:
    """Whether single precision leaves the inverse of an information matrix good to about five digits."""
    pivots, lengths = factor.diagonal(axis1=-2, axis2=-1), np.linalg.norm(factor, axis=-2)
    return bool(((pivots > LEAST_PIVOT * lengths) & (lengths > 1 / RANGE) & (lengths < RANGE)).all())
