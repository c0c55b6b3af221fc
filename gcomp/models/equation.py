"""The equation that every GLM fit solves for b:  Σ w x (y − Ψ(offset + x'b)) = Pb."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gcomp.models.families import MULTINOMIAL, Family
from gcomp.models.linear import project, times
from gcomp.terms.values import Array


class Point(NamedTuple):
    """Coefficients, with their linear predictor and its mean."""

    b: Array
    z: Array
    mean: Array


class Equation(NamedTuple):
    """`x` is columns by rows. The penalty P adds b'Pb/2 to the objective.

    In a batch, `y`, the offset and b have a row for each horizon, and there is a P for each.
    """

    x: Array
    y: Array
    w: Array
    family: Family
    offset: Array | None = None
    penalty: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of b."""
        return (*self.y.shape[:-1], len(self.x))

    def times(self, b: Array) -> Array:
        """x'b, in the precision of x."""
        return times(b.astype(self.x.dtype, copy=False), self.x)

    def at(self, b: Array) -> Point:
        z = self.times(b)
        if self.offset is not None:
            z += self.offset
        return Point(b, z, self.family.mean(z))

    def score(self, b: Array, mean: Array) -> Array:
        residual = self.y - mean
        residual *= self.w
        score = project(self.x, residual).astype(float, copy=False)
        return score if self.penalty is None else score - (self.penalty @ b[..., None])[..., 0]

    def size(self, mean: Array) -> Array:
        """Σ w times the variance, and never 0."""
        return np.maximum(self.family.variance(mean) @ self.w, 1e-30)

    def information(self, mean: Array) -> Array:
        information = self.family.information(self.x, self.w, mean)
        return information if self.penalty is None else information + self.penalty

    def by_horizon(self, *arrays: Array) -> Iterator[tuple[Any, ...]]:
        """Each horizon's own equation, with its rows of the arrays."""
        if self.y.ndim == 1 or self.family is MULTINOMIAL:
            yield self, *arrays
            return
        for i, rows in enumerate(zip(*arrays, strict=True)):
            offset, penalty = (None if each is None else each[i] for each in (self.offset, self.penalty))
            yield self._replace(y=self.y[i], offset=offset, penalty=penalty), *rows

    def on(self, rows: Array) -> "Equation":
        # `take` would first copy a slice of a design whole.
        x = self.x.take(rows, axis=1) if self.x.flags.c_contiguous else np.array([each.take(rows) for each in self.x])
        y, w = self.y.take(rows, axis=-1), self.w.take(rows)
        return self._replace(x=x, y=y, w=w, offset=None if self.offset is None else self.offset[..., rows])

    def in_single_precision(self) -> "Equation":
        x, y, w = (each.astype(np.float32) for each in self[:3])
        return self._replace(x=x, y=y, w=w, offset=None if self.offset is None else self.offset.astype(np.float32))
