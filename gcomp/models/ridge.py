"""A regression whose predictions are shrunk toward its offset, as a recorded step.

With u = x'b it minimises Σ w (cumulant(offset + u) − y u) + (ρ/2) Σ r u². The penalty is on predictions, so it ignores
how the columns are coded, and the root always exists.
"""

from collections.abc import Iterator
from dataclasses import InitVar, dataclass

import numpy as np

from gcomp.models.covariates import Covariates
from gcomp.models.families import GAUSSIAN, Family, Predictor
from gcomp.models.irls import THINNING, Root, has_plenty
from gcomp.models.linear import Basis, cholesky, gram, project
from gcomp.models.newton import TOLERANCE, newton
from gcomp.models.solve import Solution
from gcomp.models.tape import Link, Traced, pad
from gcomp.terms.values import Array

SMALL_CELLS = 5_000
"""On a smaller design, a start from another root saves nothing."""
AMPLE_TOLERANCE = 1e-10
"""Where rows are plenty a step is dear. The last one still leaves an error near 1e-9."""


@dataclass(eq=False)
class Ridge:
    """What all responses on one design share. `w` is on its first rows, and `r` on all of them."""

    x: Covariates
    w: Traced
    r: InitVar[Traced]
    family: Family

    def __post_init__(self, r: Traced) -> None:
        matrix, self.basis, self._r_link = self.x.build(), None, r.link
        self._gram = gram(matrix, r.value)
        if not cholesky(self._gram)[1]:
            self.basis = Basis.of(matrix, r.value)
            self._gram = np.eye(len(self.basis.rotation)) * r.value.sum()
        self.rank = len(self._gram)
        self._last: _Near | None = None
        """The horizon before had nearly the same root."""

    def _matrix(self) -> Array:
        return self.x.build() if self.basis is None else self.basis.rotation @ self.x.build()

    def solve(self, y: Traced, offset: Traced, rho: float) -> Solution:
        """The linear predictor on every row. The offset is one number, or one for each row."""
        family, weights, response, fitted = self.family, self.w.value, y.value, len(y.value)
        matrix = self._matrix()
        base = np.broadcast_to(offset.value, matrix.shape[1])
        x, penalty = matrix[:, :fitted], rho * self._gram
        tolerance = AMPLE_TOLERANCE if has_plenty(x, response, weights) else TOLERANCE
        self._last = _root(x, response, weights, family, base[:fitted], penalty, self._last, tolerance)
        root = self._last.root
        z = (u := root.coefficients @ matrix) + base
        shown = root
        if self.basis is not None:
            shown = Root(root.coefficients @ self.basis.rotation, root.status, self.basis, root.factor)
        if not self.w.link:
            return Solution(Traced(z), shown)
        y_link, offset_link, is_level = y.link, offset.link, not offset.value.ndim
        mean = family.mean(z)

        def back(g: Array) -> Iterator[tuple[Link | None, Array]]:
            matrix = self._matrix()
            t = root.inverse_information(project(matrix, g)) @ matrix
            yield self._r_link, t * u * -rho
            t = t[:fitted]
            yield self.w.link, t * (response - mean[:fitted])
            yield y_link, (t := t * weights)
            t = family.change(mean[:fitted], t)
            yield offset_link, g.sum() - t.sum() if is_level else g - pad(t, len(g))

        return Solution(Predictor(z, Link(back), mean), shown)


@dataclass(frozen=True)
class _Near:
    """A root to start from, and the sum of w times the variance there, by which its information scales."""

    root: Root
    size: float


def _root(
    x: Array, y: Array, w: Array, family: Family, offset: Array, penalty: Array, near: _Near | None, tolerance: float
) -> _Near:
    if family is GAUSSIAN or x.size < SMALL_CELLS:
        near = None
    elif near is None and has_plenty(x, y, w):
        few_x, few_y, few_w, few_offset = (np.ascontiguousarray(each[..., ::THINNING]) for each in (x, y, w, offset))
        near = _root(few_x, few_y, few_w * THINNING, family, few_offset, penalty, None, 1e-5)
    b = np.zeros(len(x)) if near is None else near.root.coefficients
    mean = family.mean(z := offset + b @ x)
    size = float(w @ family.variance(mean))
    if near and near.size and size:
        factor, is_borrowed = near.root.factor * (size / near.size) ** 0.5, True
    else:
        factor, is_borrowed = cholesky(family.information(x, w, mean) + penalty)[0], False
    b, status, factor = newton(x, y, w, family, tolerance, b, z, mean, factor, is_borrowed, penalty)
    return _Near(Root(b, status, None, factor), size)
