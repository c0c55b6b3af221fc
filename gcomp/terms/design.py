"""A model's design matrix on any rows. Matrices are stored transposed: one row of the array a column."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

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
        self._terms = _code(model, factor)
        self._widths = [math.prod(part.width for part in term) for term in self._terms]
        self.width = model.intercept + sum(self._widths)
        limits.check(self.width, limits.COLUMNS, f"The number of columns in {what.lower()}", "Use fewer terms.")

    @cached_property
    def names(self) -> list[str]:
        combinations = (product(*(part.names() for part in reversed(term))) for term in self._terms)
        return ["Intercept"] * self.model.intercept + [":".join(c[::-1]) for each in combinations for c in each]

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(part.factor for term in self._terms for part in term))

    def matrix(self, rows: Rows, keep: Array | None = None) -> Array:
        """Every column, or those in the mask `keep`."""
        wanted = [True] * self.width if keep is None else keep.tolist()
        limits.check_memory(3 * sum(wanted) * len(rows), self.what, "Use fewer terms, or history=.")
        out = np.empty((sum(wanted), len(rows)))
        start = int(self.model.intercept)
        out[: (filled := sum(wanted[:start]))] = 1
        for term, width in zip(self._terms, self._widths, strict=True):
            chosen, factor = wanted[start : start + width], term[0].factor
            start += width
            if not any(chosen):
                continue
            if _is_plain(term, rows):
                # By far the commonest term, so it is copied straight into place.
                factor.check(rows, self.what)
                factor.values.take(rows.units, out=out[filled], mode="wrap")
            else:
                block = term[0].on(rows, self.what)
                for part in term[1:]:
                    block = (part.on(rows, self.what)[:, None] * block).reshape(len(block) * part.width, len(rows))
                out[filled : filled + sum(chosen)] = block if all(chosen) else block[chosen]
            filled += sum(chosen)
        return out

    def predict(self, b: Array, rows: Rows) -> Array:
        """b @ matrix(rows). Plain columns are summed where they lie, which is quicker than gathering each."""
        keep, total, start = np.ones(self.width, bool), None, int(self.model.intercept)
        for term, width in zip(self._terms, self._widths, strict=True):
            factor = term[0].factor
            if b.ndim == 1 and _is_plain(term, rows) and len(rows) > len(factor.values) / 5:
                factor.check(rows, self.what)
                total = daxpy(factor.values, np.zeros(len(factor.values)) if total is None else total, a=b[start])
                keep[start] = False
            start += width
        rest = b[..., keep] @ self.matrix(rows, keep)
        return rest if total is None else rest + total.take(rows.units)


def _is_plain(term: list[_Part], rows: Rows) -> bool:
    """Whether the term is a column of numbers, as it stands in the data."""
    return len(term) == 1 and term[0].factor.column is not None and term[0].factor.column not in rows.given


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
