"""A model's design matrix on any rows. Matrices are stored transposed: one row of the array a column."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.linalg.blas import daxpy

from gcomp import limits
from gcomp.formula.expansion import Model
from gcomp.formula.nodes import Node
from gcomp.terms.factors import Factor
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array


@dataclass(frozen=True)
class _Part:
    """A factor as one term codes it."""

    factor: Factor
    reduced: bool = True

    @property
    def width(self) -> int:
        return self.factor.width if self.factor.levels is None else len(self.factor.coding(self.reduced)[0])

    def names(self) -> list[str]:
        text = self.factor.text
        if self.factor.levels is not None:
            return [text + suffix for suffix in self.factor.coding(self.reduced)[1]]
        return [text] if self.width == 1 else [f"{text}[{i + 1}]" for i in range(self.width)]

    def on(self, rows: Rows, what: str) -> Array:
        values = self.factor.on(rows, what)
        if self.factor.levels is None:
            return np.atleast_2d(values)
        return self.factor.coding(self.reduced)[0].take(values, axis=1)


class Design:
    """`what` names the model in messages."""

    def __init__(self, model: Model, factor: Callable[[Node], Factor], what: str) -> None:
        self.model, self.what = model, what
        self._terms = [list[_Part]()] * model.intercept + _code(model, factor)
        widths = [math.prod([part.width for part in term]) for term in self._terms]
        self.width = sum(widths)
        limits.check(self.width, limits.COLUMNS, f"The number of columns in {what.lower()}", "Use fewer terms.")
        self._columns = [(term, i) for term, width in zip(self._terms, widths, strict=True) for i in range(width)]
        """Each column's term, and its place there."""

    @cached_property
    def names(self) -> list[str]:
        return [name for term in self._terms for name in _names(term)]

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(part.factor for term in self._terms for part in term))

    def reading(self, columns: Collection[str]) -> Array:
        """The mask of the design's columns that depend on any of the data's `columns`."""
        reading = {factor for factor in self.factors if not factor.reads.isdisjoint(columns)}
        return np.array([any(part.factor in reading for part in term) for term, _ in self._columns], bool)

    def matrix(self, rows: Rows, keep: Array | None = None) -> Array:
        """Every column, or those in the mask `keep`."""
        wanted = self._columns if keep is None else list(compress(self._columns, keep.tolist()))
        limits.check_memory(3 * len(wanted) * len(rows), self.what, "Use fewer terms, or history=.")
        out, latest = np.empty((len(wanted), len(rows))), None
        if not len(rows):  # Splines and users' functions may refuse to run on nothing.
            return out
        for column, (term, i) in zip(out, wanted, strict=True):
            if factor := _plain(term, rows):
                # By far the commonest term, so it is copied straight into place.
                factor.check(rows, self.what)
                factor.values.take(rows.units, None, column, "wrap")
                continue
            if term is not latest:
                latest, block = term, _product(term, rows, self.what)
            column[:] = block[i]
        return out

    def predict(self, b: Array, rows: Rows) -> Array:
        """b @ matrix(rows). Plain columns are summed where they lie, which is quicker than gathering each."""
        keep, total = np.ones(self.width, bool), None
        for i, (term, _) in enumerate(self._columns if b.ndim == 1 else ()):
            if (factor := _plain(term, rows)) and len(rows) > len(factor.values) / 5:
                factor.check(rows, self.what)
                total = daxpy(factor.values, np.zeros(len(factor.values)) if total is None else total, a=b[i])
                keep[i] = False
        rest = np.dot(b[..., keep], self.matrix(rows, keep))
        return rest if total is None else rest + total.take(rows.units)


def _plain(term: list[_Part], rows: Rows) -> Factor | None:
    """The term's factor, if it is a column of numbers as it stands in the data."""
    if len(term) != 1 or (factor := term[0].factor).column is None or factor.column in rows.given:
        return None
    return factor


def _product(term: list[_Part], rows: Rows, what: str) -> Array:
    """A term's columns, the first factor's varying fastest. The intercept is the term with no factors."""
    block = term[0].on(rows, what) if term else np.ones((1, 1))
    for part in term[1:]:
        block = (part.on(rows, what)[:, None] * block).reshape(len(block) * part.width, len(rows))
    return block


def _names(term: list[_Part]) -> list[str]:
    names = term[0].names() if term else ["Intercept"]
    for part in term[1:]:
        names = [f"{earlier}:{name}" for name in part.names() for earlier in names]
    return names


def _code(model: Model, factor: Callable[[Node], Factor]) -> list[list[_Part]]:
    """R's rule: a categorical factor takes contrasts where the rest of its term is in the model too."""
    spanned = {frozenset(term) for term in model.terms + ((),) * model.intercept}
    coded = []
    for term in model.terms:
        factors = [factor(node) for node in term]
        coded.append([_Part(f, f.levels is None or frozenset(term) - {f.node} in spanned) for f in factors])
        if all(f.levels is not None for f in factors) and len(term) == 1:
            spanned.add(frozenset())
    return coded
