"""A regression's design, which can be built again rather than kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gcomp import limits
from gcomp.models.linear import gram, project, times
from gcomp.models.tape import Traced
from gcomp.terms.design import Design
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array

KEPT_CELLS = 2**20
"""A larger design is built again for the sweep, where it can be, rather than kept."""
BLOCK_ROWS = 2**14


@dataclass(frozen=True)
class Covariates:
    """A design, columns by rows. Its columns from `scaled` on are to be multiplied by `scale`, which is traced."""

    build: Callable[[], Array]
    names: Sequence[str]
    scale: Traced | None = None
    scaled: int = 0
    source: tuple[Design, Rows] | None = None
    """Where it is a model's design on some rows, products can do without the whole matrix."""

    @classmethod
    def on(cls, design: Design, rows: Rows) -> "Covariates":
        return cls(lambda: design.matrix(rows), design.names, source=(design, rows))

    @property
    def units(self) -> Array:
        assert self.source is not None
        return self.source[1].units

    @classmethod
    def of(cls, matrix: Array, names: Sequence[str]) -> "Covariates":
        return cls(lambda: matrix, names)

    @classmethod
    def union(cls, designs: Sequence["Covariates"]) -> "Covariates":
        """Every column once, going by its name."""
        names: list[str] = []
        parts = []
        for design in designs:
            if new := [i for i, name in enumerate(design.names) if name not in names]:
                names += [design.names[i] for i in new]
                parts.append((design, new))
        return cls(lambda: np.vstack([design.build()[new] for design, new in parts]), names)

    def head(self, rows: int) -> "Covariates":
        return Covariates(lambda: self.first(rows), self.names)

    def times(self, scale: Traced, name: str) -> "Covariates":
        names = [name if old == "Intercept" else f"{old}:{name}" for old in self.names]
        return Covariates(self.build, names, scale)

    def beside(self, other: "Covariates") -> "Covariates":
        names = [*self.names, *other.names]
        return Covariates(lambda: np.vstack([self.build(), other.build()]), names, other.scale, len(self.names))

    def with_scale(self, matrix: Array) -> Array:
        """The design itself, from what `build` gave."""
        if self.scale is None:
            return matrix
        scaled = matrix[self.scaled :] * self.scale.value
        return np.vstack([matrix[: self.scaled], scaled]) if self.scaled else scaled

    def open(self) -> tuple[Array, "Covariates"]:
        """The matrix, and what the sweep should keep of it."""
        matrix = self.build()
        return matrix, Covariates.of(matrix, self.names) if limits.can_keep(matrix.size, KEPT_CELLS) else self

    def kept(self) -> "Covariates":
        """The same as `open` keeps, without ever building a large design whole."""
        return self.open()[1] if limits.can_keep(len(self.units) * len(self.names), KEPT_CELLS) else self

    def first(self, rows: int) -> Array:
        """The matrix on its first rows."""
        return self.build()[:, :rows]

    def take(self, places: Array) -> Array:
        """The matrix on some of the rows."""
        return self.source[0].matrix(self.source[1][places]) if self.source else self.build().take(places, axis=1)

    def differs_from(self, fitted: "Covariates") -> Array:
        """The rows that may be other than their unit's row in `fitted`."""
        if self.source and fitted.source and self.source[0] is fitted.source[0] and not fitted.source[1].given:
            design, rows = self.source
            if all(factor.reads.isdisjoint(rows.given) for factor in design.factors):
                return np.zeros(len(rows), bool)
            if rows.moved is not None:
                return rows.moved
        return np.ones(len(self.units), bool)

    def predict(self, b: Array) -> Array:
        return self.source[0].predict(b, self.source[1]) if self.source else times(b, self.build())

    def gram(self, r: Array) -> Array:
        """Σ r x x' over the rows."""
        return gram(self.build(), r)

    def project(self, g: Array) -> Array:
        """Σ g x over the rows."""
        if self.source is None:
            return project(self.build(), g)
        design, rows = self.source
        blocks = (slice(start, start + BLOCK_ROWS) for start in range(0, len(rows), BLOCK_ROWS))
        return np.sum([project(design.matrix(rows[block]), g[..., block]) for block in blocks], axis=0)
