"""A regression whose predictions are shrunk toward its offset, as a recorded step.

With u = x'b it minimises Σ w (cumulant(offset + u) − y u) + (ρ/2) Σ r u². The penalty is on predictions, so it ignores
how the columns are coded, and the root always exists.
"""

from collections.abc import Iterator
from dataclasses import InitVar, dataclass

import numpy as np

from gcomp.models.covariates import Covariates
from gcomp.models.equation import Equation
from gcomp.models.families import Family, Predictor
from gcomp.models.irls import Root
from gcomp.models.linear import Basis, cholesky
from gcomp.models.newton import TOLERANCE, Found, newton
from gcomp.models.solve import Solution
from gcomp.models.starts import SAMPLE_TOLERANCE, Near, has_plenty, sample, solve_from
from gcomp.models.tape import Link, Traced, pad, total
from gcomp.terms.values import Array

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
        self._gram, self.basis, self._r_link = self.x.gram(r.value), None, r.link
        if not cholesky(self._gram)[1]:
            self.basis = Basis.of(self.x.build(), r.value)
            self._gram = np.eye(len(self.basis.rotation)) * r.value.sum()
        self.rank = len(self._gram)
        self._near: Near | None = None
        """The latest horizon so far had nearly the same root."""

    def _design(self) -> Covariates:
        return self.x if self.basis is None else Covariates.of(self.basis.rotation @ self.x.build(), ())

    def solve(self, y: Traced, offset: Traced, rho: Array) -> Solution:
        """The linear predictor on every row. The offset is one number, or one for each row."""
        family, weights, response, fitted = self.family, self.w.value, y.value, len(self.w.value)
        x, base = self._design(), np.broadcast_to(np.atleast_1d(offset.value)[..., :fitted], response.shape)
        equation = Equation(x.first(fitted), response, weights, family, base, np.multiply.outer(rho, self._gram))
        b, status, factor = _root(equation, self._near, AMPLE_TOLERANCE if has_plenty(equation) else TOLERANCE)
        z = x.predict(b)
        z += offset.value
        root, mean = Root(b, status, None, factor), family.mean(z)
        latest = root.rows()[0]
        self._near = Near(latest.coefficients, latest.factor, equation.size(np.atleast_2d(mean)[0, :fitted]))
        shown = root if self.basis is None else Root(b @ self.basis.rotation, status, self.basis, factor)
        y_link, offset_link, is_level = y.link, offset.link, offset.value.shape != z.shape

        def back(g: Array) -> Iterator[tuple[Link | None, Array]]:
            x = self._design()
            t = x.predict(root.inverse_information(x.project(g)))
            yield self._r_link, t * x.predict(-rho[..., None] * b)
            t = t[..., :fitted]
            yield self.w.link, t * (response - mean[..., :fitted])
            yield y_link, (t := t * weights)
            t = family.change(mean[..., :fitted], t)
            yield offset_link, total(g) - total(t) if is_level else g - pad(t, g.shape[-1])

        return Solution(Predictor(z, Link(back, z.ndim > 1) if self.w.link else None, mean), shown)


def _root(equation: Equation, near: Near | None, tolerance: float) -> Found:
    if near is None and has_plenty(equation):
        b, _, factor = _root(sample(equation), None, SAMPLE_TOLERANCE)
        near = Near(b, factor)
    if near is not None:
        return solve_from(near, equation, tolerance)
    start = equation.at(np.zeros(equation.shape))
    return newton(equation, tolerance, start, cholesky(equation.information(start.mean))[0])
